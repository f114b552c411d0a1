"""Threads change the speed and nothing else. Forks and Ctrl-C work."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import problem, residual

from dualkosz_sparse import DualKOSZ, gallery
from dualkosz_sparse._core import threads
from dualkosz_sparse._ext.core import machine

needs_openmp = pytest.mark.skipif(not machine.OPENMP, reason="built without OpenMP")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")

PREAMBLE = """
import os, signal, threading
import numpy as np
from dualkosz_sparse import DualKOSZ, dualkosz_solve, gallery
A = gallery.generate("grid2d", 300_000)
b = gallery.right_hand_side(A)
"""


def run_script(script, **environment):
    """The time limit only turns a hang into a failure."""
    return subprocess.run(
        [sys.executable, "-c", PREAMBLE + script],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
        timeout=120,
        check=True,
    ).stdout.strip()


@pytest.mark.parametrize(
    "name", ["grid3d-random", "delaunay", "percolation", "power-law", "tree"]
)
def test_any_thread_count_gives_the_same_bits(name):
    A, b = problem(name, 120_000)
    results = []
    for workers in (1, 2, 3, -1):
        solver = DualKOSZ(A, workers=workers)
        assert solver._solver.system.graph.chunks > 1
        x, info = solver.solve(b, rtol=1e-8, full_output=True)
        results.append(
            np.r_[x, solver.aspreconditioner() @ b, info.residuals].tobytes()
        )
    assert residual(A, x, b) <= 1e-8
    assert len(set(results)) == 1


@needs_openmp
@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
@pytest.mark.parametrize(
    ("setting", "workers", "expected"),
    [(1, None, 1), (3, None, 3), (1, 2, 2), (3, 1, 1)],
)
def test_workers_and_the_environment_set_the_thread_count(setting, workers, expected):
    script = f"""
before = len(os.listdir("/proc/self/task"))
DualKOSZ(A, workers={workers}).solve(b, rtol=0.1)
print(1 + len(os.listdir("/proc/self/task")) - before)
"""
    assert int(run_script(script, OMP_NUM_THREADS=str(setting))) == expected


@needs_openmp
def test_the_preconditioner_leaves_cores_to_blas(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 8)
    monkeypatch.setattr(machine, "max_threads", lambda: 6)
    for blas, expected in (("8", 1), ("5", 4), ("1", 6)):
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", blas)
        assert threads.thread_count(None, beside_blas=True) == expected
        assert threads.thread_count(3, beside_blas=True) == 3


def test_one_solver_serves_several_python_threads():
    A = gallery.generate("delaunay", 20_000)
    supplies = [gallery.right_hand_side(A, seed) for seed in range(8)]
    solver = DualKOSZ(A, workers=1)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solver.solve, supplies))
    assert np.array_equal(together, [solver.solve(b) for b in supplies])


@needs_posix
def test_a_forked_child_solves_without_hanging():
    script = """
from functools import partial
solver, cycle = DualKOSZ(A, workers=2), partial(dualkosz_solve, A, rtol=1e-6, workers=2)
x = solver.solve(b), cycle(b)
if os.fork() == 0:
    signal.alarm(60)
    os._exit(0 if np.array_equal(x, (solver.solve(b), cycle(b))) else 1)
print(os.wait()[1])
"""
    assert run_script(script, PYTHONWARNINGS="ignore") == "0"


@needs_posix
def test_ctrl_c_stops_the_compiled_iteration():
    script = """
from dualkosz_sparse._ext.multilevel.cg import ConjugateGradients
from dualkosz_sparse._ext.multilevel.cycle import Cycle
from dualkosz_sparse._multilevel.iteration import SINGLE
top = DualKOSZ(A, solves=0)._solver.method.levels[0]
top.transfer = None  # sweeps alone need hundreds of iterations
iteration = ConjugateGradients(Cycle(top, top.length, SINGLE, 1))
iteration.start([b], [(0, 0, 10_000, False)])
norms = np.zeros((10_000, 1))

def interrupt():
    while not norms[0, 0]:
        pass
    os.kill(os.getpid(), signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=interrupt).start()
try:
    iteration.advance(norms)
except KeyboardInterrupt:
    print("interrupted, finished:", iteration.finished)
"""
    assert run_script(script) == "interrupted, finished: False"
