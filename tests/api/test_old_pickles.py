"""What a released version stored opens whole, and new pickles name public places."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from support import assert_close

import dualkosz_sparse
from dualkosz_sparse import DualKOSZ, FallbackWarning, factorized

pytestmark = pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) < "2.0.0", reason="they hold arrays of NumPy 2"
)
PATH, B = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]]), np.array([1.0, 0, -1])


@pytest.fixture(scope="module")
def old():
    """Made by the first release, from PATH and B."""
    file = Path(__file__).parents[1] / "data" / "results-format-1.pickle"
    return pickle.loads(file.read_bytes())


@pytest.mark.parametrize("is_stored_again", [False, True])
def test_results_of_format_1_open_whole(old, is_stored_again):
    old = pickle.loads(pickle.dumps(old)) if is_stored_again else old
    assert old["factorized"](B.astype(np.float32)).dtype == np.float32
    assert_close(old["factorized"](B), B, 1e-14)
    assert (old["info"].converged, old["info"].method) == (True, "multilevel")
    assert old["info"].certificate.max_error < 1e-14
    assert old["certificate"].max_error == pytest.approx(0.001)
    assert old["flow"].energy == pytest.approx(1)
    assert old["flow"].flow[0, 1] == pytest.approx(1)
    assert old["tree"].total_stretch == 2
    assert old["comparison"][old["run"].solver].status == "solved"
    assert old["run"].solver in str(old["comparison"])
    for problem in old["problems"]:
        assert type(problem) is getattr(dualkosz_sparse, type(problem).__name__)
        assert str(problem) == "text"
    for name, found in old["names"].items():
        assert found is getattr(dualkosz_sparse, name)


def test_what_the_second_release_stored_opens_whole():
    file = Path(__file__).parents[1] / "data" / "second-release-format-1.pickle"
    old = pickle.loads(file.read_bytes())
    for name in "solver", "updated", "recursive", "direct":
        assert_close(old[name].solve(B), B, 1e-12)
    assert old["updated"].__getstate__()["options"] == {"solves": 3}
    assert "gamma = 0.9" in repr(old["recursive"])
    assert_close(old["factorized"](B), B, 1e-14)
    assert_close(old["inverse"] @ B, B, 1e-14)
    assert_close(old["preconditioner"] @ B, B, 1e-14)
    assert_close(old["splu"].solve(B), B / 2, 1e-14)
    assert old["info"].converged and old["info"].certificate.max_error < 1e-14


def test_new_pickles_name_only_public_places(old):
    solver = DualKOSZ(PATH)
    stored = pickle.dumps([old, solver, solver.asinverse(), solver.aspreconditioner()])
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {word for word in words if "dualkosz_sparse" in word} == {"dualkosz_sparse"}


def test_a_factorization_that_fell_back_pickles():
    with pytest.warns(FallbackWarning):
        again = pickle.loads(pickle.dumps(factorized([[0, 3], [4, 0]])))
    assert_close(again([3, 4]), np.ones(2), 1e-14)
