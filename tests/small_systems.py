"""Seeded matrices of small integers, and a judge that works in exact rationals.

They have negative weights, zeros on the diagonal and Lagrange multipliers. Many are
singular, and many right-hand sides have no solution. Each goes through one entry point.
"""

import math
import warnings
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from exact_systems import SINGULAR, TOLERANCE, pick

import dualkosz_sparse as dk


class Case(NamedTuple):
    kind: str
    A: np.ndarray  # both hold integers
    b: np.ndarray


def solve_exactly(A, B):
    """(whether A is singular, a solution in Fractions or None for each column of B)."""
    size, table = len(A), np.c_[A, B].astype(object)
    pivots, previous = [], 1
    for column in range(size):  # Bareiss's elimination, which keeps to integers
        row = len(pivots)
        for other in np.flatnonzero(table[row:, column])[:1] + row:
            table[[row, other]] = table[[other, row]]
            own = table[row].copy()
            table = (table * own[column] - np.outer(table[:, column], own)) // previous
            table[row], previous = own, own[column]
            pivots.append(column)
    solutions = []
    for column in table[:, size:].T:
        x = np.full(size, Fraction(0))
        x[pivots] = [Fraction(value, previous) for value in column[: len(pivots)]]
        solutions.append(None if any(column[len(pivots) :]) else x)
    return len(pivots) < size, solutions


def laplacian(rng, size, negatives):
    density = min(1, pick(rng, 2.5, 4, 8) / size)
    W = (rng.random((size, size)) < density) * rng.integers(1, pick(rng, 2, 4), size)
    if rng.random() < 0.7:  # connected
        W = np.maximum(W, np.eye(size, k=1, dtype=int))
    W = np.triu(W, 1)
    for edge in rng.permutation(np.argwhere(W))[:negatives]:
        W[tuple(edge)] = -rng.integers(1, 4)
    ground = pick(rng, 0, 0, 1) * (rng.random(size) < 0.3)
    return np.diag((W + W.T).sum(axis=1) + ground) - W - W.T


def constraints(rng, size):
    """Rows that fix a mean, a weighted sum, a vertex or a difference."""
    units = np.eye(size, dtype=int)[rng.permutation(size)]
    kinds = np.ones(size, int), rng.integers(-1, 4, size), units[0], units[0] - units[1]
    first = pick(rng, *kinds) * pick(rng, 1, 1, -1, 3)
    return np.vstack([first, units[1 : pick(rng, 1, 1, 2, 3)]])


def matrix(rng, kind, size):
    if kind == "integers":
        A = rng.integers(-2, 3, (size, size)) * (rng.random((size, size)) < 3 / size)
        return A + pick(rng, A.T, A.T, 0) + np.diag(rng.integers(0, 6, size))
    if kind == "gram":  # semidefinite, with null vectors of any shape
        X = rng.integers(-1, 2, (size + rng.integers(-1, 3), size))
        X *= rng.random(X.shape) < 3 / size
        return X.T @ X
    is_signed = kind == "negative weights" or rng.random() < 0.2
    A, vertex = laplacian(rng, size, is_signed * rng.integers(1, 3)), rng.integers(size)
    rows = constraints(rng, size)
    if kind == "zero diagonal":
        A[vertex, vertex] = 0
    elif kind == "multipliers":
        corner = pick(rng, 0, 0, 0, -1, 1) * np.eye(len(rows), dtype=int)
        A = np.block([[A, pick(rng, 1, 1, -1) * rows.T], [rows, corner]])
    elif kind == "replaced row":
        A[vertex] = rows[0]
    return A


