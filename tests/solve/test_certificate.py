"""Certificates against exact rational answers; flows and effective resistances."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from support import (
    assert_close,
    cotangent_laplacian,
    diagonal,
    laplacian,
    problem,
    random_graph,
    reference_solution,
)

from dualkosz_sparse import (
    ConvergenceWarning,
    DualKOSZ,
    UnsupportedMatrixError,
    certify,
    dualkosz_solve,
    effective_resistance,
    electrical_flow,
    gallery,
)

pytestmark = pytest.mark.usefixtures("iterative")
exactly = np.vectorize(Fraction, otypes=[object])


def exact_solution(A, b):
    """(matrix, solution, floating components) in rationals."""
    system, matrix, supply = (
        DualKOSZ(A)._solver.system,
        exactly(A.toarray()),
        exactly(b),
    )
    floating = [
        np.flatnonzero(system.labels == c) for c in system.null_space.components
    ]
    for members in floating:
        matrix[members, members] -= matrix[members].sum(axis=1)
        supply[members] -= supply[members].sum() / len(members)
    rows = np.c_[matrix, supply]
    for k in range(len(b)):
        if rows[k, k]:  # the last vertex of a floating component stays at 0
            rows[k] /= rows[k, k]
            others = np.arange(len(b)) != k
            rows[others] -= np.outer(rows[others, k], rows[k])
    return matrix, rows[:, -1], floating


@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 10),
    decades=st.sampled_from([0, 3, 10]),
    grounded=st.sampled_from([0, 0.2, 1]),
    noise=st.sampled_from([0, 1e-14, 1e-8, 1e-2, 1, 1e4]),
    balanced=st.booleans(),
    unit=st.sampled_from([1, 1e-150]),
)
def test_never_below_the_true_error(
    seed, size, decades, grounded, noise, balanced, unit
):
    A, rng = random_graph(seed, size, 3, decades, grounded), np.random.default_rng(seed)
    b = unit * (gallery.right_hand_side(A, seed) if balanced else rng.normal(size=size))
    matrix, exact, floating = exact_solution(A, b)
    x = exact.astype(float)
    x += noise * np.abs(x).max() * rng.standard_normal(size)
    certificate, error = certify(A, x, b), exactly(x) - exact
    for members in floating:
        error[members] -= error[members].sum() / len(members)
    assert Fraction(certificate.max_error) >= np.abs(error).max()
    assert math.isfinite(certificate.energy_error) or not exact.any()
    if exact.any():
        ratio = (error @ matrix @ error) / (exact @ matrix @ exact)
        assert Fraction(certificate.energy_error) ** 2 >= ratio


def energy_norm(A, x):
    """Edge by edge, since x A x cancels on high-contrast graphs."""
    upper, ground = sp.triu(A, 1).tocoo(), A @ np.ones(len(x))
    ground[np.abs(ground) <= 1e-12 * A.diagonal()] = 0
    return np.sqrt(-upper.data @ (x[upper.row] - x[upper.col]) ** 2 + ground @ x**2)


@pytest.mark.parametrize("name", gallery.names())
def test_energy_error_is_tight_on_the_gallery(name):
    A, b = problem(name, 2500)
    exact = dualkosz_solve(A, b)
    assert certify(A, exact, b).energy_error <= 1e-9
    rough = dualkosz_solve(A, b + 1e-4 * gallery.right_hand_side(A, 1), rtol=1e-4)
    error = energy_norm(A, rough - exact) / energy_norm(A, exact)
    assert error <= certify(A, rough, b).energy_error <= 100 * error


def test_it_catches_what_a_small_residual_hides():
    grid = gallery.generate("grid2d", 100)
    A = sp.block_diag([gallery.generate("grid2d-dirichlet", 100), grid])
    A = A + laplacian(200, [99], [100], [2.0**-33])
    b, x = A @ np.ones(200), np.repeat([1.0, 0.0], 100)
    assert np.linalg.norm(b - A @ x) <= 1e-10 * np.linalg.norm(b)
    assert 1 <= certify(A, x, b).max_error <= 2


def test_info_certifies_the_x_returned_whatever_happens_to_it_later():
    A, b = problem("delaunay", 2000)
    B = np.c_[b, 5 * b[::-1]]
    X, info = dualkosz_solve(A, B, rtol=1e-5, full_output=True)
    expected = certify(A, X, B)
    assert expected.max_error == max(
        certify(A, X[:, k], B[:, k]).max_error for k in (0, 1)
    )
    X[:], B[:] = 0, 1
    assert pickle.loads(pickle.dumps(info)).certificate == info.certificate == expected


def test_zero_guesses_and_zero_supplies():
    A, b = problem("grid2d", 100)
    assert certify(A, 0 * b, b).energy_error == pytest.approx(1)
    assert certify(A, 0 * b, 0 * b).energy_error == 0
    assert certify(A, b, 0 * b).energy_error == math.inf


def test_slack_in_dominance_and_symmetry_is_accounted_for():
    A, b = problem("grid2d-dirichlet", 400)
    A.data *= 1 + 2e-7 * np.random.default_rng(0).uniform(-1, 1, A.nnz)
    exact = np.linalg.solve(A.toarray(), b)
    x = np.linalg.solve((A + A.T).toarray() / 2, b)
    assert np.abs(x - exact).max() <= certify(A, x, b).max_error <= 0.1


def test_where_no_bound_holds_certify_says_why():
    grid = gallery.generate("grid2d", 40_000)
    grid = grid - diagonal(np.r_[-1, np.full(39_999, 1.9e-6)])
    for A, why in (
        (cotangent_laplacian(400), r"A\[\d+, \d+\] has a negative weight"),
        (grid, "not diagonally dominant"),
    ):
        b = gallery.right_hand_side(A)
        x, info = dualkosz_solve(A, b, full_output=True)
        assert (info.converged, info.certificate) == (True, None)
        with pytest.raises(UnsupportedMatrixError, match=why):
            certify(A, x, b)


@pytest.mark.parametrize("grounded", [0, 0.01])
def test_a_rough_electrical_flow_still_meets_the_supplies(grounded):
    A = random_graph(0, 900, degree=4, grounded=grounded)
    b = gallery.right_hand_side(A)
    with pytest.warns(ConvergenceWarning):
        rough = electrical_flow(A, b, maxiter=1, workers=1)
    assert (rough.flow + rough.flow.T).count_nonzero() == 0
    assert_close(rough.flow @ np.ones(900) + rough.ground_flow, b, 1e-12)
    x, least = rough.potentials, b @ reference_solution(A, b) / 2
    assert rough.gap == pytest.approx(
        rough.energy - (b @ x - x @ (A @ x) / 2), rel=1e-7
    )
    assert rough.energy - rough.gap < least < rough.energy
    good = electrical_flow(A, b)
    assert good.energy == pytest.approx(least, rel=1e-10)
    assert good.gap <= 1e-18 * least
    i, j = good.flow.nonzero()
    ohm = -A.toarray()[i, j] * (good.potentials[i] - good.potentials[j])
    assert_close(good.flow.toarray()[i, j], ohm, 1e-9)


def test_effective_resistance_against_the_pseudoinverse():
    A = random_graph(3, 120, degree=1.6)
    pairs = np.r_[np.random.default_rng(0).integers(120, size=(60, 2)), [[4, 4]]]
    inverse, (i, j) = np.linalg.pinv(A.toarray(), 1e-12, hermitian=True), pairs.T
    labels = connected_components(A)[1]
    expected = inverse[i, i] + inverse[j, j] - 2 * inverse[i, j]
    expected[labels[i] != labels[j]] = np.inf
    assert 5 < np.isinf(expected).sum() < 55
    assert effective_resistance(A, pairs) == pytest.approx(expected, rel=1e-8)


def test_effective_resistance_through_the_ground_and_bad_pairs():
    A = diagonal([2, 4, 0])
    assert effective_resistance(A, [[0, 1], [2, 0]]).tolist() == [0.75, np.inf]
    assert effective_resistance(A, []).shape == (0,)
    with pytest.raises(ValueError, match=r"pairs\[0, 1\] is 3"):
        effective_resistance(A, [[0, 3]])
    with pytest.raises(ValueError, match="shape"):
        effective_resistance(A, [0, 1, 2])
    with pytest.raises(TypeError, match="integers"):
        effective_resistance(A, [[0.5, 1]])


def test_a_huge_offset_and_an_unbalanced_supply_do_not_flatter_x():
    certificate = certify([[1, -1], [-1, 1]], [2.0**52 + 1, 2.0**52], [1000.1, 999.9])
    assert certificate.energy_error >= 8.99  # the true drop is 0.1, and x has 1
