"""Matrices that are no Laplacians, and need no pivoting, through every interface."""

import pickle

import general_systems
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from support import assert_close, diagonal, problem

import dualkosz_sparse as dk
from dualkosz_sparse import DualKOSZ, UnsupportedMatrixError, dualkosz_solve, gallery
from dualkosz_sparse._direct import general
from dualkosz_sparse._solve import costs

FAMILIES = gallery.names(general=True)[len(gallery.names()) :]
GRID, ONE = gallery.generate("grid2d", 400), sp.identity(400)
B = np.random.default_rng(0).standard_normal(400)


def matern(kappa):
    return (kappa**2 * ONE + GRID) @ (kappa**2 * ONE + GRID)


def columns(size, count=11):
    parts = np.random.default_rng(1).standard_normal((2, size, count))
    return parts[0] + 1j * parts[1]


@pytest.mark.parametrize("size", [1, 30, 500])
@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_agrees_with_dense_algebra(name, size):
    A = gallery.generate(name, size)
    inverse, b = np.linalg.inv(A.toarray()), columns(A.shape[0])
    solver = pickle.loads(pickle.dumps(DualKOSZ(A)))
    for rhs in (b, b.real, b[:, 0], b[:, 1].real, b[:, :0]):
        x = solver.solve(rhs)
        assert x.dtype == np.result_type(A.dtype, rhs.dtype)
        assert_close(x, inverse @ rhs, 1e-9)
    factors = pickle.loads(pickle.dumps(dk.splu(A.tocsc())))
    assert_close(factors.solve(b, "T"), inverse.T @ b, 1e-9)
    assert_close(factors.solve(b[:, 0], "H"), inverse.conj().T @ b[:, 0], 1e-9)
    assert_close(solver.asinverse().H @ b, inverse.conj().T @ b, 1e-9)
    assert_close(solver.asinverse().T @ b, inverse.T @ b, 1e-9)
    assert solver.logdet() == pytest.approx(-np.linalg.slogdet(inverse)[1], 1e-9, 1e-9)
    assert_close(solver.inverse_diagonal(), inverse.diagonal(), 1e-8)


@pytest.mark.parametrize("name", FAMILIES)
def test_threads_and_blocks_change_no_bit(name, insistent_pool):
    A, b = problem(name, 4000 if "3d" in name else 12_000)
    x = dualkosz_solve(A, b, workers=1, fallback=False, method="direct")
    assert np.linalg.norm(b - A @ x) <= 1e-9 * np.linalg.norm(b)
    solver = DualKOSZ(A, workers=3, method="direct")
    assert np.array_equal(solver.solve(np.c_[b, -b, 0 * b]), np.c_[x, -x, 0 * x])


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_systems_with_exact_answers(first):
    loud = 0
    for seed in range(first, first + 50):
        case = general_systems.generate(seed, largest=600)
        faults, warned = general_systems.judge(case, seed)
        assert not faults, f"seed {seed}: {case.kind}"
        loud += bool(warned) and not case.is_singular
    assert loud <= 4  # refusing everything would pass too


def test_a_fit_survives_every_range_and_keeps_its_ordering():
    solver, structures = DualKOSZ(matern(1)), set()
    for kappa in (0.4, 0.3, 0.02):
        solver.update(Q := matern(kappa))
        structures.add(solver._solver.method.factor.structure)
        variances = np.linalg.inv(Q.toarray()).diagonal()
        assert_close(solver.inverse_diagonal(), variances, 1e-7)
    assert len(structures) == 1
    for A in (GRID + ONE, GRID + 1j * ONE, -matern(30)):
        solver.update(A)
        assert_close(solver.solve(B), np.linalg.solve(A.toarray(), B), 1e-12)


def test_an_ill_conditioned_block_is_refined_to_its_last_digits():
    A = gallery.generate("plate", 40_000)
    x = np.random.default_rng(0).integers(10**6, 10**6 + 9, (40_000, 4)) * 1.0
    assert_close(DualKOSZ(A).solve(A @ x), x, 1e-13)


@pytest.mark.parametrize("solves", [0, 100])
def test_units_that_differ_by_many_decades(solves):
    for seed in range(5):
        units = 2.0 ** np.random.default_rng(seed).integers(-30, 31, 400)
        A, x = diagonal(units) @ matern(0.5) @ diagonal(units), np.round(8 * B)
        found = DualKOSZ(A, solves=solves).solve(units * (matern(0.5) @ x))
        assert_close(found * units, x, 1e-9)


def test_a_small_pivot_does_not_spoil_the_inverse():
    rng = np.random.default_rng(0)
    for _ in range(20):
        A = rng.integers(-3, 4, (8, 8)) * 1.0
        A = A + A.T + np.diag(9 * rng.random(8))
        A[0, 0] = 1e-8
        assert_close(DualKOSZ(A).inverse_diagonal(), np.linalg.inv(A).diagonal(), 1e-7)


