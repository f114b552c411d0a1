"""The command's reader, for programs."""

import os
from dataclasses import dataclass, field
from typing import Any

import scipy.sparse as sp

from .options import Options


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
        How the file was read, with the flag that overrides each choice.
    """

    matrix: sp.csr_array
    labels: list[str] = field(repr=False)
    notes: list[str]


def read_graph(path: str | os.PathLike[str], **flags: Any) -> LabelledGraph:
    """Read an edge list or a matrix file, as the `dualkosz` command does.

    The keywords are the command's flags: `read_as` (for ``--as``), `weights`,
    `directed`, `directions`, `repeats`, `loops`, `bipartite`, `labels`, `rounded`,
    `columns`, `header`, `comments`, `skip`, `delimiter`, `decimal`, `encoding` and
    `variable`. Where a file could mean two things, a `ValueError` names the flag.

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
    from . import graph  # its libraries would slow every import of the package

    found = graph.read_graph(os.fspath(path), Options(prefix="", **flags))
    return LabelledGraph(found.A, list(map(str, found.labels.names)), found.notes)
