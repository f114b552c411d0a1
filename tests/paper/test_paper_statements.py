"""The paper's lemmas and theorems, checked by brute force on random weighted graphs."""

import math
from fractions import Fraction

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from support import assert_close, laplacian, random_graph

from dualkosz_sparse import TreeFlow
from dualkosz_sparse._ext.paper.dense import DenseFactor
from dualkosz_sparse._ext.paper.stretch import path_resistances
from dualkosz_sparse._ext.paper.treeflow import interaction_table
from dualkosz_sparse._paper.edges import EdgeList
from dualkosz_sparse._paper.kosz import CycleToggling
from dualkosz_sparse._paper.network import Network, piece_supplies
from dualkosz_sparse._paper.toggle import Batched, Toggle

seeds = st.integers(0, 2**32)


class Instance:
    """A connected graph with supplies and potentials, and the paper's definitions."""

    def __init__(self, seed, size=24, decades=3):
        self.rng = np.random.default_rng(seed)
        graph = twins.to_graph(random_graph(seed, size, 3, decades, connected=True))
        self.network = Network(graph)
        self.L = twins.to_matrix(self.network.graph).toarray()
        self.parent = self.network.tree.arrays()[0]
        self.edges = list(zip(*EdgeList.of(self.network.graph), strict=True))
        self.cuts = np.arange(1, size, dtype=np.int32)
        self.b, self.x = self.rng.standard_normal((2, size))
        self.b -= self.b.mean()

    def path_up(self, vertex):
        return [] if vertex < 0 else [vertex, *self.path_up(self.parent[vertex])]

    def indicator(self, cut):
        return np.array([cut in self.path_up(v) for v in range(len(self.b))], float)

    def resistance(self, cut):
        """r(e) of the cut's tree edge."""
        return -1 / self.L[cut, self.parent[cut]]

    def cut_resistance(self, cut):
        inside = self.indicator(cut)
        return 1 / math.fsum(w for i, j, w in self.edges if inside[i] != inside[j])

    def path_resistance(self, i, j):
        between = set(self.path_up(i)) ^ set(self.path_up(j))
        return math.fsum(map(self.resistance, between))

    def delta(self, cut):
        unmet = self.indicator(cut) @ (self.b - self.L @ self.x)
        return unmet * self.cut_resistance(cut)

    def dual(self, x):
        return self.b @ x - x @ self.L @ x / 2

    def tree_defined_flow(self, x):
        """Ohm's law off the tree, and on it whatever meets the supplies."""
        incidence = np.zeros((len(x), len(self.edges)))
        for k, (i, j, _) in enumerate(self.edges):
            incidence[[i, j], k] = 1, -1
        on_tree = np.array([self.parent[j] == i for i, j, _ in self.edges])
        flow = np.array([w * (x[i] - x[j]) for i, j, w in self.edges]) * ~on_tree
        rest = self.b - incidence @ flow
        flow[on_tree] = np.linalg.solve(incidence[1:, on_tree], rest[1:])
        return flow

    def energy(self, flow):
        return sum(f**2 / w for f, (_, _, w) in zip(flow, self.edges, strict=True)) / 2

    def toggled(self, cuts, algorithm=None):
        x = self.x.copy()
        algorithm = algorithm or Toggle(self.network)
        algorithm.toggle(np.array(cuts, np.int32), self.b, x)
        return x

    def gap(self):
        return self.network.tree.gap(self.network.residual(self.b, self.x))


@given(seeds, st.integers(1, 23))
def test_a_toggle_meets_its_supply_and_gains_delta_squared_over_2r(seed, cut):
    case = Instance(seed)
    x, delta = case.toggled([cut]), case.delta(cut)
    assert_close(x, case.x + delta * case.indicator(cut), 1e-11)
    gain = delta**2 / (2 * case.cut_resistance(cut))
    assert case.dual(x) - case.dual(case.x) == pytest.approx(gain, abs=1e-8)


@given(seeds)
def test_both_gap_formulas(seed):
    case = Instance(seed)
    flow, x = case.tree_defined_flow(case.x), case.x
    by_definition = case.energy(flow) - case.dual(x)
    by_edges = case.energy(flow - [w * (x[i] - x[j]) for i, j, w in case.edges])
    by_cuts = sum(
        case.resistance(cut) * (case.delta(cut) / case.cut_resistance(cut)) ** 2 / 2
        for cut in case.cuts
    )
    assert [by_edges, by_cuts, case.gap()] == pytest.approx([by_definition] * 3, 1e-9)


@given(seeds, st.sampled_from([0, 3, 40]))
def test_tau_is_the_total_stretch_over_any_range_of_weights(seed, decades):
    case = Instance(seed, decades=decades)
    paths = [case.path_resistance(i, j) for i, j, _ in case.edges]
    tails, heads, weights = EdgeList.of(case.network.graph)
    found = path_resistances(case.network.tree, tails, heads)
    assert found == pytest.approx(paths, rel=1e-13, abs=0)
    expected = [1 / case.cut_resistance(cut) for cut in case.cuts]
    assert case.network.conductances[1:] == pytest.approx(expected, rel=1e-13, abs=0)
    assert case.network.stretch == pytest.approx(weights @ paths, rel=1e-13)


@given(seeds)
def test_the_expected_gain_of_a_step_is_gap_over_tau(seed):
    case = Instance(seed)
    tau = case.network.stretch
    expected_gain = sum(
        case.resistance(cut)
        / case.cut_resistance(cut)
        / tau
        * (case.dual(case.toggled([cut])) - case.dual(case.x))
        for cut in case.cuts
    )
    assert expected_gain == pytest.approx(case.gap() / tau, rel=1e-8)


