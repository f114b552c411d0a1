"""Seeded matrices that are no Laplacians, with exactly known solutions, and a judge.

Each is K + shift * I, with rows and columns scaled by powers of two. K holds whole
numbers, real or complex, so no shift that is a proper fraction is an eigenvalue of it.
"""

import math
import pickle
import warnings
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from exact_systems import (
    SINGULAR,
    TOLERANCE,
    exact_product,
    pattern,
    pick,
    solve_in_a_patched_loop,
)
from extended import product

import dualkosz_sparse as dk

EXACT_SIZE = 10  # up to which determinants and inverses are checked too


class Case(NamedTuple):
    kind: str
    A: sp.csr_array
    b: np.ndarray
    x: np.ndarray  # a solution, unless b has none
    is_singular: bool
    unscaled: sp.csr_array

    def is_open(self):
        """Whether a few roundings of its entries could make it singular."""
        A = self.unscaled
        eps = 2.0**-23 if (A.data.astype("F") == A.data).all() else 2.0**-52
        return self.is_singular or np.linalg.cond(A.toarray()) * eps > 1 / 16


def whole_numbers(rng, count, is_complex):
    parts = rng.choice([-3, -2, -1, 1, 2, 3], (2, count)) * 1.0
    return parts[0] + 1j * parts[1] if is_complex else parts[0]


def semidefinite(rng, tails, heads, size, is_complex):
    """(BᴴWB, a null vector). B has first or second differences of turned unknowns."""
    unit = sp.identity(size, format="csr")
    B, width = unit[tails] - unit[heads], pick(rng, 1, 1, 2, 3)
    B = B.T @ B if width == 1 else sp.kron(B, np.ones((1, width)), "csr")
    if width > 1:  # bars of a truss, each in a direction of its own
        B.data *= np.tile(
            whole_numbers(rng, len(tails) * width, False).reshape(-1, width), 2
        )[np.diff(B.indptr) > 0].ravel()
    turns = rng.choice(
        [1, -1, 1j, -1j][: 4 if is_complex else pick(rng, 1, 2)], B.shape[1]
    )
    turns = 1.0 * (turns if is_complex else turns.real)
    weights = 2.0 ** rng.integers(pick(rng, 1, 1, 6, 16), size=B.shape[0])
    B = B @ sp.diags(turns)
    return B.conj().T @ sp.diags(weights) @ B, turns.conj()


def whole_matrix(rng, kind, size, is_complex):
    """(K, a null vector or None)."""
    _, tails, heads, place = pattern(rng, size)
    size, proper = len(place), tails != heads
    tails, heads = tails[proper], heads[proper]
    if kind in ("dominant", "any"):
        rows, columns = np.r_[tails, heads], np.r_[heads, tails]
        entries = whole_numbers(rng, len(rows), is_complex)
        entries *= rng.random(len(rows)) < pick(rng, 0.6, 1)
        K = sp.csr_array((entries, (rows, columns)), (size, size))
        K = pick(rng, K, K, K + K.T, K + K.conj().T, sp.triu(K, -pick(rng, 0, 1)))
        own = np.ceil(abs(K) @ np.ones(size)) if kind == "dominant" else 1
        return K + sp.diags(own * np.sign(whole_numbers(rng, size, False))), None
    K, null = semidefinite(rng, tails, heads, size, is_complex and rng.random() < 0.5)
    if kind == "quasi-definite":
        unit = sp.identity(K.shape[0], format="csr")
        C = (unit[tails] + 2 * unit[heads])[:: pick(rng, 2, 9)]
        return sp.bmat([[K + unit, C.T], [C, None]]), None
    if kind == "indefinite":
        return K - rng.integers(1, 9) * sp.identity(K.shape[0]), None
    return K, null


def real_form(A):
    return sp.csr_array(sp.bmat([[A.real, -A.imag], [A.imag, A.real]]))


def attempt(rng, size):
    kinds = (
        "definite",
        "semidefinite",
        "quasi-definite",
        "indefinite",
        "dominant",
        "any",
    )
    kind, is_complex = pick(rng, "definite", *kinds), rng.random() < 0.35
    K, null = whole_matrix(rng, kind, size, is_complex)
    size, depth = K.shape[0], int(rng.integers(1, pick(rng, 10, 30, 50)))
    shift = 0.0 if kind == "semidefinite" else 2.0**-depth
    shift *= pick(rng, 1, 1j, 1 + 1j) if is_complex else 1
    shift *= -1 if kind == "quasi-definite" else 1
    A = sp.csr_array(K + shift * sp.identity(size))
    if (A.diagonal() - K.diagonal() != shift).any():
        return None
    x = rng.integers(-8, 9, (*pick(rng, (), (), (), (2,), (9,)), size)) * pick(
        rng, 0, 1, 1
    )
    x = (x + pick(rng, 0, 1, 1024) * (1 if null is None else null)).T * 1.0
    x = x * pick(rng, 1, 1, 2 + 1j)
    spread = pick(rng, 0, 0, 0, 0, 4, 10, 30) * (kind != "semidefinite")
    left, right = 2.0 ** rng.integers(-spread, spread + 1, (2, size))
    right = pick(rng, left, left, right, np.ones(size))
    unit = pick(rng, 1, 1, 1, -1, 2.0**200, 2.0**-200) * (
        pick(rng, 1, 1j) if is_complex else 1
    )
    unscaled = A
    parts = exact_product(real_form(A), np.r_[x.real, x.imag])
    if parts is None or not parts.any():
        return None
    b = parts[:size] + 1j * parts[size:]
    b = b if b.imag.any() or np.iscomplexobj(x) else b.real
    if kind == "semidefinite" and rng.random() < 0.3:
        kind, b = "inconsistent", (b.T + null).T
    A = sp.csr_array(unit * sp.diags(left) @ A @ sp.diags(right))
    b, x = unit * (b.T * left).T, (x.T / right).T
    with np.errstate(all="ignore"):
        single = A.astype("F" if A.dtype.kind == "c" else "f")
    A = single if rng.random() < 0.2 and (single.data == A.data).all() else A
    name = f"{kind} {size}, shift {shift:.1e}, scaled by 2^{spread}, {A.dtype}"
    return Case(name, A, b, x, not shift, unscaled)


