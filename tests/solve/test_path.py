"""Each kind of matrix takes the route that docs/architecture.md gives it."""

import pickle
from fractions import Fraction

import directed_systems
import exact_systems
import general_systems
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from digraphs import grid_rates, laplacian_of
from relatives import (
    normalised,
    precise_solution,
    random_walk,
    refined_solution,
    scaled,
    with_identity_rows,
)
from support import assert_close, diagonal, problem, residual, with_halves_swapped

from dualkosz_sparse import (
    DualKOSZ,
    FallbackWarning,
    UnsupportedMatrixError,
    dualkosz_solve,
    splu,
)
from dualkosz_sparse._solve.analysis import analyse
from dualkosz_sparse._system.stored import read_matrix

SIZE = 4096
MESH, GROUNDED = problem("cotangent", SIZE)[0], problem("grid2d-dirichlet", SIZE)[0]
GRID, GENERATOR = problem("grid2d", SIZE)[0], laplacian_of(grid_rates(SIZE))
ONES, EYE = sp.csr_array(np.ones((1, SIZE))), sp.identity(SIZE, format="csr")


def bordered(A, rows):
    return sp.csr_array(sp.bmat([[A, rows.T], [rows, None]]))


# The matrix, its kind, and the algorithm where a factor is cheap, and where none is.
ROUTES = {
    "grounded": (GROUNDED, "LAPLACIAN", "factor", "cycle"),
    "cotangent": (MESH + EYE, "LAPLACIAN", "factor", "cycle"),
    "normalised": (normalised(GRID, 0.01), "SCALED", "general factor", "cycle"),
    "random walk": (random_walk(GRID, 0.99), "SCALED", "general factor", "cycle"),
    "identity rows": (
        with_identity_rows(GRID, [0, 700]),
        "SCALED",
        "general factor",
        "cycle",
    ),
    "directed": (GENERATOR + EYE / 99, "DIRECTED", "general factor", "directed cycle"),
    "multiplier": (bordered(GRID, ONES), "BORDERED", "general factor", "cycle"),
    "pins": (bordered(GRID, EYE[::90]), "BORDERED", "general factor", "cycle"),
    "replaced equation": (
        sp.vstack([ONES, GENERATOR.T.tocsr()[1:]]),
        "BORDERED",
        "general factor",
        "directed cycle",
    ),
    "complex": (GRID + 1j * EYE, "GENERAL", "general factor", "general factor"),
    "helmholtz": (GRID - EYE / 3, "GENERAL", "general factor", "general factor"),
}


@pytest.mark.parametrize("name", ROUTES)
def test_a_nonsingular_matrix(name):
    A, kind, *algorithms = ROUTES[name]
    A, b = sp.csr_array(A), np.cos(np.arange(A.shape[0]))
    assert analyse(read_matrix(A, 1), 1).kind.name == kind
    for solves, algorithm in zip((1000, 0), algorithms, strict=True):
        x, info = DualKOSZ(A, solves=solves).solve(b, full_output=True)
        assert (info.method, info.algorithm) == ("multilevel", algorithm)
        assert_close(x, sla.spsolve(A.tocsc(), b), 1e-8)


@pytest.mark.parametrize(
    ("A", "algorithm"),
    [
        (MESH, "factor"),
        (normalised(GRID), "factor"),
        (random_walk(GRID, 1.0), "factor"),
        (GENERATOR, "directed factor"),
        (GENERATOR.T, "directed factor"),
    ],
)
def test_a_singular_matrix_goes_to_a_graphs_method(A, algorithm):
    A, wanted = sp.csr_array(A), np.cos(np.arange(SIZE))
    x, info = DualKOSZ(A, solves=1000).solve(A @ wanted, full_output=True)
    assert info.algorithm == algorithm
    null = np.r_[1, sla.spsolve(A[1:, 1:].tocsc(), -A[1:, :1].toarray())]
    assert_close(x, wanted - null * (null @ wanted) / (null @ null), 1e-8)


@pytest.mark.parametrize("name", ROUTES)
def test_a_report_does_not_change_the_answer(name):
    A, b = sp.csr_array(ROUTES[name][0]), np.cos(np.arange(ROUTES[name][0].shape[0]))
    assert np.array_equal(
        dualkosz_solve(A, b, full_output=True)[0], dualkosz_solve(A, b)
    )


def test_the_fallback_is_named():
    A, b = with_halves_swapped(GROUNDED), np.ones(SIZE)
    with pytest.warns(FallbackWarning):
        x, info = dualkosz_solve(A, b, full_output=True)
    assert (info.method, info.algorithm) == ("superlu", "superlu")
    assert residual(A, x, b) < 1e-12


@pytest.mark.parametrize("name", ["multiplier", "pins", "replaced equation"])
def test_swapped_rows_keep_the_transpose_and_the_determinant(name):
    A = sp.csr_array(ROUTES[name][0])
    b = np.cos(np.arange(3 * A.shape[0])).reshape(-1, 3)
    assert_close(splu(A).solve(b, "T"), sla.spsolve(A.T, b), 1e-8)
    expected = np.log(abs(sla.splu(A.tocsc()).U.diagonal())).sum()
    for solves in 1000, 0:
        assert DualKOSZ(A, solves=solves).logdet() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ROUTES)