def test_nodes_are_found_in_any_numbering():
    A = gallery.generate("elasticity3d", 12_000)
    by_component = np.argsort(np.arange(A.shape[0]) % 3, kind="stable")
    for matrix in (A, A[by_component][:, by_component]):
        structure = DualKOSZ(matrix)._solver.method.factor.structure
        assert structure.values < 430 * A.shape[0]


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_single_precision_is_solved_as_stored(dtype):
    A = (matern(0.1) * (1 if dtype is np.float32 else 1 + 2j)).astype(dtype)
    x = dualkosz_solve(A, b := B.astype(np.float32))
    assert x.dtype == dtype
    assert_close(x, np.linalg.solve(A.toarray().astype(complex), b), 2e-7)


@pytest.mark.parametrize("unit", [1e-200, 1e200, 1e200j])
def test_extreme_units(unit):
    solver, inverse = DualKOSZ(unit * matern(1)), np.linalg.inv(matern(1).toarray())
    assert_close(unit * solver.solve(B), inverse @ B, 1e-12)
    assert_close(unit * solver.inverse_diagonal(), inverse.diagonal(), 1e-12)
    with pytest.raises(UnsupportedMatrixError, match="outside the range"):
        solver.solve(B / abs(unit))


def test_limits_guesses_and_callbacks():
    solver, seen = DualKOSZ(A := GRID + 0.1j * ONE), []
    x, info = solver.solve(B, x0=B, rtol=1e-8, callback=seen.append, full_output=True)
    assert info.converged and np.array_equal(seen, [x])
    assert max(info.residual, np.linalg.norm(B - A @ x) / np.linalg.norm(B)) < 1e-13
    with pytest.warns(dk.ConvergenceWarning, match="rounding floor"):
        assert_close(solver.solve(B, rtol=1e-30), x, 1e-12)
    with pytest.warns(dk.ConvergenceWarning, match="maxiter"):
        assert np.array_equal(solver.solve(B, x0=B, maxiter=0), B)


def test_fixed_values_and_infinite_diagonal_entries():
    A, free = matern(0.5), np.arange(5, 400)
    expected = np.r_[np.zeros(5), np.linalg.solve(A.toarray()[5:, 5:], B[free])]
    assert_close(dualkosz_solve(A, B, fixed=(range(5), 0)), expected, 1e-10)
    assert_close(dualkosz_solve(1j * A, 1j * B, fixed=(range(5), 0)), expected, 1e-10)
    held = A + diagonal(np.where(np.arange(400) < 5, np.inf, 0))
    assert_close(dualkosz_solve(held, B), expected, 1e-10)
    assert_close(dualkosz_solve(held + 1e-30j * ONE, B), expected, 1e-10)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ["plate", "magnetic"])
def test_the_preconditioner_is_positive(name, sign):
    A, b = problem(name, 900)
    assert_close(dk.dualkosz_preconditioner(sign * A) @ (A @ b), b, 1e-8)


def test_a_dominant_matrix_keeps_its_certificate():
    A = abs(problem("delaunay", 400)[0]) + ONE
    x, info = dualkosz_solve(A, B, full_output=True)
    error = abs(x - np.linalg.solve(A.toarray(), B)).max()
    assert error / 100 < info.certificate.max_error < 1e-10


def test_a_factor_that_cannot_fit(monkeypatch):
    monkeypatch.setattr(costs, "MEMORY", 1e5)
    monkeypatch.setattr(costs, "MEMORY_BUDGET", 1e4)
    monkeypatch.setattr(general, "Factor", None)  # no arithmetic may start
    for name in ("plate", "ac2d"):
        with pytest.raises(MemoryError, match="GiB"):
            dualkosz_solve(*problem(name, 4000))
    A, b = problem("elasticity3d", 4000)
    with dk.patch_scipy() as patch:
        sla.spsolve(*problem("plate", 4000))
    assert patch.passed_on == 1
    assert_close(dualkosz_solve(A, b), sla.spsolve(A, b), 1e-8)


@pytest.mark.parametrize(
    ("A", "cause"),
    [
        (np.kron(np.eye(70), 1 - np.eye(3)[::-1]), r"A\[1, 1\] is 0"),
        (1j * np.eye(2)[::-1], r"A\[0, 0\] is 0"),
        (
            sp.bmat([[1e-20 * ONE, ONE + GRID], [ONE + GRID, -1e-20 * ONE]]),
            "negligible",
        ),
        (np.kron(np.eye(40), [[1, 1, 2], [1, 1, 1], [2, 1, 1]]), "a pivot is zero"),
    ],
)
def test_a_failed_pivot_is_named_and_passed_on(A, cause):
    A = sp.csr_array(A)
    with pytest.raises(UnsupportedMatrixError, match=cause):
        DualKOSZ(A)
    with pytest.warns(dk.FallbackWarning, match="needs pivoting"):
        x = dk.factorized(A)(A @ np.arange(A.shape[0]))
    assert_close(x, np.arange(A.shape[0]), 1e-12)


