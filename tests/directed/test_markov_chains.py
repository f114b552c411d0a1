"""Singular directed Laplacians against a pseudoinverse; stationary distributions."""

from fractions import Fraction
from functools import cache

import directed_systems
import numpy as np
import pytest
import scipy.sparse as sp
from digraphs import gaussian, grid_rates, laplacian_of, queue_rates, random_rates
from support import assert_close, diagonal

import dualkosz_sparse as dk
from dualkosz_sparse import dualkosz_solve, stationary_distribution
from dualkosz_sparse._directed import null_vectors
from dualkosz_sparse._graphs import state_reduction
from dualkosz_sparse._solve import costs


def leaking_into(rates, count, seed=0):
    """A transient graph, from which edges lead to `count` closed classes."""
    classes = [random_rates(k, 1 + k % 4, on_a_ring=True) for k in range(count)]
    inner = sp.block_diag([rates, *classes], "lil")
    rng, size = np.random.default_rng(seed), rates.shape[0]
    for _ in range(3 * count):
        inner[rng.integers(size), rng.integers(size, inner.shape[0])] = 1.5
    return sp.csr_array(inner)


CHAINS = {
    "one class": lambda: grid_rates(1296),
    "one class of rounded rates": lambda: random_rates(0, 1300, on_a_ring=True),
    "separate classes": lambda: sp.block_diag([grid_rates(k) for k in (4, 100, 1, 49)]),
    "transient states": lambda: leaking_into(grid_rates(1296), 1),
    "many classes": lambda: leaking_into(grid_rates(1296), 7),
    "many parts": lambda: random_rates(3, 400, 1.2),
    "a long queue": lambda: queue_rates(1250, 1, 2) + queue_rates(1250, 0, 1).T / 4,
}
FORMS = {
    "rows": lambda L: L,
    "columns": lambda L: -L.T,
    "scaled rows": lambda L: diagonal(1 + np.arange(L.shape[0]) % 3) @ L,
}


@cache
def singular_system(chain, form):
    A = sp.csr_array(FORMS[form](laplacian_of(sp.csr_array(CHAINS[chain]()))))
    return A, np.linalg.pinv(A.toarray(), 1e-11)


@pytest.mark.parametrize(
    ("chain", "form"),
    [(chain, form) for chain in CHAINS for form in ("rows", "columns")]
    + [("many classes", "scaled rows")],
)
def test_the_answer_is_the_pseudoinverses(chain, form):
    A, inverse = singular_system(chain, form)
    inconsistent = gaussian(A, 3)
    for solves in (0, 100):
        solver, b = dk.DualKOSZ(A, solves=solves), A @ inconsistent
        x, info = solver.solve(b, full_output=True)
        assert_close(x, inverse @ b, 1e-8)
        assert info.converged and info.certificate.max_error < 1e-3
        assert_close(solver.solve(b, rtol=1e-10), inverse @ b, 1e-5)
        with pytest.warns(dk.UnbalancedSupplyWarning) as caught:
            x, info = solver.solve(inconsistent[:, 0], full_output=True)
        assert len(caught) == 1 and not info.converged
        assert_close(x, inverse @ inconsistent[:, 0], 1e-8)
        misses = np.linalg.norm(inconsistent[:, 0] - A @ x)
        assert info.residual == pytest.approx(
            misses / np.linalg.norm(inconsistent[:, 0])
        )
    b = A.T @ inconsistent
    assert_close(dk.splu(A).solve(b, "T"), inverse.T @ b, 1e-8)


@pytest.mark.parametrize("is_rounded", [False, True])
@pytest.mark.parametrize("chain", ["separate classes", "many parts"])
def test_classes_that_a_scaling_hides(chain, is_rounded):
    L = laplacian_of(sp.csr_array(CHAINS[chain]()).ceil())
    scale = np.random.default_rng(0).uniform(1, 4, (2, L.shape[0]))
    left, right = map(diagonal, scale if is_rounded else np.ceil(scale))
    A = left @ L @ right
    b = A @ gaussian(A)
    assert_close(dualkosz_solve(A, b), np.linalg.pinv(A.toarray(), 1e-11) @ b, 1e-9)


def test_a_float32_chain_floats():
    rates = grid_rates(400)
    P = sp.csr_array(diagonal(1 / (rates @ np.ones(400))) @ rates)
    A = diagonal(np.ones(400)) - P
    b = A @ gaussian(A)
    x = dualkosz_solve(A.astype("f4"), b.astype("f4"))
    assert_close(x, np.linalg.pinv(A.toarray(), 1e-11) @ b, 1e-3)


