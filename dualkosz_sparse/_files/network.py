"""From arcs as a file lists them to the Laplacian of a graph."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.errors import warn
from .._core.types import Floats
from .source import Source, counted

CHOICES = {
    "read_as": ["system", "adjacency", "edges"],
    "weights": ["conductance", "resistance", "none"],
    "directions": ["max", "sum", "mean"],
    "repeats": ["sum", "max"],
    "loops": ["drop", "ground"],
}
SAME_WEIGHT = 1e-6  # two directions that differ by less were rounded apart


@dataclass(frozen=True)
class GraphOptions:
    """One of `CHOICES` each. None leaves the choice to the reader."""

    read_as: str | None = None
    weights: str | None = None
    directions: str | None = None
    repeats: str | None = None
    loops: str = "drop"
    bipartite: bool | None = None
    directed: bool = False


class Arcs(NamedTuple):
    size: int
    tails: NDArray[Any]
    heads: NDArray[Any]
    weights: Floats | None  # conductances, not below zero


def laplacian_of(arcs: Arcs, options: GraphOptions, source: Source) -> sp.csr_array:
    edges = _merge_repeats(arcs, options.repeats, source.notes)
    loops = edges.diagonal()
    if loops.any():
        edges = edges - _diagonal(loops)
    if not options.directed:
        edges = _merge_directions(edges, options.directions, source)
    elif options.directions:
        raise source.fault("--directed keeps what --directions would merge; give one")
    else:
        source.notes.append(
            f"direction: kept, on {counted(edges.nnz, 'edge')}; a vertex's row holds "
            "the edges that leave it (--directed)"
        )
    fate = "taken as ties to the ground" if options.loops == "ground" else "dropped"
    count = np.count_nonzero(loops)
    source.notes.append(
        f"self-loops: {count:,}, {fate} (--loops)" if count else "self-loops: none"
    )
    with np.errstate(over="ignore", invalid="ignore"):
        degrees = edges @ np.ones(arcs.size) + loops * (options.loops == "ground")
    if not np.isfinite(degrees).all():
        raise source.fault("the weights at one vertex add up to more than 1e308")
    return sp.csr_array(_diagonal(degrees) - edges)


def _diagonal(values: Floats) -> sp.csr_array:
    return sp.csr_array(sp.diags(values))


def _merge_repeats(arcs: Arcs, rule: str | None, notes: list[str]) -> sp.csr_array:
    """Weighted repeats are conductors side by side. Unweighted ones say nothing new."""
    size, tails, heads, weights = arcs
    rule = rule or ("max" if weights is None else "sum")
    values = np.ones(len(tails)) if weights is None else weights
    places = tails.astype(np.int32), heads.astype(np.int32)
    merged = sp.csr_array(sp.coo_array((values, places), shape=(size, size)))
    repeats = len(tails) - merged.nnz
    if repeats and rule == "max" and weights is None:
        merged.data[:] = 1
    elif repeats and rule == "max":
        keys = tails.astype(np.int64) * size + heads
        order = np.argsort(keys)
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        merged.data = np.maximum.reduceat(values[order], firsts)
    fate = "added up" if rule == "sum" else "counted once"
    fate += ", at the largest weight" * (rule == "max" and weights is not None)
    notes.append(
        f"repeats: {repeats:,}, {fate} (--repeats)" if repeats else "repeats: none"
    )
    if zeros := merged.nnz - np.count_nonzero(merged.data):
        notes.append(f"{counted(zeros, 'edge')} of weight 0 left out")
        merged.eliminate_zeros()
    return merged


def _merge_directions(
    arcs: sp.csr_array, rule: str | None, source: Source
) -> sp.csr_array:
    mirrored, notes = sp.csr_array(arcs.T), source.notes
    if rule is None and (unequal := _count_unequal(arcs, mirrored)):
        warn(
            f"{source.name}: the two directions differ in weight on "
            f"{counted(unequal, 'edge')}, and the larger conductance counts; pass "
            "--directions max, or sum for conductors side by side, or mean, or "
            "--directed",
            UserWarning,
        )
    rule = rule or "max"
    edges = arcs.maximum(mirrored) if rule == "max" else arcs + mirrored
    two_way = arcs.nnz - edges.nnz // 2
    fate = {
        "max": "the larger weight counts",
        "sum": "the weights are added",
        "mean": "every edge gets the mean of its two directions",
    }[rule]
    notes.append(
        f"direction: dropped; {two_way:,} of {counted(edges.nnz // 2, 'edge')} listed "
        "both ways" + f", and {fate} (--directions)" * (two_way > 0 or rule == "mean")
    )
    return edges / 2 if rule == "mean" else edges


def _count_unequal(arcs: sp.csr_array, mirrored: sp.csr_array) -> int:
    if not arcs.nnz or arcs.data.min() == arcs.data.max():
        return 0
    smaller = arcs.minimum(mirrored)
    larger = arcs.maximum(mirrored).multiply(smaller > 0)
    return int((smaller < (1 - SAME_WEIGHT) * larger).nnz) // 2
