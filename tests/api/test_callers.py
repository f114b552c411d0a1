"""What SciPy's callers may do: error states, pools, batches, loops, other arrays."""

import pickle
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy
import scipy.io
import scipy.sparse as sp
from relatives import normalised, random_walk
from scipy.sparse.linalg import spsolve
from support import assert_close, diagonal, problem, with_halves_swapped

from dualkosz_sparse import (
    DualKOSZ,
    FallbackWarning,
    certify,
    dualkosz_preconditioner,
    dualkosz_solve,
    electrical_flow,
    factorized,
    gallery,
)

OPERATORS = {
    "preconditioner": dualkosz_preconditioner,
    "inverse": lambda A: DualKOSZ(A).asinverse(),
}


@pytest.mark.parametrize("kind", ["plain", "normalised", "walk", "float32"])
@pytest.mark.parametrize("size", [1000, 4000])
def test_raising_on_every_floating_point_error(kind, size):
    A = gallery.generate("path", size) + diagonal(np.ones(size))  # x underflows
    A = {"normalised": normalised(A), "walk": random_walk(A, 0.9)}.get(kind, A)
    dtype = np.float32 if kind == "float32" else float
    A, b, states = sp.csc_array(A, dtype=dtype), np.eye(1, size, dtype=dtype)[0], []
    with np.errstate(all="raise"):
        x, info = dualkosz_solve(
            A, b, full_output=True, callback=lambda _: states.append(np.geterr())
        )
        answers = [
            x,
            dualkosz_solve(A, b),
            pickle.loads(pickle.dumps(factorized(A)))(b),
        ]
        assert max(certify(A, x, b).max_error, info.certificate.max_error) < 1e-2
        if kind != "walk":
            answers.append(dualkosz_preconditioner(A) @ b)
        if kind == "plain":
            answers.append(electrical_flow(A, b).potentials)
    assert set(states[0].values()) == {"raise"}
    for answer in answers:
        assert_close(answer, spsolve(A, b), 1e-6)


@pytest.mark.parametrize("kind", OPERATORS)
def test_operators_pickle(kind):
    A, b = problem("grid2d-random", 12_000)
    operator = OPERATORS[kind](A)
    again = pickle.loads(pickle.dumps(operator))
    assert (again.shape, again.dtype) == (operator.shape, operator.dtype)
    assert np.array_equal(again @ b, operator @ b)
    assert np.array_equal(again.T @ b, operator @ b)


@pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.18.0", reason="batches are new"
)
@pytest.mark.parametrize("kind", OPERATORS)
@pytest.mark.parametrize("batch", [(9,), (2, 3), (1,), (0,)])
def test_batch_dimensions(kind, batch):
    operator = OPERATORS[kind](gallery.generate("grid2d-dirichlet", 9))
    dense = np.linalg.inv(gallery.generate("grid2d-dirichlet", 9).toarray())
    vectors = np.random.default_rng(0).standard_normal((*batch, 9))
    blocks = np.random.default_rng(1).standard_normal((*batch, 9, 2))
    for found in (operator.matvec(vectors), operator.rmatvec(vectors)):
        assert_close(found, vectors @ dense, 1e-12)
    for found in (operator @ blocks, operator.rmatmat(blocks)):
        assert_close(found, dense @ blocks, 1e-12)


@pytest.mark.parametrize("layout", ["coo", "gcxs", "dok"])
def test_pydata_sparse_arrays(layout):
    sparse = pytest.importorskip("sparse")
    A, b = problem("grid2d-dirichlet", 100)
    B = np.c_[b, 2 * b]
    theirs, x = sparse.COO.from_scipy_sparse(A).asformat(layout), spsolve(A, b)
    assert_close(dualkosz_solve(theirs, b), x, 1e-12)
    assert_close(factorized(theirs)(sparse.COO(b)), x, 1e-12)
    X = dualkosz_solve(theirs, sparse.COO(B).asformat(layout))
    assert type(X) is type(theirs)
    assert_close(X.todense(), np.c_[x, 2 * x], 1e-12)


