"""Each kind of matrix that real programs send, alone and combined, with no warning."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from relatives import (
    adjacency,
    normalised,
    random_walk,
    refined_solution,
    scaled,
    with_diagonal,
    with_identity_rows,
    with_random_signs,
)
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import bicgstab, cg, minres
from support import (
    EPS,
    assert_close,
    cotangent_laplacian,
    diagonal,
    reference_solution,
    residual,
    rounding_floor,
    tetrahedral_laplacian,
)

from dualkosz_sparse import (
    DualKOSZ,
    UnbalancedSupplyWarning,
    UnsupportedMatrixError,
    certify,
    dualkosz_preconditioner,
    dualkosz_solve,
    gallery,
)

SIZE = 14_400  # above the size that is eliminated exactly


class Parts:
    """One weighted graph, and the scalings and rows that the kinds are built with."""

    def __init__(self, size):
        rng = np.random.default_rng(1)
        upper = sp.triu(adjacency(gallery.generate("delaunay", size)), 1, "csr")
        upper.data = 10 ** rng.uniform(-1, 1, upper.nnz)
        self.size, self.ones = size, np.ones(size)
        self.L = sp.csr_array(laplacian(upper + upper.T))
        self.rows = np.sort(rng.choice(size, size // 100 + 1, replace=False))
        self.others = np.setdiff1d((self.rows + 1) % size, self.rows)
        self.G = with_diagonal(self.L, self.rows, self.L.diagonal()[self.rows] + 1)
        self.signs = rng.choice([-1.0, 1.0], size)
        self.factors = 10 ** rng.uniform(-1, 1, size)
        self.wild = 10 ** rng.uniform(-6, 6, size)
        self.mesh = cotangent_laplacian(size)
        self.b = rng.standard_normal(size)

    def penalised(self, A, factor):
        return with_diagonal(A, self.others, factor * A.diagonal()[self.others])

    def jittered(self, A, share):
        A = A.copy()
        A.data *= 1 + share * np.random.default_rng(2).uniform(-1, 1, A.nnz)
        return A


parts = cache(Parts)

SYMMETRIC = {
    "grounded": lambda p: p.G,
    "rounded": lambda p: p.jittered(p.G, 4e-16),
    "rounded-float32": lambda p: p.jittered(p.G, 2e-7),
    "negated": lambda p: -p.G,
    "half-negated": lambda p: sp.block_diag([p.G, -p.G], "csr"),
    "penalty-1e10": lambda p: p.penalised(p.L, 1e10),
    "penalty-1e30": lambda p: p.penalised(p.L, 1e30),
    "normalised-shifted": lambda p: normalised(p.L, 0.01),
    "normalised-barely-shifted": lambda p: normalised(p.L, 1e-7),
    "normalised-block": lambda p: normalised(p.L)[20:][:, 20:],
    "scaled-wildly": lambda p: scaled(p.wild, p.G, p.wild),
    "shifted-down": lambda p: p.G - 1e-4 * diagonal(p.G.diagonal()),
    "balanced": lambda p: scaled(p.signs, p.G, p.signs),
    "unbalanced": lambda p: with_random_signs(p.L, 0.3),
    "barely-unbalanced": lambda p: with_random_signs(p.L, 0.002),
    "signless": lambda p: abs(p.L),
    "cotangent": lambda p: p.mesh[20:][:, 20:],
    "cotangent-heat": lambda p: p.mesh + diagonal(p.factors),
    "tetrahedral": lambda p: tetrahedral_laplacian(p.size)[20:][:, 20:],
    "tiny": lambda p: p.G * 1e-20,
    "negated-penalty": lambda p: -p.penalised(p.L, 1e30),
    "negated-positive-penalty": lambda p: p.penalised(-p.L, -1e10),
    "negated-normalised": lambda p: -normalised(p.L, 0.01),
    "normalised-penalty": lambda p: p.penalised(normalised(p.L), 1e10),
    "normalised-balanced": lambda p: normalised(scaled(p.signs, p.L, p.signs), 1e-4),
    "normalised-unbalanced": lambda p: normalised(with_random_signs(p.L, 0.002)),
    "normalised-cotangent": lambda p: normalised(p.mesh, 1e-5),
    "negated-cotangent": lambda p: -p.mesh[20:][:, 20:],
    "mixed": lambda p: sp.block_diag(
        [abs(p.L), normalised(p.L, 0.1), -p.G, p.mesh[20:][:, 20:]], "csr"
    ),
}
NONSYMMETRIC = {
    "identity-rows": lambda p: with_identity_rows(p.L, p.rows),
    "identity-columns": lambda p: with_identity_rows(p.L, p.rows).T,
    "random-walk": lambda p: random_walk(p.L, 0.99),
    "pagerank": lambda p: random_walk(p.L, 0.85).T,
    "rows-scaled-wildly": lambda p: scaled(p.wild, p.G, p.ones),
    "scaled-both-ways": lambda p: scaled(p.factors * p.signs, p.G, p.factors[::-1]),
    "negated-identity-rows": lambda p: with_identity_rows(-p.L, p.rows),
    "absorbing-walk": lambda p: with_identity_rows(random_walk(p.L, 1), p.rows),
    "absorbing-walk-transposed": lambda p: (
        with_identity_rows(random_walk(p.L, 1), p.rows).T
    ),
    "cotangent-identity-rows": lambda p: with_identity_rows(p.mesh, p.rows),
    "cotangent-smoothing": lambda p: diagonal(p.ones) + diagonal(p.factors) @ p.mesh,
    "signed-walk": lambda p: random_walk(with_random_signs(p.L, 0.3), 0.99),
    "everything": lambda p: with_identity_rows(
        -1e-20 * p.penalised(scaled(p.factors * p.signs, p.L, p.signs), 1e10), p.rows
    ),
}
KINDS = SYMMETRIC | NONSYMMETRIC


@cache
def system(kind, size=SIZE):
    """Each row's supply is in that row's units, as a boundary value's would be."""
    A = sp.csr_array(KINDS[kind](parts(size)))
    b = np.resize(parts(size).b, A.shape[0]) * A.diagonal()
    return A, b, refined_solution(A, b)