def test_cuts_are_sampled_in_proportion_to_r_over_cut_resistance():
    case, draws = Instance(0, decades=1), 200_000
    shares = np.array([case.resistance(c) / case.cut_resistance(c) for c in case.cuts])
    expected = draws * np.r_[0, shares / shares.sum()]
    counts = np.bincount(case.network.sample_cuts(draws, case.rng))
    assert (np.abs(counts - expected) <= 4.5 * np.sqrt(expected)).all()


@pytest.mark.parametrize("graph_seed", range(3))
@pytest.mark.parametrize("epsilon", [0.5, 1e-3])
def test_theorem_1_over_many_seeds(graph_seed, epsilon):
    case = Instance(graph_seed, decades=2)
    tau, exact = case.network.stretch, np.linalg.pinv(case.L) @ case.b
    errors, energies = [], []
    for seed in range(200):
        advance = Toggle(case.network).start(case.b, np.random.default_rng(seed))
        x = advance(math.ceil(tau * math.log(tau / epsilon)))
        errors.append((x - exact) @ case.L @ (x - exact))
        energies.append(case.energy(case.tree_defined_flow(x)))
    optimum = exact @ case.L @ exact
    assert 0 < np.mean(errors) <= epsilon / tau * optimum
    assert optimum / 2 <= np.mean(energies) <= (1 + epsilon) * optimum / 2


@given(seeds, st.integers(1, 30))
def test_a_contracted_solve_gains_at_least_as_much_as_its_toggles(seed, count):
    case = Instance(seed)
    cuts = case.network.sample_cuts(count, case.rng)
    contracted, _, piece_of = case.network.contract(cuts)
    supplies = piece_supplies(case.b - case.L @ case.x, piece_of, contracted.size)
    shifts = DenseFactor(contracted).potentials(supplies)
    gain = case.dual(case.x + shifts[piece_of]) - case.dual(case.x)
    energy = shifts @ (twins.to_matrix(contracted) @ shifts)
    assert gain == pytest.approx(energy / 2, abs=1e-7)
    assert gain >= case.dual(case.toggled(cuts)) - case.dual(case.x) - 1e-7


@given(seeds, st.sampled_from([1, 40]))
def test_every_entry_of_the_h_table_is_accurate(seed, decades):
    case = Instance(seed, size=12, decades=decades)
    inside = np.array([case.indicator(cut) for cut in range(12)], int).astype(object)
    exact = sum(
        Fraction(w) * np.outer(inside[:, i] - inside[:, j], inside[:, i] - inside[:, j])
        for i, j, w in case.edges
    )
    table = interaction_table(case.network.graph, case.network.tree)
    assert table == pytest.approx(exact.astype(float), rel=1e-13, abs=0)


@given(seeds, st.integers(1, 40))
def test_table_no_table_and_blocks_all_make_the_same_toggles(seed, block_size):
    case = Instance(seed)
    cuts, start = case.network.sample_cuts(60, case.rng), case.x.copy()
    results = [
        case.toggled(cuts, algorithm)
        for algorithm in (
            Toggle(case.network),
            Toggle(case.network, table_bytes=0),
            Batched(case.network, block_size=block_size),
        )
    ]
    for cut in cuts:
        case.x += case.delta(cut) * case.indicator(cut)
    assert not np.array_equal(case.x, start)
    for result in results:
        assert_close(result, case.x, 1e-9)


@given(seeds)
def test_cycle_toggles_against_recomputing_the_tree_flow_each_time(seed):
    case = Instance(seed, size=60)
    kosz = CycleToggling(case.network)
    found = kosz.start(case.b, np.random.default_rng(seed))(40)
    tree = laplacian(
        60, case.cuts, case.parent[1:], [1 / case.resistance(c) for c in case.cuts]
    ).toarray()
    flows, rest = np.zeros(len(kosz.tails)), case.b.copy()
    for edge in [*kosz.cycles.draw(40, np.random.default_rng(seed)), None]:
        x = np.r_[0, np.linalg.solve(tree[1:, 1:], rest[1:])]
        if edge is not None:
            i, j = kosz.tails[edge], kosz.heads[edge]
            own = -1 / case.L[i, j]
            amount = (x[i] - x[j] - own * flows[edge]) / (
                own + case.path_resistance(i, j)
            )
            flows[edge] += amount
            rest[[i, j]] += -amount, amount
    assert_close(found, x, 1e-8)
    assert kosz.decomposition.levels <= math.log2(60) + 2


@given(seeds, st.integers(1, 12), st.floats(0.02, 0.5))
def test_the_oumv_reduction_gives_boolean_products(seed, size, density):
    rng = np.random.default_rng(seed)
    matrix = rng.random((size, size)) < density
    rows, columns = np.nonzero(matrix)
    others = np.arange(1, 2 * size + 1)
    tails, heads = np.r_[1 + rows, 0 * others], np.r_[1 + size + columns, others]
    graph = laplacian(2 * size + 1, tails, heads, np.ones(len(tails)))
    flows = TreeFlow(graph, np.r_[-1, 0 * others])
    flows.addvalue(0, 1.0)
    for u, v in rng.random((size, 2, size)) < 0.3:
        for row in np.flatnonzero(u):
            flows.addvalue(1 + row, -1.0)
        product = any(flows.findflow(1 + size + j) < 0 for j in np.flatnonzero(v))
        assert product == matrix[np.ix_(u, v)].any()
        for row in np.flatnonzero(u):
            flows.addvalue(1 + row, 1.0)
