"""`update` reuses a structure while it serves, and answers for the new matrix."""

import pickle
from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp
from relatives import adjacency, random_walk
from scipy.sparse.csgraph import laplacian
from support import (
    assert_close,
    cotangent_laplacian,
    diagonal,
    problem,
    reference_solution,
    residual,
)

from dualkosz_sparse import DualKOSZ, gallery

SIZE = 15_000

pytestmark = pytest.mark.usefixtures("iterative")


def reweighted(A, decades, seed=0):
    upper = sp.triu(adjacency(A), 1, "csr")
    upper.data *= 10 ** np.random.default_rng(seed).uniform(0, decades, upper.nnz)
    ground = A @ np.ones(A.shape[0])
    ground[ground < 1e-9 * A.diagonal()] = 0
    return sp.csr_array(laplacian(upper + upper.T) + diagonal(ground))


def was_reused(solver):
    return solver._solver.plan.basis is not None


def iterations(solver, b):
    return solver.solve(b, rtol=1e-8, full_output=True)[1].iterations


@pytest.mark.parametrize(
    "name",
    ["grid2d-dirichlet", "grid3d-random", "delaunay", "knn", "small-world", "chimera"],
)
def test_a_mild_change_keeps_the_structure_and_the_iterations(name):
    A, b = problem(name, SIZE)
    solver = DualKOSZ(A)
    for seed in range(2):
        B = 1e3 * reweighted(A, 0.2, seed)
        solver.update(B)
        assert was_reused(solver)
        assert residual(B, solver.solve(b, rtol=1e-8), b) <= 1e-8
        assert iterations(solver, b) <= iterations(DualKOSZ(B), b) + 5


@pytest.mark.parametrize("name", ["grid2d", "delaunay", "grid3d-random", "power-law"])
def test_the_same_weights_give_the_same_preconditioner(name):
    A, b = problem(name, SIZE)
    solver = DualKOSZ(A)
    expected = solver.aspreconditioner() @ b
    solver.update(A)
    assert was_reused(solver)
    assert_close(solver.aspreconditioner() @ b, expected, 1e-5)


@pytest.mark.parametrize("change", ["everywhere", "one wall", "ground gone", "pattern"])
def test_a_deep_change_rebuilds(change):
    A, b = problem("grid2d", 120**2)
    old, new = A, reweighted(A, 6)
    if change == "one wall":
        upper = sp.triu(adjacency(A), 1).tocoo()
        upper.data[(upper.row % 120 == 60) & (upper.col == upper.row + 1)] = 1e-9
        new = laplacian(sp.csr_array(upper + upper.T))
    elif change == "ground gone":
        old, new = A + diagonal(np.full(len(b), 10.0)), A
    elif change == "pattern":
        new = gallery.generate("delaunay", len(b))
    solver = DualKOSZ(old)
    solver.update(new)
    assert not was_reused(solver)
    assert np.array_equal(solver.solve(b), DualKOSZ(new).solve(b))


def test_slow_drift_never_lets_the_iterations_run_away():
    A, b = problem("grid2d", SIZE)
    solver, reuses = DualKOSZ(A), []
    for step in range(12):
        A = reweighted(A, 0.4, step)
        solver.update(A)
        reuses.append(was_reused(solver))
        assert iterations(solver, b) <= 35
    assert 0 < sum(reuses) < len(reuses)


@pytest.mark.parametrize("name", ["grid2d", "grid2d-random", "communities"])
@pytest.mark.parametrize("factor", [0.003, 0.02, 0.05, 0.1, 0.3])
def test_a_local_change_costs_few_iterations(name, factor):
    A, b = problem(name, SIZE)
    near = np.arange(len(b)) < len(b) // 25
    held = diagonal(2.5 * near * A.diagonal())
    upper = sp.triu(adjacency(A), 1).tocoo()
    upper.data[near[upper.row] & (upper.col % 2 == 0)] *= factor
    cut = laplacian(sp.csr_array(upper + upper.T))
    for old, new in ((A + held, A + factor * held), (A, cut), (cut, A)):
        solver = DualKOSZ(old)
        solver.update(new)
        assert iterations(solver, b) <= 1.5 * iterations(DualKOSZ(new), b) + 3


def test_each_step_of_an_interior_point_method_costs_few_iterations():
    graph = gallery._grids.lattice(SIZE, 2)
    steps = gallery._barrier.barrier_steps(graph, np.random.default_rng(0))
    solver, b = DualKOSZ(graph.laplacian()), problem("grid2d", SIZE)[1]
    for step in islice(steps, 10):
        solver.update(A := step.laplacian())
        assert iterations(solver, b) <= 1.5 * iterations(DualKOSZ(A), b) + 3


def test_new_slivers_rebuild():
    A, b = problem("grid2d", SIZE)
    side = round(len(b) ** 0.5)
    mesh = sp.kron(*[sp.diags([1, 1, 1], [-1, 0, 1], (side, side), dtype=float)] * 2)
    A = laplacian(sp.csr_array(mesh))
    bend = sp.csr_array(([1.0, -2, 1], ([0] * 3, [500, 501, 500 + side])), (1, len(b)))
    solver = DualKOSZ(A)
    solver.update(A + 1e3 * bend.T @ bend)
    assert not was_reused(solver)


def test_a_component_may_start_or_stop_floating():
    A, b = problem("grid2d", SIZE)
    grounded, solver = A + diagonal(np.full(len(b), 1e-3)), DualKOSZ(A)
    for matrix in (grounded, A):
        solver.update(matrix)
        assert was_reused(solver)
        assert_close(solver.solve(b), reference_solution(matrix, b), 1e-9)


@pytest.mark.parametrize("kind", ["row-scaled", "cotangent", "toggle"])
def test_other_kinds_and_methods(kind):
    base = problem("delaunay", 200 if kind == "toggle" else SIZE)[0]
    base = cotangent_laplacian(SIZE) if kind == "cotangent" else base
    shift = diagonal(np.full(base.shape[0], 0.01))
    old, new = base + shift, base + 2 * shift
    if kind == "row-scaled":
        old, new = random_walk(base, 0.99), random_walk(reweighted(base, 0.1), 0.98)
    solver = DualKOSZ(old, method="toggle" if kind == "toggle" else "multilevel")
    solver.update(new)
    b = np.cos(np.arange(base.shape[0]))
    assert was_reused(solver) == (kind != "toggle")
    assert residual(new, solver.solve(b), b) < 1e-11


def test_a_failed_update_and_earlier_operators_keep_the_old_matrix():
    A, b = problem("grid2d-dirichlet", SIZE)
    solver = DualKOSZ(A)
    x, inverse = solver.solve(b), solver.asinverse()
    with pytest.raises(ValueError, match="must keep the shape"):
        solver.update(np.eye(3))
    with pytest.raises(ValueError, match="is nan"):
        solver.update(A * np.nan)
    assert np.array_equal(solver.solve(b), x)
    solver.update(2 * A)
    assert np.array_equal(inverse @ b, x)
    assert_close(solver.solve(b), x / 2, 1e-12)


def test_an_updated_solver_pickles_to_the_same_bits():
    A, b = problem("delaunay", SIZE)
    solver = DualKOSZ(A)
    for seed in range(3):
        solver.update(reweighted(A, 0.2, seed))
    assert was_reused(solver)
    assert np.array_equal(pickle.loads(pickle.dumps(solver)).solve(b), solver.solve(b))