def generate(seed, largest=3000):
    rng, case = np.random.default_rng([seed, 7]), None
    size = int(pick(rng, *rng.integers(4, [6, 12, 60, 300, largest])))
    while case is None:
        case = attempt(rng, size)
    return case


def solve(case, rng, rtol):
    """By one of the ways in which a program may get there. None if SciPy answered."""
    A, b = pick(rng, case.A, case.A.tocsc()), case.b
    way = pick(
        rng, "once", "once", "solver", "update", *"TH"[: 0 if rtol else 2], "patch"
    )
    if way in "TH":
        return dk.splu(A.T if way == "T" else A.conj().T).solve(b, way)
    if way == "patch" and not rtol:
        return solve_in_a_patched_loop(A, b, rng) if A.diagonal().all() else None
    if way == "once":
        return dk.dualkosz_solve(A, b, rtol=rtol, **pick(rng, {}, {}, {"solves": 0}))
    first = A + sp.diags(A.diagonal()) if way == "update" else A
    solver = dk.DualKOSZ(first, method=pick(rng, "multilevel", "direct"))
    if way == "update":
        solver.update(A)
    return pickle.loads(pickle.dumps(solver)).solve(b, rtol=rtol)


def residual(A, x, b):
    """Relative, for each column, with no rounding on the way."""
    parts = product(real_form(A), np.r_[x.real, x.imag], -np.r_[b.real, b.imag])
    unit = abs(b).max()
    return np.linalg.norm(parts / unit, axis=0), np.linalg.norm(b / unit, axis=0)


def exact_logdet_and_diagonal(A):
    """By Gauss and Jordan's elimination in rationals, on the real form."""
    real, size = real_form(A).toarray().astype(float), A.shape[0]
    table = np.vectorize(Fraction, [object])(np.c_[real, np.eye(2 * size)[:, :size]])
    total = 0.0
    for k in range(2 * size):
        other = k + np.flatnonzero(table[k:, k])[0]
        table[[k, other]] = table[[other, k]]
        pivot = table[k, k]
        total += math.log(abs(pivot.numerator)) - math.log(pivot.denominator)
        own = table[k] / pivot
        for row in np.flatnonzero(table[:, k]):
            table[row] -= table[row, k] * own
        table[k] = own
    inverse = table[:, 2 * size :].astype(float)
    return total / 2, inverse[:size] + 1j * inverse[size:]


def are_functions_right(A):
    logdet, inverse = exact_logdet_and_diagonal(A)
    solver = dk.DualKOSZ(A)
    errors = abs(solver.inverse_diagonal() - inverse.diagonal())
    if not (errors <= TOLERANCE * abs(inverse).max(axis=0)).all():
        return False
    return abs(solver.logdet() - logdet) <= TOLERANCE * max(abs(logdet), 1)


def judge(case, seed):
    """(the faults, the classes of the warnings that were given)."""
    rng, x, is_right = np.random.default_rng(seed), None, True
    rtol = pick(rng, None, None, None, 1e-6)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            x, errors = solve(case, rng, rtol), []
            if len(case.b) <= EXACT_SIZE and not case.is_open():
                is_right = are_functions_right(case.A)
        except (dk.UnsupportedMatrixError, RuntimeError) as error:  # as from splu
            errors = [type(error).__name__]
    warned = sorted({each.category.__name__ for each in caught}) + errors
    is_excused = set(warned) & SINGULAR and (rtol or case.is_open())
    if x is None or is_excused or (rtol and "ConvergenceWarning" in warned):
        return ["wrong"] * (not is_right), warned
    if not np.isfinite(x).all():
        return ["not finite"], warned
    if rtol or case.is_singular:
        unmet, size = residual(case.A, x, case.b)
        is_right &= (unmet <= 1.01 * (rtol or TOLERANCE) * size).all()
    else:
        is_right &= (
            abs(x - case.x).max(axis=0) <= TOLERANCE * abs(case.x).max(axis=0)
        ).all()
    return ["wrong"] * (not is_right), warned
