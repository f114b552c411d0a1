"""A component floats only if its rows sum to zero within their own rounding."""

import numpy as np
import pytest
import scipy.sparse as sp
from relatives import adjacency, refined_solution, scaled
from scipy.sparse.csgraph import laplacian as scipys_laplacian
from support import EPS, assert_close, diagonal, laplacian, problem, reference_solution

from dualkosz_sparse import (
    ConvergenceWarning,
    NearlySingularWarning,
    UnsupportedMatrixError,
    certify,
    dualkosz_solve,
    gallery,
)
from dualkosz_sparse._system import singularity

SINGLE = np.float32
SINGLE_EPS = float(np.finfo(SINGLE).eps)


def dipole(size):
    return np.r_[1.0, np.zeros(size - 2), -1.0]


def reaction(name="path", size=2000):
    """-u'' + (0.3 + cos 2 pi t) u. Its row sums have both signs, and are tiny."""
    wave = np.cos(2 * np.pi * (np.arange(size) + 0.5) / size)
    return 4e6 * gallery.generate(name, size) + diagonal(0.3 + wave), wave


def weak_shear(side=20):
    """Upwind advection, diffusion and decay in a closed box."""
    speed = 1e-6 * np.cos(np.pi * (np.arange(side) + 0.5) / side)
    forward = sp.diags([np.r_[np.ones(side - 1), 0], -np.ones(side - 1)], [0, 1])
    backward = gallery.generate("path", side) - forward
    A = gallery.generate("grid2d", side**2) + diagonal(np.full(side**2, 1e-9))
    A += sp.kron(forward, diagonal(np.maximum(speed, 0)))
    A += sp.kron(backward, diagonal(np.maximum(-speed, 0)))
    return sp.csr_array(A), dipole(side**2)


def integer_m_matrix(size=3600):
    rng = np.random.default_rng(0)
    upper = sp.triu(adjacency(gallery.generate("grid2d", size)), 1, "csr")
    upper.data = rng.choice([1.0, 1000.0], upper.nnz)
    grounded = scipys_laplacian(upper + upper.T) + diagonal(np.arange(size) == 0)
    factors = rng.integers(1, 4, size)
    A = scaled(factors, grounded, factors)
    return A, A @ rng.integers(1, 9, size)


def robin_edge(weight=1e6, dtype=SINGLE, side=70):
    A = weight * gallery.generate("grid2d", side**2)
    return (A + diagonal(np.arange(side**2) < side)).astype(dtype), dipole(side**2)


AS_STORED = {
    "reaction": reaction,
    "reaction-2d": lambda: reaction("grid2d", 4900),
    "shear": weak_shear,
    "shear-conservative": lambda: (weak_shear()[0].T, dipole(400)),
    "shear-large": lambda: weak_shear(70),
    "integers": integer_m_matrix,
    "robin": robin_edge,
    "robin-widened": lambda: robin_edge(2e6, float),
}


@pytest.mark.parametrize("kind", AS_STORED)
def test_a_nonsingular_matrix_is_solved_as_stored(kind):
    A, b = AS_STORED[kind]()
    x, info = dualkosz_solve(A, b, full_output=True)
    exact = refined_solution(sp.csr_array(A, dtype=float), b)
    assert_close(x, exact, 1e-7)
    assert info.method == "multilevel"
    if info.certificate is not None:
        assert np.abs(x - exact).max() <= info.certificate.max_error + 1e-9


@pytest.mark.parametrize("depth", [30, 44, 50])
@pytest.mark.parametrize("scaling", [1, 3])
def test_one_leak_in_an_exact_matrix_is_real(depth, scaling):
    size, factors = 4900, np.resize([1.0, scaling], 4900)
    leak = 2.0 ** (1 - depth) * (np.arange(size) == 0)
    A = scaled(factors, gallery.generate("grid2d", size) + diagonal(leak), factors)
    x, info = dualkosz_solve(A, factors * leak, full_output=True)
    assert_close(x, 1 / factors, 1e-9)
    assert info.converged  # though rounding x can leave a residual larger than b


