"""SciPy's own tests: of spsolve with ours swapped in, and of cg and others patched."""

import subprocess
import sys
import warnings

import pytest

from dualkosz_sparse import dualkosz_solve

with warnings.catch_warnings():
    warnings.simplefilter(
        "ignore", pytest.PytestUnknownMarkWarning
    )  # SciPy's own marks
    from scipy.sparse.linalg._dsolve.tests import test_linsolve as scipys

DELIBERATE = "a singular matrix gets the least-squares answer here, and NaN in SciPy"


# Most of SciPy's matrices are no Laplacians.
@pytest.mark.filterwarnings("ignore::dualkosz_sparse.FallbackWarning")
class TestLinsolve(scipys.TestLinsolve):
    @pytest.fixture(autouse=True)
    def _swap(self, monkeypatch):
        monkeypatch.setattr(scipys, "spsolve", dualkosz_solve)

    @pytest.mark.skip(reason=DELIBERATE)
    def test_singular(self): ...

    @pytest.mark.skip(reason=DELIBERATE)
    def test_singular_gh_3312(self): ...

    def test_shape_compatibility(self, monkeypatch):
        """SciPy runs this only with UMFPACK, which we do not need for it."""
        monkeypatch.setattr(scipys, "use_solver", lambda **_: None)
        super().test_shape_compatibility()


UNDER_THE_PATCH = """
import sys, pytest
from dualkosz_sparse import patch_scipy
from dualkosz_sparse._patch import krylov, lobpcg

# SciPy's matrices are so small that we would never step in.
krylov.FIRST_LOOK = lobpcg.FIRST_LOOK = 1
krylov.MARGIN = lobpcg.OUR_WORK = krylov.SET_UP_WORK = krylov.SET_UP_ENTRIES = 0
tests = [f"_isolve.tests.test_{name}" for name in ("iterative", "minres", "lgmres")]
tests.append("_eigen.lobpcg.tests.test_lobpcg")
tests = [f"scipy.sparse.linalg.{name}" for name in tests]
with patch_scipy(iterative=True) as patch:
    failed = pytest.main(["-q", "-m", "not slow", "--tb=short", "--pyargs", *tests])
print(patch)
sys.exit(failed or patch.solved < 20)
"""


def test_scipys_iterative_solvers_pass_their_own_tests_under_the_patch(tmp_path):
    subprocess.run([sys.executable, "-c", UNDER_THE_PATCH], cwd=tmp_path, check=True)