@pytest.mark.parametrize("kind", KINDS)
def test_solved_by_our_own_method(kind):
    A, b, exact = system(kind)
    x, info = dualkosz_solve(A, b, full_output=True)
    assert (info.method, info.converged) == ("multilevel", True)
    assert 0 < info.iterations <= 130
    assert_close(x, exact, 1e-9)
    assert info.residual <= 1e-8


@pytest.mark.parametrize("kind", KINDS)
def test_a_tolerance_is_judged_on_the_callers_matrix(kind):
    A, b, exact = system(kind)
    x, info = dualkosz_solve(A, b, rtol=1e-7, full_output=True)
    assert residual(A, x, b) <= 1e-7
    floor = max(1e-15, rounding_floor(A, x, b))
    assert info.residual == pytest.approx(residual(A, x, b), rel=0.01, abs=floor)
    if "wildly" not in kind:  # there the norm sees only a few rows
        assert_close(x, exact, 1e-3)
    if not any(word in kind for word in ("cotangent", "tetrahedral", "mixed")):
        assert np.abs(x - exact).max() <= info.certificate.max_error < np.inf


@pytest.mark.parametrize("kind", SYMMETRIC)
def test_the_preconditioner_takes_the_symmetric_kinds(kind):
    A, b, exact = system(kind)
    M = dualkosz_preconditioner(A)
    u, v = np.random.default_rng(0).standard_normal((2, len(b))) * np.sqrt(abs(b))
    assert u @ (M @ v) == pytest.approx(v @ (M @ u), rel=1e-8)
    assert u @ (M @ u) > 0
    # The exact solution for a penalised b is found at once, so shift it there.
    start = b / A.diagonal() * (abs(A.diagonal()) > 1e9) if "penalty" in kind else 0 * b
    unmet = (b - A @ start) * (start == 0)
    solve = minres if "negated" in kind or kind == "mixed" else cg
    x = start + solve(A, unmet, M=M, rtol=1e-13, maxiter=80)[0]
    assert_close(x, exact, 1e-5)


