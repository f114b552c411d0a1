"""The faster ways through: blocks, checked substitution, Jacobi and the arena."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support import (
    assert_close,
    diagonal,
    problem,
    random_graph,
    reference_solution,
    residual,
)

from dualkosz_sparse import (
    ConvergenceWarning,
    DualKOSZ,
    certify,
    dualkosz_solve,
    gallery,
)
from dualkosz_sparse._ext.core import arena
from dualkosz_sparse._multilevel import jacobi_first
from dualkosz_sparse._solve import planner


def columns_for(A, count):
    """Of very different sizes and difficulty, so that they finish apart."""
    block = np.column_stack([gallery.right_hand_side(A, seed) for seed in range(count)])
    block[:, 1] = A @ block[:, 1]
    block[:, 2] = 0
    return block * 10.0 ** (30 * np.arange(count) - 150)


@pytest.mark.parametrize("rtol", [1e-6, None])
@pytest.mark.parametrize("name", ["grid3d-random", "chimera", "percolation", "path"])
@pytest.mark.parametrize("solves", [0, 100])
def test_a_column_gets_the_same_bits_in_a_block(name, rtol, solves):
    A, _ = problem(name, 12_000)
    solver, block = DualKOSZ(A, solves=solves), columns_for(A, 13)
    alone = np.column_stack([solver.solve(column, rtol=rtol) for column in block.T])
    assert np.array_equal(solver.solve(block, rtol=rtol), alone)
    assert residual(A, alone[:, 5], block[:, 5]) <= 1e-6


def test_matmat_matches_matvec_and_keeps_nan_to_its_column():
    A, _ = problem("delaunay", 12_000)
    M, block = DualKOSZ(A, solves=0).aspreconditioner(), columns_for(A, 11)
    block[0, 0] = np.nan
    assert np.array_equal(
        (M @ block)[:, 1:], np.column_stack([M @ v for v in block.T[1:]])
    )


@given(
    seed=st.integers(0, 2**32),
    size=st.integers(2, 300),
    grounded=st.sampled_from([0, 0.1]),
)
def test_a_checked_substitution_agrees_with_refinement(seed, size, grounded):
    """A first guess sends the solve through refinement instead."""
    A = random_graph(seed, size, 2, 2, grounded, connected=True)
    b = gallery.right_hand_side(A, seed)
    x, info = dualkosz_solve(A, b, full_output=True)
    refined, more = dualkosz_solve(A, b, x0=0 * b, full_output=True)
    assert info.iterations == 1
    assert more.iterations > 1 or more.residual < 1e-15
    assert_close(x, refined, 1e-10)
    assert_close(x, reference_solution(A, b), 1e-9)


@pytest.fixture
def hierarchies(monkeypatch):
    built, build = [], planner.build_levels
    for module in (jacobi_first, planner):
        monkeypatch.setattr(
            module, "build_levels", lambda *a, **k: built.append(1) or build(*a, **k)
        )
    return built


@pytest.mark.parametrize(
    ("name", "builds"),
    [
        ("expander", 0),
        ("power-law", 0),
        ("clique-star", 0),
        ("expander-weighted", 0),
        ("grid3d", 1),
        ("small-world", 1),
    ],
)
def test_a_single_solve_builds_a_hierarchy_only_where_it_pays(
    hierarchies, name, builds
):
    A, b = problem(name, 8000 if name == "clique-star" else 20_000)
    x, info = dualkosz_solve(A, b, rtol=1e-8, full_output=True)
    assert len(hierarchies) == builds
    assert residual(A, x, b) <= 1e-8
    assert info.iterations <= 30


def expander_with_a_lattice(weight):
    """Most seeds land in the expander, but toggles alone cannot settle the lattice."""
    A = sp.block_diag(
        [problem("expander", 16_000)[0], problem("grid2d", 4900)[0]], "lil"
    )
    A[0, -1] = A[-1, 0] = -weight
    A[0, 0] += weight
    A[-1, -1] += weight
    return sp.csr_array(A)


def test_slow_jacobi_hands_over_to_a_hierarchy_midway(hierarchies):
    A, iterates = expander_with_a_lattice(1.0), []
    b = gallery.right_hand_side(A)
    x, info = dualkosz_solve(
        A, b, rtol=1e-8, callback=iterates.append, full_output=True
    )
    assert len(hierarchies) == 1
    assert info.iterations <= 45
    assert residual(A, x, b) <= 1e-8
    seen = [residual(A, iterate, b) for iterate in iterates]
    assert seen == pytest.approx(info.residuals[1:], rel=1e-3)
    assert_close(dualkosz_solve(A, b, rtol=1e-8), x, 1e-12)
    with pytest.warns(ConvergenceWarning, match="maxiter = 9"):
        assert dualkosz_solve(A, b, maxiter=9, full_output=True)[1].iterations == 9


def test_jacobi_leaves_the_hierarchy_enough_of_maxiter():
    A = problem("communities", 21_001)[0]
    b = A[:, [5]].toarray().ravel()
    assert residual(A, dualkosz_solve(A, b, rtol=1e-8, maxiter=70), b) <= 1e-8


@pytest.mark.parametrize("kind", ["floating", "barely grounded", "hidden lattice"])
def test_a_single_solve_on_an_expander_reaches_the_default_accuracy(kind):
    A = (
        expander_with_a_lattice(0.1)
        if "lattice" in kind
        else problem("expander", 20_000)[0]
    )
    if kind == "barely grounded":
        A = A + diagonal(np.r_[1e-6, np.zeros(19_999)])
    exact = np.random.default_rng(0).integers(-999, 1000, A.shape[0]) / 8
    exact[-4900:] = 7  # so that the lattice's error shows in no residual at first
    b = A @ exact
    x = dualkosz_solve(A, b)
    assert_close(x, DualKOSZ(A).solve(b), 1e-8)
    assert certify(A, x, b).energy_error < 1e-9


@given(st.lists(st.tuples(st.integers(0, 300_000), st.integers(0, 7)), max_size=30))
def test_the_arena_never_hands_out_memory_twice(requests):
    before, slots = arena.bytes_in_use(), {}
    for number, (count, slot) in enumerate(requests):
        array = arena.zeros(count)
        assert not array.any()
        array += number
        if number % 3 == 0:
            array = arena.shortened(array, count // (1 + slot))
        slots[slot] = (number, array[::-1])  # a view must keep its block alive
        del array
    assert all((array == number).all() for number, array in slots.values())
    slots.clear()
    assert arena.bytes_in_use() <= before


def test_a_full_arena_overflows_to_numpy():
    arrays = [arena.empty(3_000_000) for _ in range(7)]
    assert arrays[-1].base is None and arena.bytes_in_use() <= 2**27
    assert not any(np.may_share_memory(arrays[0], other) for other in arrays[1:])


def test_a_shortened_array_gives_its_tail_back():
    array, before = arena.full(1_000_000, 7, float), arena.bytes_in_use()
    in_arena = array.base is not None  # not so under the sanitizer
    array = arena.shortened(array, 100_000)
    assert array.tolist() == [7] * 100_000
    assert before - arena.bytes_in_use() > 7_000_000 or not in_arena


def test_a_paused_arena_hands_out_none_of_its_slab():
    before = arena.empty(100_000)
    with arena.paused():
        assert arena.empty(100_000).base is None
    assert (arena.empty(100_000).base is None) == (before.base is None)


@pytest.mark.parametrize("is_forced", [False, True])
def test_jacobi_does_not_hide_an_indefinite_matrix(monkeypatch, is_forced):
    if is_forced:  # past the guard that keeps it from such a matrix
        monkeypatch.setattr(planner, "suits_jacobi", lambda _: True)
    A, b = problem("expander", 2000)
    A = A - diagonal(5e-7 * A.diagonal())
    assert_close(dualkosz_solve(A, b + 1), np.linalg.solve(A.toarray(), b + 1), 1e-7)