def test_rows_that_sum_to_zero_in_single_precision_are_singular():
    with pytest.raises(UnsupportedMatrixError, match="singular"):
        DualKOSZ((GRID @ GRID / 3).astype(np.float32))


def test_graph_tools_refuse_them():
    with pytest.raises(UnsupportedMatrixError, match="a Laplacian"):
        dk.electrical_flow(matern(0.1), B)
    with pytest.raises(UnsupportedMatrixError, match="complex"):
        dk.effective_resistance(DualKOSZ(GRID + 1j * ONE))
    with pytest.raises(UnsupportedMatrixError, match="complex"):
        DualKOSZ(GRID + 1j * ONE, method="recursive")


@pytest.mark.parametrize("name", ["elasticity2d", "magnetic", "ac2d"])
def test_compare_races_them(name):
    result = dk.compare(gallery.generate(name, 300), peers=["spsolve"], timeout=60)
    assert [run.status for run in result.runs] == ["solved", "solved"]
    assert not result.directed and "spsolve" in str(result)


def test_a_triangular_matrix_fills_nothing_in():
    rng, size = np.random.default_rng(0), 20_000
    ends = np.sort(rng.integers(size, size=(2, 5 * size)), axis=0)
    A = sp.csr_array((1j * rng.choice([-1.0, 1], 5 * size), ends), (size, size))
    A, x = A + 9 * sp.identity(size), rng.standard_normal(size)
    solver = DualKOSZ(A)
    assert_close(solver.solve(A @ x), x, 1e-12)
    assert solver.logdet() == pytest.approx(np.log(abs(A.diagonal())).sum(), 1e-12)
    factors = solver._solver.method.factor.factors
    assert sum(factor.structure.values for factor in factors) <= size


@pytest.mark.parametrize("name", ["elasticity2d", "magnetic", "ac2d", "spatial-lag"])
def test_components_are_factored_in_stages(name):
    """Identity rows, two large blocks, and many small ones."""
    A = gallery.generate(name, 1400)
    held = 1.0 * (np.arange(A.shape[0]) % 50 == 0)
    A, small = diagonal(1 - held) @ A + diagonal(held), [[3, 1], [-2, 1.0]]
    A = sp.block_diag([A, A.T, *[small] * 20], "csr")
    A = A + sp.eye(A.shape[0], k=1450) / 99
    factors, dense, b = dk.splu(A), A.toarray(), columns(A.shape[0])
    assert type(factors._solver.method.factor).__name__ == "DirectedFactor"
    for trans, matrix in zip("NTH", (dense, dense.T, dense.conj().T), strict=True):
        assert_close(matrix @ factors.solve(b, trans), b, 1e-10)
    assert DualKOSZ(A).logdet() == pytest.approx(np.linalg.slogdet(dense)[1], 1e-10)


def test_an_ill_conditioned_block_does_not_hide_from_the_inversion():
    block = np.array([[1.7, 0.9], [0.9, 0.81 / 1.7 + 1e-13]]) * 2.0**50
    A = sp.block_diag([matern(1), block, matern(1), 1e3 * matern(1)])
    exact = general_systems.exact_logdet_and_diagonal(sp.csr_array(block))[1].diagonal()
    assert_close(DualKOSZ(A).inverse_diagonal()[400:402], exact.real, 1e-8)


def test_errors_of_many_blocks_add_up_in_the_determinant():
    block = np.outer(*[[203.1, 107.5, 2e-4]] * 2) + np.diag([0, 2.4e-5, 1])
    block /= np.linalg.det(block) ** (1 / 3)
    with pytest.raises(UnsupportedMatrixError, match="logdet cannot be verified"):
        DualKOSZ(sp.kron(sp.identity(20_000), block)).logdet()


def test_the_adjoint_of_a_nearly_hermitian_inverse():
    A = np.array([[1, 1], [1 + 2e-15 + 2e-15j, 1 + 1e-12]])
    inverse = general_systems.exact_logdet_and_diagonal(sp.csr_array(A))[1]
    assert_close(DualKOSZ(A).asinverse().H @ np.eye(2), inverse.conj().T, 1e-8)


def test_a_stall_on_a_nearly_singular_matrix_is_no_solution():
    case = general_systems.generate(5413)
    assert_close(DualKOSZ(case.A, solves=0).solve(case.b), case.x, 1e-8)
