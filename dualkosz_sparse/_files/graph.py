"""Read any supported file as a system matrix with labelled vertices."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._core.errors import quiet_arithmetic
from .._core.scaling import EPS
from .._core.types import Floats, Matrix
from .dialects import read_table
from .edge_list import read_edge_list
from .grid import AS, read_grid
from .labels import Labels, tidied
from .matrices import mirrored, read_stored
from .network import Arcs, laplacian_of
from .numerals import is_integer
from .options import Options
from .source import Source

COARSEST_PRINT = 0.05  # a row sum beyond this share of its diagonal is no rounding


@dataclass
class GraphFile:
    name: str
    A: sp.csr_array
    labels: Labels
    read_as: str  # "edges", "adjacency" or "system"
    notes: list[str]


@quiet_arithmetic
def read_graph(path: str, options: Options) -> GraphFile:
    source, names = Source(path, options), list[str]()
    if (stored := read_stored(source)) is None:
        table, is_list = read_table(source), options.read_as == "edges"
        if is_list or options.columns or not (grid := read_grid(table)):
            return _from_rows(source, *read_edge_list(table))
        stored, names = (grid[0], 0), list(map(tidied, grid[1]))
    if options.read_as == "edges" or options.bipartite:
        raise source.fault("--as edges and --bipartite are for edge lists in text")
    A, first = _checked(source, *stored), stored[1]
    if len(set(names) - {""}) < len(names):
        raise source.fault("a label of the matrix is empty, or stands twice")
    are_numbers = names == sorted(filter(is_integer, names), key=int)
    labels = Labels(names or range(first, first + A.shape[0]), are_numbers, options)
    read_as = options.read_as or _meaning_of(source, A, sp.issparse(stored[0]))
    source.notes.append(f"read --as {read_as}, from vertex {labels.names[0]!r:.40}")
    A = _system_of(source, A) if read_as == "system" else _laplacian_of(source, A)
    return GraphFile(source.name, A, labels, read_as, source.notes)


def _from_rows(source: Source, arcs: Arcs, labels: Labels) -> GraphFile:
    if source.options.read_as != "system":
        A = laplacian_of(arcs, source, is_list=True)
        return GraphFile(source.name, A, labels, "edges", source.notes)
    size, rows, columns, values = arcs
    if values is None or not (rows == columns).any():
        raise source.fault("--as system needs rows of i, j, A[i, j], with a diagonal")
    A = sp.coo_array((values, (rows, columns)), (size, size))
    if not (source.options.directed or (sp.triu(A, 1).nnz and sp.tril(A, -1).nnz)):
        source.notes.append("it holds one triangle, which is mirrored (--directed)")
        A = mirrored(A)
    return GraphFile(source.name, _system_of(source, A), labels, "system", source.notes)


def _checked(source: Source, matrix: Matrix, first: int) -> sp.coo_array:
    shape, dtype = matrix.shape, matrix.dtype
    if dtype.kind not in "biuf" or len(shape) != 2 or not shape[0] == shape[1] > 0:
        raise source.fault(f"it is {dtype} of shape {shape}, not a real square matrix")
    # float32 stays, as it tells the solver how far row sums may be from zero.
    A = sp.coo_array(matrix, dtype=dtype if dtype == np.float32 else float)
    for k in np.flatnonzero(~np.isfinite(A.data))[:1]:
        raise source.fault(f"row {A.row[k] + first} holds the entry {A.data[k]}")
    A.eliminate_zeros()
    return A


def _meaning_of(source: Source, A: sp.coo_array, is_sparse: bool) -> str:
    """A full table may also hold transitions, similarities or correlations."""
    diagonal, values = A.diagonal(), A.data
    if not diagonal.any() or (values == 1).all():
        return "adjacency"
    is_z_matrix = diagonal.min() >= 0 and (values[A.row != A.col] < 0).all()
    if is_z_matrix or (is_sparse and values.min() < 0):
        return "system"
    if is_sparse and (A @ np.ones(len(diagonal)))[diagonal == 0].any():
        return "adjacency"
    raise source.fault("it could be a system, or a graph with self-loops", AS)


def _laplacian_of(source: Source, A: sp.coo_array) -> sp.csr_array:
    values, meaning = A.data.astype(float), source.options.weights or "conductance"
    source.notes.append(f"its entries are read as --weights {meaning}")
    if meaning != "none" and (values < 0).any():
        cause = f"an edge cannot have a weight of {values.min():g}"
        raise source.fault(cause, "--as system or --weights none")
    weights = {"conductance": values, "resistance": 1 / values}.get(meaning)
    return laplacian_of(Arcs(A.shape[0], A.row, A.col, weights), source, is_list=False)


def _system_of(source: Source, entries: sp.coo_array) -> sp.csr_array:
    """A Laplacian in few digits has row sums, which would pass for a weak ground."""
    flags, A = source.options, sp.csr_array(entries)
    is_merged = flags.repeats == "max" or flags.directions in ("sum", "mean")
    if is_merged or flags.weights or flags.loops == "ground":
        raise source.fault("it is a system, and flags for edges need --as adjacency")
    diagonal, terms = abs(A.diagonal()), np.diff(A.indptr)
    sums, step = A @ np.ones(len(diagonal)), 1 + A.nnz // 500
    weights = sp.triu(A, 1).data[::step]
    own, digits = _digits(weights), _digits(np.r_[weights, diagonal[::step]])
    is_exact = not (weights % 1).any() and (diagonal % 10).any()
    if flags.rounded is False or is_exact or own < max(2, digits - 2):
        return A
    # float32 is printed with 8 or 9 digits, of which 7 are right.
    slack = terms * diagonal.max() * 10.0 ** (1 - (7 if digits in (8, 9) else digits))
    is_meant = abs(sums) > np.minimum(slack / 2, COARSEST_PRINT * diagonal)
    blocks = connected_components(A, directed=False)[1]
    sums[np.isin(blocks, blocks[is_meant]) | (abs(sums) <= EPS * terms * diagonal)] = 0
    if sums.any() and not flags.rounded:
        cause = f"its row sums, up to {abs(sums).max():.2g}, may come from rounding"
        raise source.fault(cause, "--rounded yes to make them 0, or --rounded no")
    return sp.csr_array(A - sp.diags(sums)) if sums.any() else A


def _digits(values: Floats) -> int:
    mantissas = (repr(value).partition("e")[0] for value in values.tolist())
    return max((len(m.replace(".", "").strip("-0")) for m in mantissas), default=0)
