"""Checks that are skipped where they could show nothing, and made everywhere else."""

import numpy as np
import pytest
import scipy.sparse as sp
from support import assert_close, laplacian, problem, reference_solution

from dualkosz_sparse import ConvergenceWarning, DualKOSZ, dualkosz_solve
from dualkosz_sparse._solve import conclusion
from dualkosz_sparse._solve.bounds import read_system

GROUNDED = sp.csr_array(problem("grid2d-random", 36)[0] + sp.identity(36))


def supplies(dtype, shape):
    real, imaginary = np.random.default_rng(0).standard_normal((2, *shape))
    return (real + 1j * imaginary if dtype in "FD" else real).astype(dtype)


@pytest.mark.parametrize("dtype", "fFD")
@pytest.mark.parametrize("shape", [(36,), (36, 1), (36, 2), (36, 19)])
def test_other_types_are_judged_in_the_kernel(dtype, shape, monkeypatch):
    monkeypatch.setattr(conclusion, "judge_again", None)
    A = sp.csr_array(problem("grid2d-dirichlet", 36)[0].astype(dtype.lower()))
    b = supplies(dtype, shape)
    x, info = DualKOSZ(A).solve(b, full_output=True)
    assert (x.dtype, x.shape) == (dtype, shape)
    wide = A.toarray().astype(float)
    assert_close(x, np.linalg.solve(wide, b.astype(complex)), 8 * np.finfo(dtype).eps)
    if dtype == "f":  # the residual is that of the rounded answer
        misses = np.linalg.norm(b - wide @ x, axis=0) / np.linalg.norm(b, axis=0)
        assert info.residual == pytest.approx(misses.max(), rel=1e-4)


@pytest.mark.parametrize("shape", [(36,), (36, 9)])
def test_a_tolerance_below_float32_rounding_warns(shape):
    with pytest.warns(ConvergenceWarning, match="rounding floor of float32"):
        dualkosz_solve(GROUNDED.astype("f"), supplies("f", shape), rtol=1e-10)


@pytest.mark.parametrize("scale", [1e-22, 1e22])
def test_an_answer_outside_float32_is_refused(scale):
    A, b = (GROUNDED / scale).astype("f"), supplies("f", (36, 9)) * np.float32(scale)
    with pytest.raises(ValueError, match="outside the range of float32"):
        dualkosz_solve(A, b)


@pytest.mark.parametrize(("tie", "is_weak"), [(1.0, False), (2.0**-32, True)])
def test_a_mesh_is_probed_only_if_a_cluster_hangs_on_weak_edges(tie, is_weak):
    mesh, size = problem("cotangent", 5000)[0], 10_000
    ends = np.array([[0, 1], [size // 2, size // 2 - 1]])
    A = sp.block_diag([mesh, mesh]) + laplacian(size, *ends, np.array([tie, 2.0**-40]))
    A = sp.csr_array(A)
    system = read_system(A, 1)
    assert system.stored.largest_weight > 1e10 * system.stored.smallest_weight
    assert system.may_hang_on_light_edges == is_weak
    if not is_weak:
        b = np.cos(np.arange(size))
        b -= b.mean()
        assert_close(dualkosz_solve(A, b, solves=0), reference_solution(A, b), 1e-8)
