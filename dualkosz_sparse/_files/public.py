"""The command's reader, for programs."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import scipy.sparse as sp

from .delimiter import as_delimiter
from .network import CHOICES, GraphOptions
from .source import DECIMAL_MARKS, FileOptions


@dataclass(eq=False)
class LabelledGraph:
    """What `read_graph` found in a file.

    Attributes
    ----------
    matrix : scipy.sparse.csr_array
        The graph's Laplacian, or the system matrix if the file holds one.
    labels : list of str
        The label of each row, so ``labels.index("Oslo")`` is that vertex's row.
    notes : list of str
        How the file was read, with the flag that overrides each guess.
    """

    matrix: sp.csr_array
    labels: list[str] = field(repr=False)
    notes: list[str]


def read_graph(
    path: str | os.PathLike[str],
    *,
    read_as: str | None = None,
    weights: str | None = None,
    directed: bool = False,
    directions: str | None = None,
    repeats: str | None = None,
    loops: str = "drop",
    bipartite: bool | None = None,
    columns: Iterable[str | int] | None = None,
    header: bool | None = None,
    comments: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    variable: str | None = None,
) -> LabelledGraph:
    """Read an edge list or a matrix file, as the `dualkosz` command does.

    Each keyword is the command's flag of that name, and `read_as` is ``--as``. Where a
    file could mean two things, a `ValueError` names the flag that settles it. With
    `directed`, row u of the Laplacian holds the edges that leave u, and sums to zero.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from dualkosz_sparse import read_graph
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "wires.csv")
    ...     _ = file.write_text("from,to,length\\na,b,2\\nb,c,4\\n")
    ...     graph = read_graph(file, weights="resistance")
    >>> graph.labels, graph.matrix.diagonal()
    (['a', 'b', 'c'], array([0.5 , 0.75, 0.25]))
    """
    from . import graph  # SciPy's readers take a tenth of the import

    answers = {True: True, False: False, "yes": True, "no": False}
    marks = DECIMAL_MARKS | {mark: mark for mark in DECIMAL_MARKS.values()}
    meaning = GraphOptions(
        read_as,
        weights,
        directions,
        repeats,
        loops,
        _one_of(answers, "bipartite", bipartite),
        bool(_one_of(answers, "directed", directed)),
    )
    for name, choices in CHOICES.items():
        _one_of(dict.fromkeys(choices), name, getattr(meaning, name))
    if isinstance(columns, str):
        columns = columns.split(",")
    form = FileOptions(
        encoding,
        None if delimiter is None else as_delimiter(delimiter),
        _one_of(marks, "decimal", decimal),
        _one_of(answers, "header", header),
        _one_of(answers, "comments", comments),
        None if columns is None else tuple(str(each).strip() for each in columns),
        variable,
    )
    found = graph.read_graph(os.fspath(path), form, meaning)
    return LabelledGraph(found.A, list(map(str, found.labels.names)), found.notes)


def _one_of(choices: dict[Any, Any], name: str, given: object) -> Any:
    if given is not None and given not in list(choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, got {given!r}")
    return choices.get(given)
