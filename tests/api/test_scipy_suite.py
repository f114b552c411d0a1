"""SciPy's own tests of spsolve, with ours swapped in."""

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