def test_later_solves_match_the_first_for_any_type_of_b(name):
    A, b = sp.csr_array(ROUTES[name][0]), np.cos(np.arange(ROUTES[name][0].shape[0]))
    solver, block = DualKOSZ(A), np.outer(b, np.arange(1.0, 12))
    x = solver.solve(b, full_output=True)[0]
    assert np.array_equal(solver.solve(b), x)
    assert np.array_equal(solver.solve(block)[:, 0], x)
    assert_close(solver.solve(1j * b), 1j * x, 1e-10)


@pytest.mark.parametrize("scale", [1, 1 + 1j])
def test_an_infinite_diagonal_entry_gives_zero_in_every_solve(scale):
    A = sp.csr_array(scale * GROUNDED)
    A[5, 5], free = np.inf, np.arange(SIZE) != 5
    solver, b = DualKOSZ(A), np.ones(SIZE)
    expected = np.insert(sla.spsolve(A[free][:, free], b[free]), 5, 0)
    for _ in range(2):
        assert_close(solver.solve(b), expected, 1e-10)


def test_a_badly_scaled_row_is_right():
    A = sp.csr_array(
        [[1.7230086151567429e-38, -4.147714098589215e-15], [0, -461037763.3887677]]
    )
    b = np.array([1.9509986627686397e-16, 21686259.912737884])
    assert_close(dualkosz_solve(A, b), precise_solution(A.toarray(), b), 1e-6)


def test_a_factor_that_rounds_nothing_does_not_hide_a_null_vector():
    """Its first two rows are singular but for an edge of 2^-40, and cancel exactly."""
    case = directed_systems.small(40761)
    assert case.kind == "directed queue 7, coupling 2^-40, rounded, singular"
    with pytest.raises(UnsupportedMatrixError, match="open whether A is singular"):
        dualkosz_solve(case.A, case.b, fallback=False)


BADLY_SCALED = [
    ([[0, -3], [8e28, 7]], [-1, -6e28]),
    ([[0, -4], [9e40, 5]], [-2, 6e40]),
    (
        [
            [1e30, -1.5, 0, 0],
            [-1.5, 2.75, -1.25, 0],
            [0, -1.25, 1.3, 7e-35],
            [0, 0, 1, 0],
        ],
        [1.1e30, 2.75 * 0.3 - 1.65 - 1.25 * 0.7, 1.3 * 0.7 - 1.25 * 0.3, 0.7],
    ),
    (
        [
            [1.069898388213336e19, 3.76054715029465e19, 0, 0, 0, 0],
            [1.333801289569886e-11, 0, 0, 86549.33167922773, 0, -4.404720591833062e-17],
            [0, 0, 1.1709685727598028e-12, 0, 0, -0.0018280044813223503],
            [0, 0, 0, 0, 3129877322960502.5, 772616841465198.0],
            [6.3426265553000726e-12, 0, 0, 0, 0, 4.574489198743986e-21],
            [0, 20042027937343.99, 0, 0, 1033.8759285603508, 0],
        ],
        [
            -4.079592192228567e19,
            44466.03032748395,
            -0.00011691091385251375,
            -2605063887105461.0,
            -1.1722039118068956e-11,
            -11204176659061.445,
        ],
    ),
    (
        [
            [-4.5e-56, 1.8e-141, 3.4e14],
            [-2.4e79, -4.1e-24, -7.5e145],
            [-6.2e197, 1.2e95, -1.7e249],
        ],
        [1.5e-304, -1.3e-304, 1.8e-303],
    ),
]


@pytest.mark.filterwarnings("ignore::dualkosz_sparse.FallbackWarning")
@pytest.mark.parametrize(("A", "b"), BADLY_SCALED)
def test_a_badly_scaled_matrix_is_right_or_refused(A, b):
    table = np.vectorize(Fraction, [object])(np.c_[A, b])
    for k in range(len(b)):
        other = k + np.flatnonzero(table[k:, k])[0]
        table[[k, other]] = table[[other, k]]
        row = table[k] / table[k, k]
        table -= np.outer(table[:, k], row)
        table[k] = row
    try:
        x = dualkosz_solve(sp.csr_array(A), np.array(b))
    except UnsupportedMatrixError as error:
        assert "no accurate answer" in str(error)
    else:
        assert_close(x, table[:, -1].astype(float), 1e-7)


@pytest.mark.parametrize(
    ("family", "seed"),
    [(general_systems.generate, 202601), (directed_systems.large, 60246)],
)
def test_systems_that_rounding_nearly_decides(family, seed):
    is_general = family is general_systems.generate
    judge = general_systems.judge if is_general else exact_systems.judge
    assert judge(family(seed), seed)[0] == []


def test_a_pickle_keeps_the_ordering_that_an_earlier_matrix_needed():
    A, b = problem("grid3d-dirichlet", 3375)
    scales = 10 ** np.random.default_rng(0).uniform(-1, 1, len(b))
    solver = DualKOSZ(A, solves=1)
    solver.update(scaled(scales, A, scales))
    solver.update(A)
    assert np.array_equal(pickle.loads(pickle.dumps(solver)).solve(b), solver.solve(b))


def test_updates_share_the_cost_of_an_ordering():
    A, b = problem("delaunay", 30_000)
    A = sp.csr_array(A + diagonal(np.full(len(b), 1e-3)))
    solver = DualKOSZ(A, solves=1)
    assert solver.solve(b, full_output=True)[1].algorithm == "cycle"
    solver.update(2 * A)
    x, info = solver.solve(b, full_output=True)
    assert info.algorithm == "factor"
    assert_close(2 * x, refined_solution(A, b), 1e-9)
    assert np.array_equal(pickle.loads(pickle.dumps(solver)).solve(b), x)
