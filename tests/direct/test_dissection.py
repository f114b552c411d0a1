"""Nested dissection: its separators, its counts, and the factors that it leads to."""

import numpy as np
import pytest
import scipy.sparse as sp
import twins
from hypothesis import given
from hypothesis import strategies as st
from support import assert_close, laplacian, problem, reference_solution

from dualkosz_sparse import DualKOSZ, effective_resistance, gallery
from dualkosz_sparse._direct.dissection import Dissection
from dualkosz_sparse._direct.fill import Size
from dualkosz_sparse._direct.low_degree import untouched
from dualkosz_sparse._direct.method import Direct
from dualkosz_sparse._direct.ordering import order
from dualkosz_sparse._direct.plan import FactorPlan
from dualkosz_sparse._ext.core.thread_pool import map_in_threads
from dualkosz_sparse._ext.direct.minimum_degree import Ordering
from dualkosz_sparse._ext.direct.structure import Structure


def graph_of(name, size):
    return twins.to_graph(gallery.generate(name, size))


def borders_by_sets(A, fronts):
    """The later vertices that each front, or a front below it, has as neighbours."""
    borders = [set() for _ in fronts.pivots]
    for tail, head in zip(*sp.csr_array(A).nonzero(), strict=True):
        borders[fronts.front_of[tail]].add(head)
    for front, parent in enumerate(fronts.parents):
        borders[front] = {v for v in borders[front] if fronts.front_of[v] > front}
        assert parent > front or (parent == -1 and not borders[front])
        assert all(fronts.front_of[v] >= parent for v in borders[front])
        borders[parent] |= borders[front]
    return [len(border) for border in borders]


@given(st.integers(0, 2**32), st.sampled_from([0.45, 0.6, 1]), st.integers(20, 45))
def test_a_lattice_with_missing_edges_is_counted_and_solved(seed, kept, side):
    """At the lowest fraction it falls apart, and many separators are empty."""
    rng, size = np.random.default_rng(seed), side**2
    edges = np.array(sp.triu(gallery.generate("grid2d", size), 1).nonzero())
    tails, heads = edges[:, rng.random(edges.shape[1]) < kept]
    A = laplacian(size, tails, heads, rng.uniform(1, 2, len(tails))) + sp.eye(size)
    graph, x = twins.to_graph(sp.csr_array(A)), rng.standard_normal(size)
    if (dissection := Dissection.of(graph, 2)) is None:
        assert kept < 1
        return
    fronts, counted = dissection.order(Size(), np.inf, 2)
    assert list(fronts.pivots) == list(np.bincount(fronts.front_of))
    assert list(fronts.borders) == borders_by_sets(A, fronts)
    plan = FactorPlan(graph, Structure(graph, *fronts, True), counted)
    found = np.empty(size)
    Direct(untouched(graph), plan, 2).solver(False, 2).apply([A @ x], [found])
    assert_close(found, x, 1e-13)


@pytest.mark.parametrize(("name", "most"), [("grid3d", 0.6), ("knn", 0.75)])
def test_it_saves_arithmetic_in_three_dimensions(name, most):
    graph = graph_of(name, 27_000)
    by_minimum_fill = Ordering(graph, np.inf, np.inf, np.inf)
    assert order(graph, Size(), np.inf, 2)[1].products < most * by_minimum_fill.products


def test_the_order_depends_on_neither_weights_nor_threads(insistent_pool):
    smooth, rough = graph_of("grid3d", 15_000), graph_of("grid3d-random", 15_000)
    alone, _ = order(smooth, Size(), np.inf, 1)
    shared, _ = order(rough, Size(), np.inf, 3)
    assert all(map(np.array_equal, alone, shared))


def test_a_limit_stops_it_with_a_lower_bound():
    graph = graph_of("grid3d", 15_000)
    whole = order(graph, Size(), np.inf, 2)[1]
    for fraction in (0.05, 0.95):  # within the separators, and within the parts
        fronts, size = order(graph, Size(fraction * whole.values), np.inf, 2)
        assert fronts is None
        assert fraction * whole.values < size.values <= whole.values


def test_an_expander_is_not_dissected():
    assert Dissection.of(graph_of("expander", 6000), 2) is None


def test_floating_components_and_resistances():
    A = sp.csr_array(sp.block_diag([problem("grid3d", n)[0] for n in (8000, 1000, 27)]))
    b, solver = gallery.right_hand_side(A), DualKOSZ(A, method="direct")
    assert_close(solver.solve(b), reference_solution(A, b), 1e-9)
    foster = -A.multiply(effective_resistance(solver)).sum() / 2
    assert foster == pytest.approx(len(b) - 3, rel=1e-11)


def test_a_large_scattered_mesh_is_renumbered_and_solved():
    A, b = problem("delaunay", 81_000)
    x, info = DualKOSZ(A, method="direct").solve(b, full_output=True)
    assert info.iterations == 1
    assert_close(x, DualKOSZ(A, solves=0).solve(b), 1e-9)


def test_an_error_in_a_thread_reaches_the_caller(insistent_pool):
    assert map_in_threads(lambda k: k * k, 9, 3) == [k * k for k in range(9)]
    with pytest.raises(ZeroDivisionError):
        map_in_threads(lambda k: 1 / (k - 5), 9, 3)


def test_cliques_are_left_to_minimum_fill(monkeypatch):
    monkeypatch.setattr(Dissection, "of", None)
    graph = graph_of("clique-star", 6000)
    assert order(graph, Size(), np.inf, 2)[1].values < 0.51 * graph.entries