BUILDS = {
    "summed": lambda L: scipys_laplacian(adjacency(L).astype(SINGLE)),
    "rounded": lambda L: L.astype(SINGLE),
    "multiplied": lambda L: (10 * L).astype(SINGLE) * SINGLE(0.1),
}
AFTERWARDS = {
    "kept": lambda A, ones: A,
    "widened": lambda A, ones: A.astype(float),
    "plus-eps": lambda A, ones: A + diagonal(SINGLE_EPS * ones).astype(SINGLE),
    "widened-plus-eps": lambda A, ones: A.astype(float) + diagonal(EPS * ones),
}


@pytest.mark.parametrize("afterwards", AFTERWARDS)
@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize("name", ["grid3d", "knn", "power-law"])
def test_a_laplacian_built_in_float32_floats_in_silence(name, build, afterwards):
    L, b = problem(name, 1000)
    A = AFTERWARDS[afterwards](BUILDS[build](0.3 * L), np.ones(len(b)))
    assert_close(dualkosz_solve(A, b), reference_solution(0.3 * L, b), 1e-3)


def test_an_added_eps_is_rounding_beside_small_weights_too():
    L, b = problem("path", 500)
    A = L / 16 + diagonal(np.full(500, EPS))
    assert_close(dualkosz_solve(A, b), reference_solution(L / 16, b), 1e-9)


def test_a_shift_that_may_be_rounding_is_announced_if_it_matters():
    A, b = robin_edge(1234567.8)
    exact = refined_solution(A.astype(float), b)
    with pytest.warns(NearlySingularWarning, match="as stored") as caught:
        assert_close(dualkosz_solve(A, b), exact, 1e-7)
    assert caught[0].message.floating is False
    # With no solution for the floating reading, only one is left.
    assert_close(
        dualkosz_solve(A, b + 1), refined_solution(A.astype(float), b + 1), 1e-7
    )


def test_a_doubtful_component_that_is_taken_to_float_has_no_certificate():
    L, b = problem("grid2d", 900)
    A = (L - diagonal(2 * SINGLE_EPS * (np.arange(900) == 40))).astype(SINGLE)
    with pytest.warns(NearlySingularWarning, match="least norm") as caught:
        x, info = dualkosz_solve(A, b, full_output=True)
    assert caught[0].message.floating is True
    assert_close(x, reference_solution(L, b), 1e-5)
    assert info.certificate is None
    with pytest.raises(UnsupportedMatrixError, match="whether A is singular"):
        certify(A, x, b)


def test_a_wrong_guess_would_be_caught_by_the_last_check(monkeypatch):
    def everything_floats(graph, diagonal, labels, count, precision):
        return np.zeros(count, np.uint8), False

    monkeypatch.setattr(singularity, "classify_row_sums", everything_floats)
    with pytest.raises(ValueError, match="too large to be rounding"):
        dualkosz_solve(*reaction(), fallback=False)
    with pytest.warns(ConvergenceWarning, match="too large to be rounding") as caught:
        assert not dualkosz_solve(*reaction(), maxiter=99, full_output=True)[
            1
        ].converged
    assert caught[0].message.residual > 0.01


@pytest.mark.parametrize("transposed", [False, True])
def test_a_slightly_directed_laplacian_meets_a_consistent_b(transposed):
    L, x = problem("grid2d", 900)
    weights = adjacency(L)
    weights.data *= 1 + 2.0**-24 * np.random.default_rng(0).integers(
        3, size=weights.nnz
    )
    A = diagonal(weights @ np.ones(900)) - weights
    A = A.T if transposed else A
    assert_close(A @ dualkosz_solve(A, A @ x), A @ x, 1e-13)


def test_a_heavy_rows_deficit_that_matches_a_light_rows_surplus():
    """Scaled on both sides, this singular matrix is dominant within the slack."""
    L = laplacian(3, [0, 1], [1, 2], [2.0**30, 5])
    right = np.array([1.0, 1, 2])
    A, x = scaled([3, -1, 2], L, right), np.array([1.0, 2, -6])  # of least norm
    assert_close(dualkosz_solve(A, A @ x), x, 1e-9)