def generate(seed):
    rng = np.random.default_rng(seed)
    kinds = "integers", "gram", "laplacian", "zero diagonal", "replaced row"
    kind = pick(rng, *kinds, *["negative weights", "multipliers"] * 2)
    # Over 48 vertices, the cycle does not hand the whole graph to a factor.
    size = rng.integers(50, 70) if rng.random() < 0.04 else rng.integers(2, 13)
    A = matrix(rng, kind, size)
    scale = rng.integers(1, 4, len(A))
    A = pick(rng, A, A, A, A, -A, A.T, scale[:, None] * A, scale[:, None] * A * scale)
    met, noise = A @ rng.integers(-9, 10, len(A)), rng.integers(-3, 4, len(A))
    unit = (np.arange(len(A)) == rng.integers(len(A))) * 1
    return Case(f"{kind} {size}", A, pick(rng, met, noise, unit, 2**16 * met + unit))


def updated(A, b):
    solver = dk.DualKOSZ(A + sp.diags(np.sign(A.diagonal())))
    solver.update(A)
    return solver.solve(b)


def with_options(**options):
    return lambda A, b: dk.dualkosz_solve(A, b, **options)


SOLVERS = {
    "dualkosz_solve": dk.dualkosz_solve,
    "no fallback": with_options(fallback=False),
    "rtol": with_options(rtol=1e-12),
    "cycle": with_options(solves=0),
    "direct": with_options(method="direct"),
    "recursive": with_options(method="recursive", n0=2),
    "redraw": with_options(method="recursive", redraw=True, maxiter=50),
    "x0": lambda A, b: dk.dualkosz_solve(A, b, x0=b),
    "block": lambda A, b: dk.dualkosz_solve(A, np.c_[b, -b, 0 * b, 2 * b])[:, 0],
    "complex": lambda A, b: dk.dualkosz_solve(A, 1j * b).imag,
    "DualKOSZ": lambda A, b: dk.DualKOSZ(A).solve(b),
    "update": updated,
    "asinverse": lambda A, b: dk.DualKOSZ(A).asinverse() @ b,
    "factorized": lambda A, b: dk.factorized(A)(b),
    "splu": lambda A, b: dk.splu(A).solve(b),
    "splu, transposed": lambda A, b: dk.splu(A.T).solve(b, "T"),
}
WITH_LIMITS = "rtol", "redraw"  # which may miss them, with a warning
# Each takes A, and gives a function of b. So a program can tell where an error arose.
PATCHED = {
    "patched spsolve": lambda A: lambda b: sla.spsolve(A, b),
    "patched splu": lambda A: sla.splu(A).solve,
    "patched factorized": lambda A: sla.factorized(A),
    "patched splu, transposed": lambda A: (
        lambda factors: lambda b: factors.solve(b, "H")
    )(sla.splu(A.T.tocsc())),
}