@pytest.mark.parametrize(
    "kind", ["pagerank", "identity-rows", "scaled-both-ways", "signed-walk"]
)
def test_the_preconditioner_of_a_nonsymmetric_kind_has_a_transpose(kind):
    A, b, exact = system(kind)
    M = dualkosz_preconditioner(A)
    u, v = np.random.default_rng(0).standard_normal((2, len(b)))
    assert u @ (M @ v) == pytest.approx(v @ (M.T @ u), rel=1e-8)
    assert_close(bicgstab(A, b, M=M, rtol=1e-12, maxiter=40)[0], exact, 1e-6)


@pytest.mark.parametrize("method", ["toggle", "batched", "recursive", "kosz"])
@pytest.mark.parametrize("kind", ["everything", "unbalanced", "normalised-shifted"])
def test_all_methods_share_the_reduction(kind, method):
    A, b, exact = system(kind, 144)
    x, info = dualkosz_solve(A, b, method=method, full_output=True)
    assert info.method == method
    assert_close(x, exact, 1e-8)


@pytest.mark.parametrize("noise", [0, 1e-9, 1e-2])
@pytest.mark.parametrize(
    "kind", ["everything", "identity-columns", "unbalanced", "negated-normalised"]
)
def test_certificates_hold_and_are_of_use(kind, noise):
    A, b, exact = system(kind, 144)
    x = exact + noise * np.abs(exact).max() * parts(144).b
    error, certificate = x - exact, certify(A, x, b)
    assert np.abs(error).max() <= certificate.max_error
    assert certificate.max_error <= 1e6 * (noise + EPS) * np.abs(exact).max()
    if kind in SYMMETRIC:
        true = np.sqrt((error @ A @ error) / (exact @ A @ exact))
        assert true <= certificate.energy_error <= 100 * (true + 1e-13)


SINGULAR = {  # (left, right), for left * L * right
    "negated": lambda p: (-p.ones, p.ones),
    "normalised": lambda p: (p.L.diagonal() ** -0.5,) * 2,
    "random-walk": lambda p: (1 / p.L.diagonal(), p.ones),
    "random-walk-transposed": lambda p: (p.ones, 1 / p.L.diagonal()),
    "balanced": lambda p: (p.signs, p.signs),
    "scaled-both-ways": lambda p: (p.factors * p.signs, p.factors[::-1]),
}


def without(vector, direction):
    return vector - direction * (direction @ vector) / (direction @ direction)


@pytest.mark.parametrize(
    ("kind", "base"),
    [(kind, "L") for kind in SINGULAR]
    + [(kind, "mesh") for kind in list(SINGULAR)[:4]],
)
def test_singular_relatives_get_the_least_squares_solution_of_least_norm(kind, base):
    p = parts(SIZE)
    L, (left, right) = getattr(p, base), SINGULAR[kind](p)
    A, balanced = scaled(left, L, right), without(p.b, 1 / left)
    exact = without(reference_solution(L, balanced / left) / right, 1 / right)
    assert_close(dualkosz_solve(A, balanced), exact, 1e-8)
    with pytest.warns(UnbalancedSupplyWarning, match="size 14,400 that holds vertex 0"):
        assert_close(dualkosz_solve(A, balanced + 1 / left), exact, 1e-8)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_normalised_laplacian_with_many_components(dtype):
    weights = sp.triu(adjacency(gallery.generate("grid2d", SIZE)), 1, "csr")
    rng = np.random.default_rng(0)
    weights.data *= rng.uniform(0.1, 1, weights.nnz) * (rng.random(weights.nnz) < 0.55)
    L = sp.csr_array(laplacian((weights + weights.T).astype(dtype), normed=True))
    x = rng.standard_normal(SIZE)
    b = (L @ x).astype(dtype)
    solved = dualkosz_solve(L, b)
    assert solved.dtype == dtype
    assert residual(L, solved, b) <= 300 * np.finfo(dtype).eps
    assert abs(solved @ (x - solved)) <= 1e-3 * (x @ x)  # no part along a null vector


@pytest.mark.parametrize("rtol", [None, 1e-3])
@pytest.mark.parametrize("columns_remain", [True, False])
def test_identity_rows_are_exact(columns_remain, rtol):
    p = parts(SIZE)
    A = with_identity_rows(p.L, p.rows)
    A = A if columns_remain else with_identity_rows(A.T, p.rows)
    b = p.b.copy()
    b[p.rows] = np.arange(len(p.rows))
    assert np.array_equal(dualkosz_solve(A, b, rtol=rtol)[p.rows], b[p.rows])


