"""Read any supported file as a system matrix with labelled vertices."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from .._system.validation import as_matrix, check_indices
from .edge_list import read_edge_list, unwrap_attributes
from .foreign import refuse_text
from .grid import read_grid
from .labels import Labels
from .matrices import Stored, check_size, read_stored
from .network import Arcs, GraphOptions, laplacian_of
from .source import FileOptions, Source
from .table import Table
from .weights import describe_weights

# A system's diagonal may fall short of its row by this fraction, from rounding in
# print.
DOMINANCE_SLACK = 1e-4


@dataclass
class GraphFile:
    name: str
    A: sp.csr_array
    labels: Labels
    read_as: str  # "edges", "adjacency" or "system"
    notes: list[str]
    is_directed: bool = False  # whether the directions of its edges were kept

    def count_edges(self) -> int:
        """Distinct pairs of different vertices, in order if directions were kept."""
        pattern = self.A != 0
        if self.is_directed:
            return int(pattern.nnz - np.count_nonzero(self.A.diagonal()))
        if self.read_as == "system":
            pattern = pattern + pattern.T
        return int(pattern.nnz - np.count_nonzero(self.A.diagonal())) // 2


def read_graph(path: str, form: FileOptions, options: GraphOptions) -> GraphFile:
    source = Source.open(path, form)
    stored, labels = read_stored(source), None
    if stored is None:
        refuse_text(source)
        unwrap_attributes(source)
        table = Table(source, labels=2)
        if (grid := read_grid(table, options.read_as)) is None:
            return _from_rows(table, options)
        stored, labels = Stored(grid[0], "text", 0), grid[1]
    if options.read_as == "edges" or options.bipartite:
        raise source.fault("--as edges and --bipartite are for edge lists in text")
    entries = _checked_entries(source, stored)
    size, first = entries.shape[0], stored.first_label
    labels = labels or Labels(range(first, first + size), are_numbers=True)
    read_as, reason = options.read_as, "as asked"
    if read_as is None:
        read_as, reason = _guess_meaning(source, sp.csr_array(entries))
    source.notes.append(
        f"a {stored.kind} file, read as "
        f"{'a system' if read_as == 'system' else 'an adjacency'} matrix, {reason} "
        f"(--as)" + f"; vertices count from {first}" * isinstance(labels.names, range)
    )
    if read_as == "system":
        _refuse_flags_for_edges(source, options)
        A = sp.csr_array(entries)
    else:
        A = laplacian_of(_arcs_of(source, entries, first, options), options, source)
    return GraphFile(source.name, A, labels, read_as, source.notes, options.directed)


def _from_rows(table: Table, options: GraphOptions) -> GraphFile:
    source, (arcs, labels) = table.source, read_edge_list(table, options)
    if options.read_as != "system":
        if options.read_as == "adjacency":
            source.notes.append("it is not square, so its rows are read as edges")
        A = laplacian_of(arcs, options, source)
        return GraphFile(
            source.name, A, labels, "edges", source.notes, options.directed
        )
    _refuse_flags_for_edges(source, options)
    if arcs.weights is None or not (arcs.tails == arcs.heads).any():
        raise source.fault(
            "--as system needs rows of i, j and A[i, j], with a diagonal"
        )
    A = sp.csr_array((arcs.weights, (arcs.tails, arcs.heads)), (arcs.size,) * 2)
    source.notes.append("its rows are read as a system matrix's entries (--as)")
    is_triangle = (arcs.tails <= arcs.heads).all() or (arcs.tails >= arcs.heads).all()
    if is_triangle and not options.directed:
        source.notes.append("it holds one triangle, which is mirrored (--directed)")
        A = sp.csr_array(A + (sp.triu(A, 1) + sp.tril(A, -1)).T)
    return GraphFile(source.name, A, labels, "system", source.notes, options.directed)


def _refuse_flags_for_edges(source: Source, options: GraphOptions) -> None:
    plain = [GraphOptions(options.read_as, directions=rule) for rule in (None, "max")]
    given = replace(options, bipartite=options.bipartite or None, directed=False)
    if given not in plain:
        raise source.fault("flags for edges need --as adjacency: this is a system")


def _checked_entries(source: Source, stored: Stored) -> sp.coo_array:
    try:
        matrix = as_matrix(stored.matrix)
        if sp.issparse(matrix):
            check_indices(matrix, "A")
    except (TypeError, ValueError) as error:
        raise source.fault(str(error)) from None
    if matrix.shape[0] == 0:
        raise source.fault("the matrix is empty")
    if matrix.dtype.kind == "c":
        raise source.fault("the matrix is complex, and only real ones are read")
    check_size(source, matrix.shape, matrix.size)
    # float32 stays, as it tells the solver how far row sums may be from zero.
    dtype = np.float32 if matrix.dtype == np.float32 else np.float64
    entries = sp.coo_array(matrix.astype(dtype))
    for k in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        place = _place(entries, k, stored.first_label)
        raise source.fault(f"{place} is {entries.data[k]}; it must be finite")
    return entries


def _place(entries: sp.coo_array, k: int, first: int) -> str:
    return f"entry ({entries.row[k] + first}, {entries.col[k] + first})"


def _guess_meaning(source: Source, A: sp.csr_array) -> tuple[str, str]:
    diagonal = A.diagonal()
    if not diagonal.any():
        return "adjacency", "since its diagonal is zero"
    if (A.data < 0).any():
        return "system", "since it has negative entries"
    sums = A @ np.ones(len(diagonal))
    if (A.data == 1).all():
        return "adjacency", "since every entry is 1"
    if (2 * diagonal >= (1 - DOMINANCE_SLACK) * sums).all():
        return "system", "since its diagonal dominates"
    if (sums[diagonal == 0] > 0).any():
        return "adjacency", "since it has no negative entry and gaps in its diagonal"
    raise source.fault(
        "with a full diagonal and no negative entry, it could be a system or a graph "
        "with self-loops; pass --as system or --as adjacency"
    )


def _arcs_of(
    source: Source, entries: sp.coo_array, first: int, options: GraphOptions
) -> Arcs:
    entries.eliminate_zeros()
    arcs = Arcs(entries.shape[0], entries.row, entries.col, None)
    weights = entries.data.astype(np.float64)
    source.notes.append(describe_weights(options.weights))
    if options.weights == "none" or (weights == 1).all():
        return arcs
    for k in np.flatnonzero(weights < 0)[:1]:
        raise source.fault(
            f"{_place(entries, k, first)} is {weights[k]:g}, but an adjacency matrix "
            "has no negative weights; pass --as system or --weights none"
        )
    if options.weights == "resistance":
        with np.errstate(over="ignore"):
            weights = 1 / weights
    return arcs._replace(weights=weights)