def test_a_null_vector_as_b_gets_zero():
    with pytest.warns(dk.UnbalancedSupplyWarning) as caught:
        x = dualkosz_solve(laplacian_of(grid_rates(100)).T, np.ones(100))
    assert len(caught) == 1 and not x.any()


def test_singular_blocks_in_a_row_and_too_many_classes_are_refused(monkeypatch):
    L = laplacian_of(grid_rates(9))
    with pytest.raises(dk.UnsupportedMatrixError, match="leads to another"):
        dk.DualKOSZ(sp.bmat([[L, -sp.eye(9)], [None, L]]))
    monkeypatch.setattr(null_vectors, "MOST_VALUES", 300)
    with pytest.raises(dk.UnsupportedMatrixError, match="too many closed classes"):
        dk.DualKOSZ(laplacian_of(leaking_into(grid_rates(100), 7)))


def by_elimination(rates):
    """Grassmann, Taksar and Heyman's algorithm, dense."""
    W = rates.toarray()
    for k in range(len(W) - 1, 0, -1):
        W[:k, k] /= W[k, :k].sum()
        W[:k, :k] += np.outer(W[:k, k], W[k, :k])
    pi = np.ones(len(W))
    for k in range(1, len(W)):
        pi[k] = pi[:k] @ W[:k, k]
    return pi / pi.sum()


def transition_matrix(rates):
    return diagonal(np.ones(rates.shape[0])) - laplacian_of(rates) / (
        2 * rates.sum(1).max()
    )


def nearly_uncoupled(coupling):
    parts = [random_rates(k, 60, on_a_ring=True) for k in range(4)]
    links = sp.csr_array(
        ([1.0, 2, 3, 4], ([0, 70, 130, 190], [65, 125, 185, 5])), (240, 240)
    )
    return sp.csr_array(sp.block_diag(parts) + coupling * links)


@pytest.mark.parametrize("coupling", [1, 1e-14, 1e-100, 1e-250])
@pytest.mark.parametrize(
    "form", [transition_matrix, lambda rates: -laplacian_of(rates)]
)
def test_each_probability_is_right_however_weak_the_coupling(coupling, form):
    rates = nearly_uncoupled(coupling)
    pi = stationary_distribution(form(rates))
    assert np.abs(pi / by_elimination(rates) - 1).max() < 1e-12
    assert pi.shape == (240,) and pi.sum() == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize("order", ["plain", "reversed", "shuffled"])
@pytest.mark.parametrize("size", [990, 5000])
def test_probabilities_down_to_1e_300(size, order):
    states = {
        "plain": np.arange(size),
        "reversed": np.arange(size)[::-1],
        "shuffled": np.random.default_rng(0).permutation(size),
    }[order]
    pi = stationary_distribution(
        -laplacian_of(queue_rates(size, 1, 2))[states][:, states]
    )
    exact = 0.5 ** (states + 1.0)
    is_kept = exact > 1e-300
    assert np.abs(pi[is_kept] / exact[is_kept] - 1).max() < 1e-12
    assert (pi[~is_kept] <= 2e-300).all() and (pi >= 0).all()


def test_two_queues_have_the_product_form():
    line = queue_rates(150, 1, 8)
    pi = stationary_distribution(-laplacian_of(sp.csr_array(sp.kronsum(line, line))))
    exact = np.array([Fraction(7, 8 ** (k + 1)) for k in range(150)], float)
    assert np.abs(pi / np.outer(exact, exact).ravel() - 1).max() < 1e-11


def two_wells(height):
    """(the rates, π). π falls tenfold at each of `height` steps, and rises again."""
    falls = np.arange(2 * height - 1) < height
    up, down = np.where(falls, 0.05, 0.5), np.where(falls, 0.5, 0.05)
    depths = np.r_[np.arange(height), np.arange(height, 0, -1)]
    pi = np.array([float(Fraction(1, 10 ** int(depth))) for depth in depths])
    return sp.csr_array(sp.diags([up, down], [1, -1])), pi / pi.sum()


@pytest.mark.parametrize("height", [*range(300, 330, 3), 400, 3000])
def test_two_wells_behind_a_barrier_near_or_beyond_underflow(height):
    rates, exact = two_wells(height)
    pi = stationary_distribution(transition_matrix(rates))
    assert (np.abs(pi - exact) <= 1e-9 * exact.clip(1e-294)).all()


