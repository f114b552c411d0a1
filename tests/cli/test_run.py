"""`dualkosz run` leaves a program its arguments, its output and its exit code."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import os, pickle, sys
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve
import neighbour

class Own: ...

pickle.dumps(Own())
A = sp.diags([-1.0, 2, -1], [-1, 0, 1], (999, 999), "csc")
print(__name__, os.path.isabs(__file__), sys.argv, spsolve(A, [1.0] * 999)[0].round(6))
if "fail" in sys.argv:
    raise KeyError("its own error")
sys.exit({"code": 7, "text": "its own words"}.get(sys.argv[-1]))
"""


def python(folder, *words):
    paths = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    return subprocess.run(
        [sys.executable, *words],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize(
    "words",
    [
        "tool/program.py --help -m -- --json",
        "tool/program.py code",
        "tool/program.py text",
        "tool/program.py fail",
        "-m program -h code",
    ],
)
def test_a_program_runs_as_under_python(tmp_path, words):
    (tmp_path / "tool").mkdir()
    (tmp_path / "tool/program.py").write_text(PROGRAM)
    (tmp_path / "tool/neighbour.py").touch()
    folder = tmp_path / "tool" if words.startswith("-m") else tmp_path
    plain = python(folder, *words.split())
    patched = python(folder, "-m", "dualkosz_sparse", "run", *words.split())
    assert (patched.stdout, patched.returncode) == (plain.stdout, plain.returncode)
    assert "499.5" in patched.stdout and plain.stderr in patched.stderr
    assert "program.py:11: solved" in patched.stderr


@pytest.mark.parametrize("words", ["", "-m", "--json x.py", "absent.py"])
def test_without_a_program(tmp_path, words):
    child = python(tmp_path, "-m", "dualkosz_sparse", "run", *words.split())
    assert (child.returncode, child.stderr.count("\n")) == (2, 1)