@pytest.mark.parametrize("factor", [1e10, 1e30, 1e250])
def test_penalties_do_not_swamp_a_tolerance(factor):
    p = parts(SIZE)
    A, b = p.penalised(p.L, factor), p.b.copy()
    b[p.others] *= A.diagonal()[p.others]
    assert_close(dualkosz_solve(A, b, rtol=1e-10), refined_solution(A, b), 1e-8)


@pytest.mark.parametrize("kind", ["grounded", "negated", "random-walk"])
@pytest.mark.parametrize("infinity", [np.inf, -np.inf])
def test_an_infinite_diagonal_entry_makes_its_unknown_zero(kind, infinity):
    A, b, _ = system(kind)
    x = dualkosz_solve(with_diagonal(A, [0, 1], infinity), b)
    assert not x[:2].any()
    assert_close(x[2:], refined_solution(A[2:][:, 2:], b[2:]), 1e-9)


def test_the_preconditioner_keeps_such_an_unknown_zero():
    p = parts(SIZE)
    result = dualkosz_preconditioner(with_diagonal(p.L, [0], np.inf)) @ p.b
    assert result[0] == 0
    assert_close(result[1:], dualkosz_preconditioner(p.L[1:][:, 1:]) @ p.b[1:], 0.5)


@pytest.mark.parametrize("kind", ["grounded", "pagerank", "normalised-shifted"])
@pytest.mark.parametrize(
    ("matrix_unit", "supply_unit"), [(1e-20, 1), (1, 1e-170), (2.0**-1040, 1e-170)]
)
def test_the_answer_does_not_depend_on_units(kind, matrix_unit, supply_unit):
    A, b, exact = system(kind)
    if matrix_unit < 1e-300:  # subnormal entries keep only some of their digits
        A = A * matrix_unit * 2.0**520 * 2.0**520
        exact = refined_solution(A, b)
    x = dualkosz_solve(A * matrix_unit, b * supply_unit)
    assert_close(x * matrix_unit / supply_unit, exact, 1e-9)


def test_subnormal_weights_beside_ordinary_ones():
    p = parts(SIZE)
    weights = sp.triu(adjacency(p.L), 1, "csr")
    weights.data[::7] = 1e-320
    A = sp.csr_array(laplacian(weights + weights.T)) + diagonal(p.ones * 1e-3)
    assert_close(dualkosz_solve(A, p.b), refined_solution(A, p.b), 1e-9)


def test_the_inverse_of_a_nonsymmetric_matrix_does_not_claim_symmetry():
    A, b, exact = system("pagerank")
    inverse = DualKOSZ(A).asinverse()
    assert_close(inverse @ b, exact, 1e-9)
    assert_close(inverse.rmatvec(b), refined_solution(sp.csr_array(A.T), b), 1e-9)


def test_a_small_leak_in_a_scaled_row_is_not_taken_for_rounding():
    A = random_walk(parts(144).L, 1).toarray()
    A[0] /= 1 + 5e-7
    A[0, 0] = 1
    b = parts(144).b
    assert_close(dualkosz_solve(A, b), refined_solution(sp.csr_array(A), b), 1e-8)


def test_a_normalised_laplacian_just_below_singular_has_no_preconditioner():
    with pytest.raises(UnsupportedMatrixError, match="indefinite"):
        DualKOSZ(normalised(parts(144).L, -1e-9)).aspreconditioner()


def test_a_float32_matrix_excuses_its_own_rounding_in_a_float64_supply():
    A = parts(SIZE).L.astype(np.float32)
    b = A @ parts(SIZE).b
    assert residual(A, dualkosz_solve(A, b), b) < 1e-7


@pytest.mark.parametrize("unit", [1, 1e-15, 1e-16, 1e-17])
def test_a_penalty_elsewhere_excuses_no_imbalance(unit):
    p = parts(144)
    A, b = sp.block_diag([p.L, p.penalised(p.L, 1e16)]), np.eye(288)[0]
    with pytest.warns(UnbalancedSupplyWarning, match="size 144 that holds vertex 0"):
        dualkosz_solve(A, unit * b)