def test_wells_of_a_plane_have_the_product_form():
    (wells, along), line = two_wells(350), queue_rates(4, 1, 2)
    pi = stationary_distribution(-laplacian_of(sp.csr_array(sp.kronsum(line, wells))))
    exact = np.outer(along, np.array([8, 4, 2, 1]) / 15).ravel()
    assert (np.abs(pi - exact) <= 1e-9 * exact.clip(1e-294)).all()


def test_rates_over_hundreds_of_decades_against_rational_arithmetic():
    for seed in range(150):
        case = directed_systems.near_underflow(seed)
        assert directed_systems.judge_chain(case, seed) == ([], []), case.kind


def test_a_barrier_in_a_chain_too_large_for_wide_numbers_is_refused(monkeypatch):
    monkeypatch.setattr(state_reduction, "MOST_WORK", 1000)
    with pytest.raises(dk.UnsupportedMatrixError, match="too weakly"):
        stationary_distribution(transition_matrix(two_wells(400)[0]))


def test_where_no_factor_fits_it_iterates(monkeypatch):
    P = transition_matrix(grid_rates(8000, 3))
    exact = stationary_distribution(P)
    assert_close(exact @ P, exact, 1e-14)
    monkeypatch.setattr(costs, "MEMORY_BUDGET", 0)
    assert np.abs(stationary_distribution(P) / exact - 1).max() < 1e-10


def test_transient_states_get_zero():
    P = [[0.5, 0.5, 0, 0], [0, 0.2, 0.8, 0], [0, 0.4, 0.6, 0], [0.1, 0, 0, 0.9]]
    assert_close(stationary_distribution(P), np.array([0, 1, 2, 0]) / 3, 1e-15)
    assert stationary_distribution([[1, 0], [1, 0]]).tolist() == [1, 0]
    assert stationary_distribution([[0]]).tolist() == [1]
    assert stationary_distribution(np.roll(np.eye(4), 1, 0)).tolist() == [0.25] * 4


@pytest.mark.parametrize(
    ("P", "words"),
    [
        (np.eye(3), "3 closed classes"),
        ([[0.5, 0.2], [0.5, 0.8]], "row 0 sums to 0.7; its columns do"),
        ([[1.5, -0.5], [0.5, 0.5]], r"P\[0, 1\] is -0.5"),
        ([[0.5, 0.5], [1, -1]], "row 1"),
        ([[np.inf, 1], [1, -1]], "finite"),
        ([[np.nan, 1], [1, -1]], "finite"),
        (np.ones((2, 3)), "square"),
        (np.zeros((0, 0)), "no states"),
    ],
)
def test_what_is_no_chain_is_refused(P, words):
    with pytest.raises(ValueError, match=words):
        stationary_distribution(P)


SYSTEMS = {
    "grid": grid_rates(2500),
    "network": random_rates(0, 1500, on_a_ring=True),
    "short queue": queue_rates(30, 1, 3),
    "long queue": queue_rates(3000, 1, 2),
    "two queues": sp.csr_array(
        sp.kronsum(queue_rates(60, 1, 2), queue_rates(60, 2, 3))
    ),
}


@pytest.mark.parametrize("chain", SYSTEMS)
@pytest.mark.parametrize("row", [0, -1])
@pytest.mark.parametrize("solves", [0, 1])
def test_an_equation_replaced_by_ones(chain, row, solves):
    P = transition_matrix(SYSTEMS[chain])
    A, b = sp.lil_array(P.T - sp.eye(P.shape[0])), np.zeros(P.shape[0])
    A[[row]], b[row] = 1, 1
    assert_close(dualkosz_solve(A, b, solves=solves), stationary_distribution(P), 1e-9)


@pytest.mark.parametrize("chain", SYSTEMS)
def test_a_pinned_state(chain):
    Q = -laplacian_of(SYSTEMS[chain])
    A, b = sp.lil_array(Q.T), np.arange(Q.shape[0]) == 0
    A[[0]] = b
    pi, x = stationary_distribution(Q), dualkosz_solve(A, b)
    is_kept = pi > 1e-290
    assert np.abs(x[is_kept] / x.sum() / pi[is_kept] - 1).max() < 1e-8
    rest = dualkosz_solve(sp.csr_array(Q.T)[1:, 1:], -Q[[0], 1:].toarray().ravel())
    assert_close(rest, x[1:], 1e-10)


def test_a_laplacian_in_place_of_a_generator_gets_advice():
    with pytest.raises(ValueError, match="pass -P"):
        stationary_distribution([[1, -1], [-2, 2]])
