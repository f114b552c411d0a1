"""The race judges every answer itself, and outlives its peers."""

import json

import numpy as np
import pytest
import scipy.sparse as sp

from dualkosz_sparse import UnbalancedSupplyWarning, compare, gallery

A = gallery.generate("grid2d-dirichlet", 400)
B = gallery.right_hand_side(A)
PEERS = """
import os, time
import numpy as np

def half(A, b):
    print("noise on standard output")
    return np.linalg.solve(A.toarray(), b) / 2

def nan(A, b):
    return b * np.nan

def fail(A, b):
    raise RuntimeError("no luck")

def crash(A, b):
    os._exit(9)

def hang(A, b):
    time.sleep(3600)
"""


@pytest.fixture
def own_peers(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(PEERS)
    monkeypatch.syspath_prepend(tmp_path)


def test_every_failure_gets_a_row(own_peers):
    names = [f"own:{name}" for name in ("half", "nan", "fail", "crash")]
    result = compare(A, B, peers=[*names, "absent:solve"], timeout=60)
    statuses = [run.status for run in result.runs]
    assert statuses == ["solved", "inexact", "inexact", "error", "crash", "error"]
    assert result["own:half"].residual == pytest.approx(0.5)
    assert result["own:half"].certificate.energy_error >= 0.5
    assert result["own:nan"].certificate is None
    for words in ("no luck", "exit code 9", "absent", "inexact"):
        assert words in str(result)
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_peer_that_hangs_is_stopped(own_peers):
    run = compare(A, B, peers=["own:hang"], timeout=0.2)["own:hang"]
    assert (run.status, run.time) == ("timeout", None)


def test_peers_solve_a_singular_system(tmp_path):
    pytest.importorskip("pyamg")
    pytest.importorskip("matplotlib")
    L = sp.block_diag([gallery.generate("grid2d", 400), gallery.generate("path", 50)])
    with pytest.warns(UnbalancedSupplyWarning):
        result = compare(L, np.arange(450.0), peers=["pyamg-rs", "spsolve"], timeout=60)
    for run in result.runs:
        assert run.status == "solved"
        assert run.residual < 1e-6 and run.certificate.energy_error < 1e-5
        assert (np.diff(run.history[:, 0]) >= 0).all()
    figure = result.plot(tmp_path / "race.png")
    assert len(figure.axes[0].get_legend().get_texts()) == 4  # and the goal


def test_our_own_failure_is_a_row_too():
    result = compare(1 - np.eye(3), [1, 0, 0], peers=["spsolve"], timeout=60)
    assert [run.status for run in result.runs] == ["error", "solved"]
    assert result["spsolve"].certificate is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"peers": ["amg"]}, "pyamg-rs"),
        ({"rtol": 0}, "rtol"),
        ({"timeout": -1}, "timeout"),
        ({"b": np.zeros(400)}, "nothing to race"),
        ({"b": np.ones((400, 2))}, "one vector"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        compare(A, **arguments)


def test_a_made_up_b_has_a_solution_where_null_vectors_are_hidden():
    rng, rows = np.random.default_rng(0), np.arange(4000)
    effects = [
        (np.ones(4000), (rows, rng.integers(k, size=4000))) for k in (400, 40, 8)
    ]
    X = sp.hstack([sp.csr_array(each) for each in effects])
    assert compare(X.T @ X, peers=[])["dualkosz"].status == "solved"