@pytest.mark.parametrize("trouble", ["unbalanced", "short", "pivoting", "complex"])
def test_a_warning_in_a_time_loop_is_shown_once(trouble):
    L, b = problem("grid2d", 100)
    options = {"rtol": 1e-30} if trouble == "short" else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for step in np.linspace(1, 2, 5):
            A = step * L
            if trouble in ("pivoting", "complex"):
                A = with_halves_swapped(
                    A + (1j if trouble == "complex" else 1) * sp.eye(100)
                )
            supply = b + step * (trouble == "unbalanced")
            dualkosz_solve(A, supply, **options)
    (warning,) = (each.message for each in caught)
    if trouble == "unbalanced":
        assert warning.total == pytest.approx(100)
    elif trouble == "short":
        assert 0 < warning.residual < 1e-13
        assert warning.iterations > 0
    else:
        assert "A[" in warning.detail
    assert vars(pickle.loads(pickle.dumps(warning))) == vars(warning)


def test_a_sparse_b_with_many_columns_is_never_dense_whole():
    block = gallery.generate("grid2d-dirichlet", 9)
    A, b = sp.csc_array(sp.block_diag([block] * 300)), sp.identity(2700, format="csc")
    tracemalloc.start()
    try:
        x, info = dualkosz_solve(A, b, full_output=True)
        assert info.certificate.max_error < 1e-13
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 2700**2 / 2
    assert (type(x), x.nnz) == (sp.csc_array, 300 * 81)
    assert abs(A @ x - b).max() < 1e-14


def test_slabs_share_their_warnings_and_name_the_callers_columns():
    A, b = gallery.generate("path", 1000), sp.lil_array((1000, 1100))
    b[3, 600] = b[4, 1099] = 1
    with pytest.warns(UserWarning, match=r"b\[:, 600\]") as caught:
        dualkosz_solve(A, b)
    assert [each.message.columns for each in caught] == [[600, 1099]]
    with pytest.warns(FallbackWarning) as caught:
        x = dualkosz_solve(A := with_halves_swapped(A + sp.eye(1000)), b)
    assert len(caught) == 1
    assert abs(A @ x - b).max() < 1e-10
    b[5, 700] = np.nan
    with pytest.raises(ValueError, match=r"b\[5, 700\] is nan"):
        dualkosz_solve(A, b)


def test_reading_a_mat_file_imports_nothing_from_the_current_folder(tmp_path):
    scipy.io.savemat(tmp_path / "graph.mat", {"A": gallery.generate("path", 4)})
    for name in ("random", "pickle", "scipy"):
        (tmp_path / f"{name}.py").write_text("open('ran', 'w')")
    program = "import sys; from dualkosz_sparse._cli.main import main; sys.exit(main())"
    start = f"import sys; sys.path[:] = {[p for p in sys.path if p]!r}; {program}"
    words = ["solve", "graph.mat", "--source", "1", "--sink", "4"]
    subprocess.run([sys.executable, "-c", start, *words], cwd=tmp_path, check=True)
    assert not (tmp_path / "ran").exists()


def test_what_stands_for_a_graph_is_told_what_to_call():
    networkx = pytest.importorskip("networkx")
    for graph, advice in (
        (networkx.grid_2d_graph(1, 2), "networkx.laplacian_matrix"),
        ([("a", "b", 1.0)], "from_pandas_edgelist"),
        ("edges.csv", "read_graph"),
    ):
        with pytest.raises((TypeError, ValueError), match=advice):
            dualkosz_solve(graph, [1, -1])


def test_tol_is_told_its_name():
    with pytest.raises(TypeError, match="pass rtol"):
        dualkosz_solve([[1]], [1], tol=1e-8)
    with pytest.raises(TypeError, match="pass rtol"):
        DualKOSZ([[1]]).solve([1], tol=1e-8)
