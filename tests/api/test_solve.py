"""Answers of dualkosz_solve and DualKOSZ, against residuals and SuperLU."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import MatrixRankWarning, eigsh, spsolve
from support import (
    assert_close,
    cotangent_laplacian,
    diagonal,
    laplacian,
    problem,
    random_graph,
    reference_solution,
    residual,
    rounding_floor,
)

from dualkosz_sparse import ConvergenceWarning, DualKOSZ, dualkosz_solve, gallery

MOST_ITERATIONS = 45

pytestmark = pytest.mark.usefixtures("iterative")


def assert_reaches_tolerance_or_floor(A, b):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        x, info = dualkosz_solve(A, b, rtol=1e-8, full_output=True)
    assert info.method == "multilevel"
    assert info.iterations <= MOST_ITERATIONS
    assert residual(A, x, b) <= max(1e-8, rounding_floor(A, x, b))
    assert info.converged == (info.residual <= 1e-8) == (not caught)


@pytest.mark.parametrize("name", gallery.names(negative_weights=True))
def test_every_family_converges_in_few_iterations(name):
    assert_reaches_tolerance_or_floor(
        *problem(name, 2000 if "clique" in name else 30_000)
    )


@pytest.mark.parametrize("seed", range(20))
def test_chimeras_converge_in_few_iterations(seed):
    assert_reaches_tolerance_or_floor(*problem("chimera", 8000, seed))


@pytest.mark.parametrize("name", gallery.names(negative_weights=True))
def test_default_accuracy_matches_a_direct_solve(name):
    A, b = problem(name, 1500)
    x, exact = dualkosz_solve(A, b), reference_solution(A, b)
    assert residual(A, x, b) <= 20 * rounding_floor(A, x, b)
    # SuperLU itself loses about eps times the contrast of the weights.
    assert_close(x, exact, 1e-3 if name == "image" else 1e-6)


@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 400),
    degree=st.floats(0, 9),
    decades=st.floats(0, 4),
    grounded=st.sampled_from([0, 0.01, 0.3, 1]),
)
def test_random_graphs_connected_or_not(seed, size, degree, decades, grounded):
    A = random_graph(seed, size, degree, decades, grounded)
    b = gallery.right_hand_side(A, seed)
    assert_close(dualkosz_solve(A, b, fallback=False), reference_solution(A, b), 1e-8)


def test_grounded_floating_and_isolated_components_together():
    blocks = [
        gallery.generate("grid2d-dirichlet", 9000),
        sp.csr_array((5, 5)),
        gallery.generate("delaunay", 9000),
        diagonal([2, 3]),
        gallery.generate("tree", 700),
    ]
    A = sp.csr_array(sp.block_diag(blocks))
    shuffle = np.random.default_rng(0).permutation(A.shape[0])
    A = A[shuffle][:, shuffle]
    b = gallery.right_hand_side(A)
    x = dualkosz_solve(A, b)
    assert_close(x, reference_solution(A, b), 1e-9)
    assert (x[A.diagonal() == 0] == 0).all()


def test_cotangent_laplacian():
    A = cotangent_laplacian(20_000)
    assert (sp.triu(A, 1).data > 0).mean() > 0.1
    b = gallery.right_hand_side(A)
    assert_reaches_tolerance_or_floor(A, b)
    assert_close(dualkosz_solve(A, b), reference_solution(A, b), 1e-8)


def test_cotangent_laplacian_with_slivers():
    A = cotangent_laplacian(20_000, slivers=True)
    b = gallery.right_hand_side(A)
    assert_close(dualkosz_solve(A, b, fallback=False), reference_solution(A, b), 1e-8)


def test_star_with_an_isolated_vertex():
    A = laplacian(202, np.zeros(200, int), np.arange(1, 201), np.ones(200))
    b = np.zeros(202)
    b[[1, 2]] = 1, -1
    assert_close(dualkosz_solve(A, b), b, 1e-14)


def test_blocks_tied_by_tiny_weights_get_the_exact_jump():
    grid, tie = gallery.generate("grid2d", 2500), 2.0**-34
    A = sp.csr_array(sp.block_diag([grid, grid])) + laplacian(5000, [0], [2500], [tie])
    b = np.zeros(5000)
    b[[0, 2500]] = 1, -1
    assert_close(dualkosz_solve(A, b), np.repeat([0.5 / tie, -0.5 / tie], 2500), 1e-12)


def test_a_mostly_diagonal_matrix_needs_no_lower_level():
    A = gallery.generate("grid3d", 8000) + diagonal(np.full(8000, 100))
    b = gallery.right_hand_side(A)
    x, info = dualkosz_solve(A, b, rtol=1e-10, full_output=True)
    assert residual(A, x, b) <= 1e-10
    assert info.iterations <= 6


@pytest.mark.parametrize(
    ("matrix_unit", "supply_unit"),
    [(1e-20, 1), (1, 1e-170), (1e-300, 1e-290), (1e290, 1e300), (2.0**-1060, 1e-300)],
)
def test_units_do_not_matter(matrix_unit, supply_unit):
    A, b = problem("grid2d-dirichlet", 2500)
    x = dualkosz_solve(A * matrix_unit, b * supply_unit, fallback=False)
    assert_close(x * (matrix_unit / supply_unit), reference_solution(A, b), 1e-11)


def test_rounding_noise_in_symmetry_and_row_sums_is_allowed():
    A, b = problem("grid2d-random", 2500)
    noisy = A.copy()
    noisy.data *= 1 + 2.3e-16 * np.random.default_rng(0).integers(-1, 2, A.nnz)
    assert_close(
        dualkosz_solve(noisy, b, fallback=False), reference_solution(A, b), 1e-8
    )


def test_slight_asymmetry_is_answered_for_the_callers_matrix():
    A, b = problem("grid2d-dirichlet", 2500)
    A.data *= 1 + 2e-7 * np.random.default_rng(0).uniform(-1, 1, A.nnz)
    for layout in (A, A.tocsc()):
        assert_close(dualkosz_solve(layout, b, fallback=False), spsolve(A, b), 1e-11)


@pytest.mark.parametrize("stored_as", [np.float32, np.float64])
def test_a_laplacian_rounded_to_float32_still_floats(stored_as):
    A, b = problem("knn", 2000)
    x = dualkosz_solve(A.astype(np.float32).astype(stored_as), b, fallback=False)
    assert_close(x, reference_solution(A, b), 1e-4)


def test_a_tiny_shift_is_not_mistaken_for_rounding():
    A = gallery.generate("grid2d", 900) + diagonal(np.full(900, 2.0**-30))
    assert_close(dualkosz_solve(A, np.ones(900)), np.full(900, 2.0**30), 1e-12)


def test_unbalanced_supply_gives_least_squares_and_names_the_component():
    A = sp.csr_array(sp.block_diag([diagonal([1]), gallery.generate("grid2d", 100)]))
    b = np.zeros(101)
    b[7] = 3
    with pytest.warns(MatrixRankWarning, match="size 100.*vertex 1;") as caught:
        x, info = dualkosz_solve(A, b, full_output=True)
    assert caught[0].message.total == pytest.approx(3)
    assert_close(x, np.linalg.pinv(A.toarray(), 1e-10) @ b, 1e-10)
    assert info.residual == pytest.approx(residual(A, x, b))


def test_rounding_in_a_manufactured_supply_is_removed_silently():
    A = gallery.generate("path", 3000) * 0.1
    exact = np.cos(np.pi * (np.arange(3000) + 0.5) / 3000)
    b = A @ exact + 1e-18  # as little as one rounding in each hundredth row
    assert_close(dualkosz_solve(A, b), exact, 1e-9)


def test_many_right_hand_sides_equal_the_single_ones():
    A = gallery.generate("delaunay", 3000)
    B = np.column_stack([gallery.right_hand_side(A, seed) for seed in range(4)])
    B[:, 2] = 0
    solver = DualKOSZ(A)
    X, info = solver.solve(B, rtol=1e-9, full_output=True)
    assert_close(X, reference_solution(A, B), 1e-7)
    for column in range(4):
        assert np.array_equal(X[:, column], solver.solve(B[:, column], rtol=1e-9))
    worst = max(residual(A, X[:, k], B[:, k]) for k in (0, 1, 3))
    assert info.residual == pytest.approx(worst, rel=1e-3)


def test_asinverse_serves_eigsh():
    A = gallery.generate("grid2d-dirichlet", 900)
    inverse = DualKOSZ(A).asinverse()
    found = eigsh(A, 3, sigma=0, OPinv=inverse, v0=np.arange(900.0))[0]
    assert_close(np.sort(found), np.linalg.eigvalsh(A.toarray())[:3], 1e-10)


def test_repr_is_a_table_of_levels():
    lines = repr(DualKOSZ(gallery.generate("grid2d", 10_000))).splitlines()
    assert "10,000 vertices, 19,800 edges" in lines[0]
    sizes = [int(line.split()[1].replace(",", "")) for line in lines[2:-1]]
    assert "budget" in lines[-1]
    assert sizes[0] == 10_000
    assert len(sizes) > 2
    assert sizes == sorted(sizes, reverse=True)


def test_a_vertex_that_hangs_on_a_subnormal_weight():
    A = laplacian(3, [0, 1], [1, 2], [1, 1e-310])
    assert_close(dualkosz_solve(A, [3, -3, 0]), np.array([2.0, -1, -1]), 1e-12)


def test_a_small_ground_at_a_hub_is_not_mistaken_for_rounding():
    leaves, ground = np.arange(1, 2**16 + 1), np.zeros(2**16 + 1)
    ground[0] = 2.0**-22
    A = laplacian(len(ground), 0 * leaves, leaves, np.ones(len(leaves)), ground)
    assert_close(dualkosz_solve(A, ground), np.ones(len(ground)), 1e-12)
