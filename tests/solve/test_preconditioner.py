"""The preconditioner is one fixed, linear, symmetric, positive map."""

import importlib
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from relatives import normalised
from scipy.sparse.linalg import bicg, cg, lobpcg, minres
from support import (
    assert_close,
    cotangent_laplacian,
    problem,
    random_graph,
    reference_solution,
    residual,
    rough_grid,
)

from dualkosz_sparse import dualkosz_preconditioner, gallery

pytestmark = pytest.mark.usefixtures("iterative")
SMALL = {
    "singular": lambda: gallery.generate("grid2d", 900),
    "grounded": lambda: gallery.generate("grid3d-dirichlet", 1000),
    "rough": lambda: gallery.generate("grid2d-random", 900),
    "cotangent": lambda: cotangent_laplacian(900),
    "disconnected": lambda: random_graph(0, 900, degree=3, grounded=0.01),
    "two chunks": lambda: random_graph(0, 700, degree=80),
    "tree": lambda: gallery.generate("tree", 500),
    "empty": lambda: sp.csr_array((60, 60)),
}


def assert_symmetric_and_positive(A):
    dense = dualkosz_preconditioner(A) @ np.eye(A.shape[0])
    assert_close(dense, dense.T, 1e-10)
    assert np.linalg.eigvalsh(dense).min() > 0
    return dense


@pytest.mark.parametrize("kind", SMALL)
def test_whole_matrix_is_symmetric_positive_and_near_the_inverse(kind):
    A = SMALL[kind]()
    dense = assert_symmetric_and_positive(A)
    root = np.linalg.cholesky((dense + dense.T) / 2)
    spectrum = np.linalg.eigvalsh(root.T @ (A @ root))
    spectrum = spectrum[spectrum > 1e-9]
    assert len(spectrum) == np.linalg.matrix_rank(A.toarray(), hermitian=True)
    assert ((spectrum > 0.08) & (spectrum < 3)).all()


@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 200),
    degree=st.floats(0, 12),
    grounded=st.sampled_from([0, 0.02, 1]),
)
def test_symmetric_and_positive_on_random_graphs(seed, size, degree, grounded):
    assert_symmetric_and_positive(random_graph(seed, size, degree, 4, grounded))


@pytest.mark.parametrize("name", ["grid3d-random", "delaunay", "expander-weighted"])
def test_linear_and_symmetric_with_many_levels_and_chunks(name):
    A = gallery.generate(name, 80_000)
    M = dualkosz_preconditioner(A)
    u, v = np.random.default_rng(0).standard_normal((2, A.shape[0]))
    assert_close(M @ (3 * u - 0.7 * v), 3 * (M @ u) - 0.7 * (M @ v), 1e-11)
    scale = np.sqrt((u @ (M @ u)) * (v @ (M @ v)))
    assert abs(u @ (M @ v) - v @ (M @ u)) <= 1e-11 * scale


def test_fixed_across_calls_and_builds_even_after_nan():
    A, b = problem("percolation", 5001)
    before = np.hstack(np.random.get_state()[1:3])  # noqa: NPY002
    M = dualkosz_preconditioner(A)
    first = M @ b
    assert np.isnan(M @ np.full_like(b, np.nan)).any()
    assert np.array_equal(first, M @ b)
    assert np.array_equal(first, dualkosz_preconditioner(A) @ b)
    assert np.array_equal(before, np.hstack(np.random.get_state()[1:3]))  # noqa: NPY002


def test_shapes_orders_types_and_transposes():
    A = gallery.generate("grid2d", 400)
    M = dualkosz_preconditioner(A)
    block = np.random.default_rng(0).standard_normal((400, 3))
    original = block.copy()
    expected = np.column_stack([M.matvec(column) for column in block.T])
    for operator in (M, M.T, M.H):
        assert np.array_equal(operator.matmat(block), expected)
    assert np.array_equal(M.rmatvec(block[:, 0]), expected[:, 0])
    assert np.array_equal(M @ block[:, :1], expected[:, :1])
    assert_close(M @ np.asfortranarray(block, np.float32), expected, 1e-5)
    assert np.array_equal(M @ (1j * block), 1j * expected)
    assert np.array_equal(block, original)


@pytest.mark.parametrize("name", ["grid2d-random", "grid3d-dirichlet", "power-law"])
@pytest.mark.parametrize("krylov", [cg, minres, bicg])
def test_in_scipys_solvers(name, krylov):
    A, b = problem(name, 3000)
    # minres measures its residual against |A| |x|, and so needs a smaller rtol.
    rtol = 1e-13 if krylov is minres else 1e-8
    x, code = krylov(A, b, rtol=rtol, maxiter=45, M=dualkosz_preconditioner(A))
    assert code == 0
    assert residual(A, x, b) <= 1e-7
    assert_close(x, reference_solution(A, b), 1e-6)


@pytest.mark.parametrize("constrained", [False, True])
def test_in_lobpcg_on_a_singular_laplacian(constrained):
    A = gallery.generate("delaunay", 1200)
    start = np.random.default_rng(0).standard_normal((1200, 3))
    values, vectors = lobpcg(
        A,
        start,
        M=dualkosz_preconditioner(A),
        Y=np.ones((1200, 1)) if constrained else None,
        largest=False,
        tol=1e-7,
        maxiter=80,
    )
    assert_close(values, np.linalg.eigvalsh(A.toarray())[constrained:][:3], 1e-8)
    assert np.abs(A @ vectors - vectors * values).max() <= 1e-6


@pytest.mark.filterwarnings("ignore:Exited")
@pytest.mark.parametrize("decades", [6, 9, 10, 12])
@pytest.mark.parametrize("isolated", [0, 2])
def test_lobpcg_finds_every_zero_under_rough_weights(decades, isolated):
    A = sp.block_diag([rough_grid(30, decades), sp.csr_array((isolated, isolated))])
    start = np.random.default_rng(0).standard_normal((A.shape[0], 2 + isolated))
    M = dualkosz_preconditioner(A)
    values = lobpcg(A, start, M=M, largest=False, tol=1e-8, maxiter=100)[0]
    exact = np.linalg.eigvalsh(A.toarray())[: 2 + isolated]
    assert_close(np.sort(values), exact, 1e-3)


@pytest.mark.parametrize("signs", [(-1, -1), (-1, 1)])
@pytest.mark.parametrize("form", [lambda A: A, normalised])
def test_a_negated_singular_matrix_gets_a_positive_map(signs, form):
    A = sp.block_diag([sign * form(rough_grid(9, 1)) for sign in signs])
    dense = assert_symmetric_and_positive(A)
    M = dualkosz_preconditioner(A)
    assert_close(np.array([M @ unit for unit in np.eye(162)]), dense, 1e-10)


@pytest.mark.parametrize("seed", [149, 157])
def test_the_gain_of_null_vectors_does_not_upset_cg_near_the_rounding_floor(seed):
    A = gallery.generate("chimera", 30_000, seed)
    b = gallery.right_hand_side(A)
    x, code = cg(A, b, rtol=1e-9, maxiter=45, M=dualkosz_preconditioner(A))
    assert code == 0
    assert residual(A, x, b) <= 1e-7


def test_without_petsc4py_the_import_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    monkeypatch.delitem(sys.modules, "dualkosz_sparse.petsc", raising=False)
    with pytest.raises(ImportError, match="needs petsc4py: run pip install"):
        importlib.import_module("dualkosz_sparse.petsc")
