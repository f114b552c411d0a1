"""Small undirected graphs whose weights span up to 50 decades, judged in rationals."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from directed_systems import exactly, pseudoinverse_solution
from exact_systems import TOLERANCE, pick
from small_systems import observe

import dualkosz_sparse as dk


class Case(NamedTuple):
    kind: str
    W: np.ndarray
    source: int
    sink: int


def generate(seed):
    rng = np.random.default_rng([seed, 7])
    size, decades = rng.integers(3, 8), pick(rng, 12, 16, 24, 32, 50)
    W = np.triu(rng.random((size, size)) < 0.15, 1) * 1.0
    W[rng.integers(np.arange(1, size)), np.arange(1, size)] = 1
    W *= 10.0 ** rng.integers(-decades, 1, W.shape)
    return Case(f"rough {size}, {decades} decades", W + W.T, *rng.permutation(size)[:2])


def judge(case, seed):
    """A unit current is solved for, as potentials, a resistance or a flow."""
    _, W, source, sink = case
    A, units = sp.csr_array(np.diag(W.sum(axis=1)) - W), np.eye(len(W))
    b, W = units[source] - units[sink], exactly(W)
    x, _ = pseudoinverse_solution(np.diag(W.sum(axis=1)) - W, b)
    call, exact = [
        (lambda: dk.dualkosz_solve(A, b), x),
        (lambda: dk.DualKOSZ(A).solve(np.c_[b, b, b])[:, 1], x),
        (lambda: dk.effective_resistance(A, [source, sink]), x[source] - x[sink]),
        (lambda: dk.electrical_flow(A, b).flow.toarray(), W * np.subtract.outer(x, x)),
    ][seed % 4]
    found, warned = observe(call)
    if isinstance(found, Exception):
        return [], [type(found).__name__]
    exact = np.array(exact, float)
    holds = np.abs(found - exact).max() <= TOLERANCE * np.abs(exact).max()
    return ["wrong"] * (not holds), sorted({each.__name__ for each in warned})