def observe(call):
    """(the result or the error, the classes of the warnings)."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call()
        except (dk.UnsupportedMatrixError, RuntimeError) as error:
            result = error
    return result, [each.category for each in caught]


def is_right(case, x):
    is_singular, (exact,) = solve_exactly(case.A, case.b)
    if exact is None or not np.isfinite(x).all():
        return False
    x = np.array([Fraction(value) for value in x])
    if is_singular:  # any solution will do
        return abs(case.b - case.A @ x).max() <= TOLERANCE * abs(case.b).max()
    return abs(x - exact).max() <= TOLERANCE * abs(exact).max()


def are_resistances(A, found):
    pairs, units = np.argwhere(np.triu(A, 1)), np.eye(len(A), dtype=int)
    _, solutions = solve_exactly(A, units[:, pairs[:, 0]] - units[:, pairs[:, 1]])
    if any(x is None for x in solutions):
        return False
    exact = [float(x[i] - x[j]) for x, (i, j) in zip(solutions, pairs, strict=True)]
    errors = np.abs(found.toarray()[tuple(pairs.T)] - exact)
    return bool((errors <= TOLERANCE * np.maximum(np.abs(exact), 1e-3)).all())


def is_log_determinant(A, found):
    """The lowest nonzero coefficient of the characteristic polynomial, by Faddeev and
    LeVerrier, is the product of the nonzero eigenvalues."""
    A, lowest = A.astype(object), 1
    power = identity = np.eye(len(A), dtype=int).astype(object)
    for k in range(1, len(A) + 1):
        coefficient = -np.trace(A @ power) // k
        power, lowest = A @ power + coefficient * identity, coefficient or lowest
    return abs(found - math.log(abs(lowest))) <= TOLERANCE


def is_inverse_diagonal(A, found):
    expected = np.linalg.pinv(A, 1e-13)
    return abs(found - expected.diagonal()).max() <= TOLERANCE * abs(expected).max()


def with_fixed_end(A):
    return np.r_[A[:-1], np.eye(len(A), dtype=int)[-1:]]


def has_fixed_end(A, x):
    return is_right(Case("", with_fixed_end(A), np.eye(len(A), dtype=int)[-1]), x)


# Each takes A alone, and comes with the judge of its result.
QUESTIONS = {
    "resistances": (dk.effective_resistance, are_resistances),
    "resistances of a solver": (
        lambda A: dk.effective_resistance(dk.DualKOSZ(A)),
        are_resistances,
    ),
    "logdet": (lambda A: dk.DualKOSZ(A).logdet(), is_log_determinant),
    "diagonal": (lambda A: dk.DualKOSZ(A).inverse_diagonal(), is_inverse_diagonal),
    "fixed": (
        lambda A: dk.dualkosz_solve(A, np.zeros(A.shape[0]), fixed=(-1, 1)),
        has_fixed_end,
    ),
}
ENTRY_POINTS = [*SOLVERS, *PATCHED, *QUESTIONS]


def judge_patched(holds, program, A, b):
    """An answer of SciPy's own is not ours to judge. An error must stay in place."""

    def run():
        """(the result or the error, the warnings, whether the set-up failed)."""
        solve, _ = observe(lambda: program(A))
        if isinstance(solve, Exception):
            return solve, [], True
        return *observe(lambda: solve(b)), False

    theirs, _, theirs_failed_early = run()
    with dk.patch_scipy():
        x, warned, failed_early = run()
    # Where spsolve should give NaN for an empty row, SuperLU may raise.
    is_solved_instead = (
        "failed to factorize" in repr(theirs) and not theirs_failed_early
    )
    if isinstance(x, Exception) or (
        isinstance(theirs, Exception) and not is_solved_instead
    ):
        is_same = repr(x) == repr(theirs) and failed_early == theirs_failed_early
        return ["error moved"] * (not is_same), warned
    if np.array_equal(x, theirs, equal_nan=True):
        return [], warned
    return ["wrong"] * (not holds(x)), warned


def judge(case, seed):
    """(the faults, the names of the warnings and errors that were given)."""
    entry = ENTRY_POINTS[seed % len(ENTRY_POINTS)]
    A, b = sp.csc_matrix(case.A.astype(float)), case.b.astype(float)
    if entry in PATCHED:
        faults, warned = judge_patched(partial(is_right, case), PATCHED[entry], A, b)
        return faults, sorted({each.__name__ for each in warned})
    if entry in SOLVERS:
        found, warned = observe(lambda: SOLVERS[entry](A, b))
    else:
        found, warned = observe(lambda: QUESTIONS[entry][0](A))
    if isinstance(found, Exception):
        return [], [type(found).__name__]
    names = sorted({each.__name__ for each in warned})
    if entry in WITH_LIMITS and "ConvergenceWarning" in names:
        return [], names
    if SINGULAR & set(names) and entry in (*SOLVERS, "fixed"):
        matrix = with_fixed_end(case.A) if entry == "fixed" else case.A
        if solve_exactly(matrix, case.b)[0]:  # there is no answer, or there are many
            return [], names
    holds = (
        is_right(case, found)
        if entry in SOLVERS
        else QUESTIONS[entry][1](case.A, found)
    )
    return ["wrong"] * (not holds), names
