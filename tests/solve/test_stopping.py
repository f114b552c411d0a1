"""Tolerances, limits and reports: a solve never stops short in silence."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import MatrixRankWarning
from support import assert_close, problem, reference_solution, residual, rounding_floor

from dualkosz_sparse import (
    ConvergenceWarning,
    DualKOSZ,
    FallbackWarning,
    dualkosz_solve,
)


@pytest.fixture(scope="module")
def system():
    return problem("delaunay", 4000)


@pytest.mark.parametrize("rtol", [1e-2, 1e-6, 1e-12])
def test_rtol_is_met_and_reported_truly(system, rtol):
    A, b = system
    x, info = dualkosz_solve(A, b, rtol=rtol, full_output=True)
    assert rtol / 100 < residual(A, x, b) <= rtol
    assert info.converged
    assert info.residual == pytest.approx(residual(A, x, b), rel=1e-2)
    assert len(info.residuals) == info.iterations + 1
    assert info.residuals[0] == pytest.approx(1)
    assert info.residuals[-1] == info.residual
    assert info.setup_time > 0
    assert info.solve_time > 0


@pytest.mark.parametrize("rtol", [0, None])
def test_atol(system, rtol):
    A, b = system
    x = dualkosz_solve(A, 1e6 * b, rtol=rtol, atol=1.0)
    assert 0.01 < np.linalg.norm(1e6 * b - A @ x) <= 1


@pytest.mark.parametrize("rtol", [1e-10, None])
@pytest.mark.parametrize("maxiter", [0, 3])
def test_maxiter_warns_at_the_callers_line(system, rtol, maxiter):
    A, b = system
    with pytest.warns(ConvergenceWarning, match=f"maxiter = {maxiter}") as caught:
        x, info = dualkosz_solve(A, b, rtol=rtol, maxiter=maxiter, full_output=True)
    assert [warning.filename for warning in caught] == [__file__]
    assert not info.converged
    assert info.iterations == maxiter
    assert info.residual == pytest.approx(residual(A, x, b))


@pytest.mark.parametrize(
    ("name", "rtol"), [("grid2d", 1e-20), ("grid2d", 0), ("image", 1e-12)]
)
def test_a_tolerance_below_the_floor_stops_there_and_says_so(name, rtol):
    A, b = problem(name, 10_000)
    with pytest.warns(ConvergenceWarning, match="rounding floor"):
        x, info = dualkosz_solve(A, b, rtol=rtol, full_output=True)
    assert not info.converged
    assert info.iterations < 70
    assert residual(A, x, b) <= rounding_floor(A, x, b)


def test_float32_answers_are_judged_after_rounding(system):
    A, b = (array.astype(np.float32) for array in system)
    with pytest.warns(ConvergenceWarning, match="floor of float32"):
        x, info = dualkosz_solve(A, b, rtol=1e-10, full_output=True)
    assert info.residual == pytest.approx(residual(A, x.astype(float), b), rel=1e-2)


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_a_solution_out_of_range_is_not_called_converged(system, unit):
    A, b = system
    with pytest.raises(ValueError, match="outside the range"):
        dualkosz_solve(A * unit, b / unit)
    with pytest.warns(ConvergenceWarning, match="outside the range"):
        info = dualkosz_solve(A * unit, b / unit, rtol=1e-8, full_output=True)[1]
    assert not info.converged


def test_the_failing_column_is_named(system):
    A, b = system
    with pytest.warns(ConvergenceWarning, match=r"b\[:, 1\] did not") as caught:
        dualkosz_solve(A, np.c_[0 * b, b], maxiter=2)
    assert len(caught) == 1


def test_zero_supply_returns_at_once(system):
    A, b = system
    x, info = dualkosz_solve(A, 0 * b, x0=b, full_output=True)
    assert not x.any()
    assert (info.converged, info.iterations, info.residual) == (True, 0, 0)


def test_a_good_guess_saves_iterations_and_a_wild_one_does_no_harm(system):
    A, b = system
    exact, solver = reference_solution(A, b), DualKOSZ(A, solves=0)
    x, info = solver.solve(b, x0=exact + 5, rtol=1e-8, full_output=True)
    assert info.iterations == 0
    assert_close(x, exact, 1e-12)
    cold = solver.solve(b, rtol=1e-8, full_output=True)[1]
    warm = solver.solve(b, x0=exact + 1e-5 * b, rtol=1e-8, full_output=True)[1]
    assert 0 < warm.iterations < cold.iterations
    for size in (1e9, 1e300):
        assert_close(solver.solve(b, x0=size * b), exact, 1e-10)


def test_callback_sees_each_iterate_and_changes_nothing(system):
    A, b = system
    iterates = []
    x, info = dualkosz_solve(
        A, b, rtol=1e-8, callback=iterates.append, full_output=True
    )
    seen = [residual(A, iterate, b) for iterate in iterates]
    assert seen == pytest.approx(info.residuals[1:], rel=1e-3)
    assert np.array_equal(x, dualkosz_solve(A, b, rtol=1e-8))


def test_an_error_in_the_callback_leaves_the_solver_usable(system):
    A, b = system
    solver = DualKOSZ(A, solves=0)
    with pytest.raises(ZeroDivisionError):
        solver.solve(b, callback=lambda x: 1 / 0)
    assert np.array_equal(solver.solve(b), DualKOSZ(A, solves=0).solve(b))


def test_an_unsolvable_system_is_not_called_converged():
    A = np.outer([1, 1, 1], [1, 1, 1])  # no scaling explains its null space
    with pytest.warns((ConvergenceWarning, FallbackWarning, MatrixRankWarning)):
        assert not dualkosz_solve(A, [1, 0, 0], full_output=True)[1].converged


@pytest.mark.parametrize("weak", [1e-20, 1e-40, 1e-100])
def test_a_huge_potential_elsewhere_does_not_end_the_default_solve(weak):
    grid, b = problem("grid2d-dirichlet", 2500)
    x = dualkosz_solve(sp.block_diag([grid, [[weak]]]), np.r_[b, 1])
    assert_close(x[:-1], reference_solution(grid, b), 1e-10)
    assert x[-1] == pytest.approx(1 / weak, rel=1e-13)


def test_rounding_in_b_counts_against_the_tolerance():
    path, b = [[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]], np.float32([0.1, 0.2, -0.3])
    assert dualkosz_solve(path, b, full_output=True)[1].converged
    with pytest.warns(ConvergenceWarning, match="rounding floor of b"):
        dualkosz_solve(path, b, rtol=1e-12)
