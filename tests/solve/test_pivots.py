"""`logdet` and `inverse_diagonal`, against dense and many-digit answers."""

import math

import mpmath
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from relatives import (
    normalised,
    random_walk,
    scaled,
    with_diagonal,
    with_identity_rows,
    with_random_signs,
)
from support import cotangent_laplacian, diagonal, laplacian, random_graph, rough_grid

from dualkosz_sparse import (
    DualKOSZ,
    UnsupportedMatrixError,
    gallery,
)
from dualkosz_sparse._direct.method import Direct
from dualkosz_sparse._solve import costs, inverse_diagonal
from dualkosz_sparse._solve.bounds import read_system
from dualkosz_sparse._system.system import Kind

L = random_graph(0, 144, 4, 1, connected=True)
GROUNDED, RAMP = L + diagonal(np.arange(144) % 7 == 0), np.linspace(1, 3, 144)
SIGNS = (-1.0) ** (np.arange(144) % 3)


def directed(seed, degree, grounded):
    rng = np.random.default_rng(seed)
    W = (rng.random((90, 90)) < degree / 90) * rng.integers(1, 5, (90, 90))
    return sp.csr_array(np.diag(W.sum(axis=1) + grounded * rng.random(90)) - W)


KINDS = {  # with the count of zero eigenvalues
    "connected": (L, 1),
    "grounded": (GROUNDED, 0),
    "disconnected": (sp.block_diag([L, GROUNDED, [[0.0]], [[4.0]], 3 * L]), 3),
    "negated": (-L, 1),
    "huge": (1e200 * L, 1),
    "tiny": (1e-200 * GROUNDED, 0),
    "normalised": (normalised(L), 1),
    "random walk": (random_walk(L, 1.0), 1),
    "columns scaled": (scaled(np.ones(144), GROUNDED, RAMP), 0),
    "both scaled": (scaled(RAMP[::-1], L, RAMP), 1),
    "balanced signs": (scaled(SIGNS, L, SIGNS), 1),
    "unbalanced signs": (sp.block_diag([with_random_signs(L, 0.5), L]), 1),
    "identity rows": (with_identity_rows(L, [0, 9]), 0),
    "identity columns": (with_identity_rows(L, [0, 9]).T, 0),
    "cotangent": (cotangent_laplacian(144), 1),
    "float32": (gallery.generate("grid2d", 144).astype("f4"), 1),
    "thinned": (gallery.generate("tree", 1300), 1),
    "directed": (directed(0, 1.5, 1), 0),
    "directed, singular": (directed(1, 9, 0), 1),
    "directed, by columns": (-directed(1, 9, 0).T, 1),
    "closed classes": (directed(2, 1.5, 0), None),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"solves": 0}])
def test_each_kind_of_matrix(kind, options, monkeypatch):
    A, zeros = KINDS[kind]
    unit = abs(A).max()
    dense, solver = A.toarray().astype(float) / unit, DualKOSZ(A, **options)
    is_symmetric = np.array_equal(dense, dense.T)
    values = np.linalg.eigvalsh(dense) if is_symmetric else np.linalg.eigvals(dense)
    zeros = len(dense) - np.linalg.matrix_rank(dense) if zeros is None else zeros
    expected = np.log(np.sort(abs(values))[zeros:] * unit).sum()
    assert solver.logdet() == pytest.approx(expected, rel=1e-11)
    if read_system(A, 1).kind is not Kind.DIRECTED:  # then no row takes a solve
        monkeypatch.setattr(inverse_diagonal, "SECONDS_PER_NONZERO", 1e9)
    expected = np.linalg.pinv(dense, 1e-12, is_symmetric).diagonal()
    assert solver.inverse_diagonal() * unit == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("ground", [0, 2.0**-10])
def test_ten_decades_of_weight(seed, ground):
    rng, size = np.random.default_rng(seed), 40
    tails = np.r_[1:size, rng.integers(size - 1, size=20)]
    heads = np.r_[[rng.integers(k) for k in range(1, size)], tails[size - 1 :] + 1]
    weights = 2.0 ** rng.integers(-17, 18, len(tails))
    A = laplacian(size, tails, heads, weights, ground * (np.arange(size) == 3))
    with mpmath.workdps(60):
        shift = mpmath.mpf(ground == 0) / size  # moves the eigenvalue 0 to 1
        dense = mpmath.matrix(A.toarray().tolist()) + shift * mpmath.ones(size)
        logdet, inverse = float(mpmath.log(mpmath.det(dense))), dense**-1
        expected = [float(inverse[k, k] - shift) for k in range(size)]
    assert DualKOSZ(A).logdet() == pytest.approx(logdet, abs=1e-12)
    assert DualKOSZ(A).inverse_diagonal() == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize("leaf", [0, 999])
def test_a_weak_leaf_costs_no_digits_wherever_the_factor_is_rooted(leaf):
    weights = np.where(np.arange(999) == min(leaf, 998), 2.0**-34, 1.0)
    A = laplacian(1000, np.arange(999), np.arange(1, 1000), weights)
    places = np.r_[0, np.cumsum(1 / weights)]
    distances = abs(places[:, None] - places)
    expected = distances.mean(axis=1) - distances.mean() / 2
    assert DualKOSZ(A).inverse_diagonal() == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("method", ["multilevel", "direct", "recursive", "toggle"])
def test_spanning_trees_and_the_kirchhoff_index(method):
    graph = nx.petersen_graph()
    solver = DualKOSZ(nx.laplacian_matrix(graph), method=method)
    assert math.exp(solver.logdet()) / 10 == pytest.approx(2000)
    assert 10 * solver.inverse_diagonal().sum() == pytest.approx(33)


