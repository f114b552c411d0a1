"""`dualkosz run` leaves a program its arguments, its output and its exit code."""

import multiprocessing
import os
import py_compile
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
        env={k: v for k, v in os.environ.items() if "KMP" not in k}
        | {"PYTHONPATH": paths},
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


@pytest.mark.parametrize(
    "words", ["", "-m", "--json x.py", "absent.py", "--iterative", "--workers 0 x.py"]
)
def test_without_a_program(tmp_path, words):
    child = python(tmp_path, "-m", "dualkosz_sparse", "run", *words.split())
    assert (child.returncode, child.stderr.count("\n")) == (2, 1)


# As the `dualkosz` script does, with no current folder on the path.
AS_INSTALLED = (
    "import sys; del sys.path[0]; import dualkosz_sparse._cli.main as m; m.main()"
)
SETTLED_PROGRAM = """
import atexit, os, sys
print(sorted({"numpy", "csv", "dualkosz_sparse"} & set(sys.modules)))
print(sys.path, sorted(os.environ.items()))
os.environ["OMP_NUM_THREADS"] = "1"
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve
import statistics
print(statistics.OWN)

@atexit.register
def last():
    A = sp.diags([-1.0, 2, -1], [-1, 0, 1], (999, 999), "csc")
    print(spsolve(A, [1.0] * 999)[0].round(6), sys.modules["__main__"].last is last)
    threads = sys.modules.get("dualkosz_sparse._core.threads")
    assert not threads or threads.thread_count(None) == 1
"""


@pytest.mark.parametrize("words", ["program.py", "program.pyc", "-m program"])
def test_a_program_keeps_its_own_settings_modules_and_exit_functions(tmp_path, words):
    (tmp_path / "program.py").write_text(SETTLED_PROGRAM)
    py_compile.compile(tmp_path / "program.py", tmp_path / "program.pyc")
    (tmp_path / "statistics.py").write_text("OWN = 'its own module'")
    plain = python(tmp_path, *words.split())
    patched = python(tmp_path, "-c", AS_INSTALLED, "run", *words.split())
    assert "499.5 True" in plain.stdout and plain.stdout.startswith("[]")
    assert (patched.stdout, patched.returncode) == (plain.stdout, 0)
    assert patched.stderr.startswith("dualkosz solved 1 ")


@pytest.mark.parametrize("program", ["pass", "import dualkosz_sparse, scipy.linalg"])
def test_a_program_that_solves_nothing(tmp_path, program):
    (tmp_path / "program.py").write_text(program)
    child = python(tmp_path, "-m", "dualkosz_sparse", "run", "program.py")
    assert child.returncode == 0 and child.stderr.startswith("dualkosz solved 0 ")


POOL_PROGRAM = """
import multiprocessing, sys

def solve(size):
    import numpy as np, scipy.sparse as sp, scipy.sparse.linalg as sla
    A = sp.diags([-1.0, 2, -1], [-1, 0, 1], (size, size), "csc")
    sla.cg(A, np.ones(size))
    return float(sla.spsolve(A, np.ones(size))[0].round(6))

if __name__ == "__main__":
    way, is_parent_solving = sys.argv[1], sys.argv[2] == "yes"
    own = solve(999) if is_parent_solving else 499.5
    if way == "joblib":
        from joblib import Parallel, delayed
        print(own, Parallel(2)(delayed(solve)(size) for size in [1999] * 3))
    else:
        with multiprocessing.get_context(way).Pool(2) as pool:
            print(own, pool.map(solve, [1999] * 3))
"""


@pytest.mark.parametrize(
    ("way", "flags", "parent", "solved"),
    [
        ("spawn", "", "no", 3),
        ("spawn", "--iterative --workers 1", "yes", 8),
        ("forkserver", "--iterative", "no", 6),
        ("fork", "", "yes", 4),
        ("joblib", "", "yes", 4),
    ],
)
def test_children_are_patched_and_counted(
    tmp_path, monkeypatch, way, flags, parent, solved
):
    if way == "joblib":
        pytest.importorskip("joblib")
    elif way not in multiprocessing.get_all_start_methods():
        pytest.skip("this system lacks it")
    (tmp_path / "program.py").write_text(POOL_PROGRAM)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    words = *flags.split(), "program.py", way, parent
    child = python(tmp_path, "-m", "dualkosz_sparse", "run", *words)
    assert child.stdout == "499.5 [999.5, 999.5, 999.5]\n"
    assert child.stderr.startswith(f"dualkosz solved {solved} of")
    assert ("--iterative would take it" in child.stderr) == (not flags)
    assert not list(tmp_path.glob("dualkosz-*"))


DAEMON = """
import os, sys, numpy as np, scipy.sparse as sp
from scipy.sparse.linalg import spsolve
A = sp.csc_array([[2.0, -1], [-1, 2]])
if sys.argv[1] == "child" and os.fork():
    sys.exit(os.wait()[1])
spsolve(A, np.ones(2))
os.closerange(0, 64)
for k in range(8):
    os.write(os.open(f"result{k}", os.O_WRONLY | os.O_CREAT), b"mine" * 100)
spsolve(A, np.ones(2))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("who", ["child", "main"])
def test_no_tally_lands_in_the_files_of_a_daemon(tmp_path, monkeypatch, who):
    (tmp_path / "program.py").write_text(DAEMON)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    done = python(tmp_path, "-m", "dualkosz_sparse", "run", "program.py", who)
    assert {file.read_bytes() for file in tmp_path.glob("result*")} == {b"mine" * 100}
    assert done.stderr.startswith("dualkosz solved 2 of") == (who == "child")
