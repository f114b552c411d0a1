"""No path reports a wrong answer as converged in silence."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from support import assert_close, laplacian, problem

from dualkosz_sparse import (
    ConvergenceWarning,
    DualKOSZ,
    FallbackWarning,
    NearlySingularWarning,
    UnsupportedMatrixError,
    dualkosz_solve,
)
from dualkosz_sparse._solve import analysis

NO_SOLUTION = [[1.5, -2, 1.5, -1], [-2, 6, -2, -1], [1.5, -2, 1.5, -1], [-1, -1, -1, 3]]


def observed(A, b, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        x, info = dualkosz_solve(A, b, full_output=True, **options)
    return x, info, {each.category for each in caught}


@pytest.mark.parametrize("is_bordered", [True, False])
def test_a_row_with_a_zero_on_the_diagonal_is_checked(monkeypatch, is_bordered):
    if not is_bordered:  # so that the factor meets the zero
        monkeypatch.setattr(analysis, "find_constraints", lambda _: None)
    A = [[3.0, -1, -1, -1], [-1, 3, -1, 0], [-1, -1, 1, 1], [-1, 0, 1, 0]]
    x, info, _ = observed(A, [0.0, 0, 1, 0])
    assert_close(x, np.array([1.5, 1, 1.5, 2]), 1e-12)
    assert info.converged and info.residual < 1e-14


@pytest.mark.parametrize("options", [{}, {"solves": 0}, {"method": "direct"}])
@pytest.mark.parametrize("miss", [1, 1e-3, 1e-6])
def test_a_system_with_no_solution_is_announced(options, miss):
    b = np.array(NO_SOLUTION) @ [1, 2, 3, 4] + [0, 0, miss, 0]
    _, info, warned = observed(NO_SOLUTION, b, **options)
    assert not info.converged and warned - {FallbackWarning}


def passage_times(height):
    """Over a barrier, for Metropolis's walk. The row sums are nothing but rounding."""
    rise = np.diff(height * (np.linspace(-1.5, 1, 400) ** 2 - 1) ** 2)
    up, down = np.minimum(1, np.exp(-rise)) / 2, np.minimum(1, np.exp(rise)) / 2
    A = sp.diags([-down, np.r_[up, 0] + np.r_[0, down], -up], [-1, 0, 1], format="csr")
    steps = np.zeros(400)  # from each state to the next
    for k in range(399):
        steps[k] = (1 + (down[k - 1] * steps[k - 1] if k else 0)) / up[k]
    return A[:-1, :-1], np.cumsum(steps[:399][::-1])[::-1]


def tridiagonal_solution(A, b):
    below, own, above = ([*map(Fraction, A.diagonal(k))] for k in (-1, 0, 1))
    x = [*map(Fraction, b)]
    for k in range(1, len(x)):
        multiplier = below[k - 1] / own[k - 1]
        own[k], x[k] = own[k] - multiplier * above[k - 1], x[k] - multiplier * x[k - 1]
    for k in reversed(range(len(x))):
        x[k] = (x[k] - (above[k] * x[k + 1] if k < len(above) else 0)) / own[k]
    return np.array(x, float)


@pytest.mark.parametrize("height", [5, 20, 28, 32, 36, 50, 80])
def test_a_passage_time_is_that_of_the_stored_matrix_or_is_refused(height):
    A, meant = passage_times(height)
    try:
        x, _, warned = observed(A, np.ones(399))
    except UnsupportedMatrixError:
        assert height > 28
        return
    assert (
        NearlySingularWarning in warned or np.abs(x - meant).max() < 0.02 * meant.max()
    )
    assert not warned or height > 20
    assert_close(x, tridiagonal_solution(A, np.ones(399)), 1e-6)


@pytest.mark.parametrize("solves", [0, 100])
@pytest.mark.parametrize("tie", [1e-9, 3e-15])
def test_a_cluster_whose_tie_is_lost_in_rounding_is_announced(solves, tie):
    """The cluster has no supply, so its error leaves no trace in the residual."""
    edges = sp.triu(problem("grid2d", 3600)[0], 1).tocoo()
    ends, found = (np.r_[edges.row, 0], np.r_[edges.col, 3600]), set()
    b = 1.0 * (np.arange(3601) == 3600)
    for seed in range(6):
        weights = np.random.default_rng(seed).uniform(1, 2, edges.nnz)
        A = laplacian(3601, *ends, np.r_[weights, tie], ground=b)
        x, _, warned = observed(A, b, solves=solves)
        assert warned or np.abs(x - 1).max() < 1e-3
        found |= warned
    assert (NearlySingularWarning in found) == bool(found) == (tie < 1e-9)


def test_a_rounded_float32_answer_has_converged_whatever_its_residual():
    A, steps = problem("path", 20_000)[0][1:, 1:], np.arange(19_999, 0, -1.0)
    x, info = DualKOSZ(A.astype("f4")).solve(np.ones(19_999, "f4"), full_output=True)
    assert_close(x, steps.cumsum(), 1e-7)
    assert info.converged and info.residual > 0.5


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_superlus_answer_is_judged_in_any_unit(unit):
    _, info, warned = observed([[1, 2, 3], [4, 5, 6], [7, 8, 9.0]], [unit, 0, 0])
    assert FallbackWarning in warned and not info.converged


def test_a_complex_answer_meets_atol_as_a_whole():
    A, b = problem("grid2d", 10_000)
    solver, b = DualKOSZ(A, solves=0), (1 + 1j) * b
    for atol in np.geomspace(1e-6, 1e-5, 12):
        assert np.linalg.norm(b - A @ solver.solve(b, atol=atol)) <= atol


def test_an_entry_that_underflows_on_its_way_out_counts_in_the_residual():
    with pytest.warns(ConvergenceWarning):
        dualkosz_solve(np.diag([1e200, 1]), [1e-200, 1e-200], rtol=1e-8)


def test_a_huge_null_vector_does_not_excuse_an_inconsistent_b():
    A = [
        [2, 1, 0, -1, 1, -1],
        [1, 1, 0, -1, 1, 0],
        [0, 0, 1, -1, 0, 0],
        [-1, -1, -1, 2, -1, 0],
        [1, 1, 0, -1, 2, 0],
        [-1, 0, 0, 0, 0, 1],
    ]
    b = [983041, 524288, 327680, -851968, 589824, -458752]
    with pytest.warns() as warned:
        _, info = dualkosz_solve(A, b, method="recursive", n0=2, full_output=True)
    assert not info.converged
    assert sp.linalg.MatrixRankWarning in {each.category for each in warned}
