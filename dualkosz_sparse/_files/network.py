"""From arcs as a file lists them to the Laplacian of a graph."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.errors import warn
from .._core.types import Floats, Indices
from .source import Source

SAME_WEIGHT = 1e-6  # two directions that differ by less were rounded apart
DIRECTIONS = "--directions sum for conductors side by side, max or mean, or --directed"


class Arcs(NamedTuple):
    size: int
    tails: Indices
    heads: Indices
    weights: Floats | None  # conductances, not below zero


def laplacian_of(arcs: Arcs, source: Source, is_list: bool) -> sp.csr_array:
    options, edges = source.options, _merge_repeats(arcs, source)
    loops = edges.diagonal()
    if count := np.count_nonzero(loops):
        source.notes.append(f"self-loops: {count:,} (--loops {options.loops})")
        edges = edges - sp.csr_array(sp.diags(loops))
    if not options.directed:
        edges = _merge_directions(edges, source, is_list, arcs.weights is not None)
    elif options.directions:
        raise source.fault("--directed keeps what --directions would merge; give one")
    degrees = edges @ np.ones(arcs.size) + loops * (options.loops == "ground")
    if not np.isfinite(degrees).all():
        raise source.fault("the weights at one vertex add up to more than 1e308")
    return sp.csr_array(sp.csr_array(sp.diags(degrees)) - edges)


def _merge_repeats(arcs: Arcs, source: Source) -> sp.csr_array:
    """Weighted repeats are conductors side by side. Unweighted ones say nothing new."""
    size, tails, heads, weights = arcs
    rule = source.options.repeats or ("max" if weights is None else "sum")
    values = np.ones(len(tails)) if weights is None else weights
    places = tails.astype(np.int32), heads.astype(np.int32)
    merged = sp.csr_array((values, places), shape=(size, size))
    if repeats := len(tails) - merged.nnz:
        source.notes.append(f"repeats: {repeats:,} (--repeats {rule})")
        if rule == "max" and weights is None:
            merged.data[:] = 1
        elif rule == "max":
            order = np.argsort(keys := tails.astype(np.int64) * size + heads)
            firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
            merged.data = np.maximum.reduceat(values[order], firsts)
    merged.eliminate_zeros()
    return merged


def _merge_directions(
    arcs: sp.csr_array, source: Source, is_list: bool, is_weighted: bool
) -> sp.csr_array:
    mirror, rule = sp.csr_array(arcs.T), source.options.directions or "max"
    edges = arcs.maximum(mirror) if rule == "max" else arcs + mirror
    two_way = arcs.nnz - edges.nnz // 2
    listed = f"{two_way:,} of {edges.nnz // 2:,} edges listed both ways"
    if two_way and not source.options.directions:
        smaller = arcs.minimum(mirror)
        differ = (smaller < (1 - SAME_WEIGHT) * edges.multiply(smaller > 0)).nnz > 0
        listed += ", some with two weights" * differ
        if is_list and (differ or (is_weighted and arcs.nnz < edges.nnz)):
            raise source.fault(f"it has {listed}", DIRECTIONS)
        if differ:  # a matrix's two triangles are not conductors side by side
            cause = f"it has {listed}, and the larger counts"
            warn(str(source.fault(cause, DIRECTIONS)), UserWarning)
    source.notes.append(f"undirected (--directed), with {listed} (--directions {rule})")
    return edges / 2 if rule == "mean" else edges