def test_they_follow_an_update():
    solver = DualKOSZ(GROUNDED)
    before = solver.logdet(), solver.inverse_diagonal()
    solver.update(2 * GROUNDED)
    assert solver.logdet() == pytest.approx(before[0] + 144 * math.log(2))
    assert solver.inverse_diagonal() == pytest.approx(before[1] / 2)


def test_the_smallest_cases_and_an_infinite_diagonal():
    assert (DualKOSZ([[0.0]]).logdet(), DualKOSZ(np.empty((0, 0))).logdet()) == (0, 0)
    assert DualKOSZ([[0.0]]).inverse_diagonal().tolist() == [0]
    assert DualKOSZ(np.empty((0, 0))).inverse_diagonal().shape == (0,)
    solver = DualKOSZ(with_diagonal(L, [0], np.inf))
    expected = np.r_[0, np.linalg.inv(L.toarray()[1:, 1:]).diagonal()]
    assert solver.logdet() == math.inf
    assert solver.inverse_diagonal() == pytest.approx(expected)


@pytest.mark.parametrize("solves", [0, 100])
def test_constraints(solves):
    A = sp.bmat([[L, np.ones((144, 1))], [np.ones((1, 144)), None]])
    solver, dense = DualKOSZ(A, solves=solves), A.toarray()
    assert solver.inverse_diagonal() == pytest.approx(np.linalg.inv(dense).diagonal())
    assert solver.logdet() == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-11)


@pytest.mark.parametrize("name", ["logdet", "inverse_diagonal"])
def test_a_factor_that_cannot_fit_is_refused_with_its_size(name, monkeypatch):
    solver = DualKOSZ(gallery.generate("grid3d", 8000), solves=0)
    monkeypatch.setattr(costs, "MEMORY", 2**20)
    with pytest.raises(MemoryError, match=r"factor needs over [\d.]+ GiB"):
        getattr(solver, name)()


def test_the_factor_of_another_matrix_is_caught():
    solver, expected = DualKOSZ(GROUNDED), np.linalg.inv(GROUNDED.toarray()).diagonal()
    other = DualKOSZ(1.001 * GROUNDED)._solver.method
    assert isinstance(other, Direct)
    solver._solver.method.factor = other.factor
    with pytest.raises(UnsupportedMatrixError, match="logdet cannot be verified"):
        solver.logdet()
    assert solver.inverse_diagonal() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("question", ["logdet", "inverse_diagonal"])
def test_a_doubtful_ground_is_refused(question):
    A = gallery.generate("grid2d", 900) - diagonal(2.0**-22 * (np.arange(900) == 40))
    with pytest.raises(UnsupportedMatrixError, match="rounding leaves open"):
        getattr(DualKOSZ(A.astype("f4")), question)()


@pytest.mark.filterwarnings("ignore::dualkosz_sparse.NearlySingularWarning")
@pytest.mark.parametrize("side", [3, 6, 12])
@pytest.mark.parametrize("decades", [0, 0.5])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("roundings", [2.5, 4, 10, 100])
@pytest.mark.parametrize("form", [lambda A: A, lambda A: -A])
def test_a_small_shift_counts_or_is_refused(side, decades, dtype, roundings, form):
    shift = roundings * float(np.finfo(dtype).eps) * sp.identity(side**2)
    A = form(rough_grid(side, decades) + shift).astype(dtype)
    # The lowest eigenvalue is the mean row sum, and it outweighs all the others.
    lowest = abs(math.fsum(A.data.tolist())) / side**2
    others = np.sort(np.abs(np.linalg.eigvalsh(A.toarray().astype(float))))[1:]
    try:
        solver = DualKOSZ(A)
        logdet, variances = solver.logdet(), solver.inverse_diagonal()
    except UnsupportedMatrixError as error:
        assert roundings < 100 and "rounding leaves open" in str(error)
    else:
        assert logdet == pytest.approx(np.log(lowest * others.prod()), abs=1e-3)
        assert np.abs(variances) == pytest.approx(1 / lowest / side**2, rel=1e-2)


def test_a_shift_of_two_roundings_in_a_normalised_laplacian_is_refused():
    A = normalised(rough_grid(10, 0.5), 2e-7).astype("f4")
    with pytest.raises(UnsupportedMatrixError, match="rounding leaves open"):
        DualKOSZ(A).inverse_diagonal()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("seed", range(12))
def test_the_rounding_of_a_singular_matrix_is_no_shift(dtype, seed):
    A = [
        rough_grid(3 + seed, 1, seed),
        0.1 * gallery.generate("grid2d", (3 + seed) ** 2),
        normalised(rough_grid(3 + seed, 1, seed)),
        cotangent_laplacian((3 + seed) ** 2),
    ][seed % 4]
    expected = np.log(np.linalg.eigvalsh(A.toarray())[1:]).sum()
    assert DualKOSZ(A.astype(dtype)).logdet() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("size", [5, 30, 60])
@pytest.mark.parametrize("question", ["logdet", "inverse_diagonal"])
def test_a_second_order_walk_is_refused(size, question):
    """It has a second null vector, which no row sum shows."""
    bends = sp.diags([1.0, -2.0, 1.0], [0, 1, 2], (size - 2, size))
    with pytest.raises(UnsupportedMatrixError):
        getattr(DualKOSZ(bends.T @ bends), question)()


def test_a_defective_zero_eigenvalue_is_refused():
    A = diagonal([1, 1, -1, -1]) @ laplacian(4, [0, 1, 2], [1, 2, 3], [1.0, 2, 3])
    directed = sp.csr_array([[2.0, -1, -1], [0, -1, 1], [-1, -1, 2]])
    for matrix in (A, directed):
        with pytest.raises(UnsupportedMatrixError, match="defective"):
            DualKOSZ(matrix).logdet()
