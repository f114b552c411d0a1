"""Threads change the speed and nothing else. Forks and Ctrl-C work."""

import os
import subprocess
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import problem, residual

from dualkosz_sparse import DualKOSZ, dualkosz_solve, gallery
from dualkosz_sparse._core import threads
from dualkosz_sparse._ext.core import thread_pool
from dualkosz_sparse._solve.bounds import read_system

needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")
needs_linux = pytest.mark.skipif(
    sys.platform != "linux", reason="counts threads in /proc"
)

PREAMBLE = """
import os, signal, threading, time

def count_threads(at_most=99):
    for _ in range(200):  # a thread that has ended takes a moment to leave the list
        if (count := len(os.listdir("/proc/self/task"))) > at_most:
            time.sleep(0.01)
    return count

import numpy as np
import dualkosz_sparse
from dualkosz_sparse import DualKOSZ, dualkosz_solve, gallery
A = gallery.generate("grid2d", 300_000)
b = gallery.right_hand_side(A)
"""


def run_script(script, preamble=PREAMBLE, **environment):
    """The time limit only turns a hang into a failure."""
    return subprocess.run(
        [sys.executable, "-c", preamble + script],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
        timeout=120,
        check=True,
    ).stdout.strip()


@pytest.mark.parametrize(
    "name", ["grid3d-random", "delaunay", "percolation", "power-law", "tree"]
)
def test_any_thread_count_gives_the_same_bits(name, insistent_pool):
    A, b = problem(name, 120_000)
    results = []
    for workers in (1, 2, 3, -1):
        before, solver = thread_pool.shared_seconds(), DualKOSZ(A, workers=workers)
        is_team = threads.thread_count(workers) > 1
        assert (thread_pool.shared_seconds() > before) == is_team
        x, info = solver.solve(b, rtol=1e-8, full_output=True)
        results.append(
            np.r_[x, solver.aspreconditioner() @ b, info.residuals].tobytes()
        )
    assert residual(A, x, b) <= 1e-8
    assert len(set(results)) == 1


@needs_linux
@pytest.mark.parametrize(
    ("setting", "workers", "expected"),
    [(1, None, 1), (3, None, 3), ("2,1", None, 2), (1, 2, 2), (3, 1, 1)],
)
def test_workers_and_the_environment_set_the_thread_count(setting, workers, expected):
    script = f"""
os.sched_getaffinity = lambda _: range(8)
dualkosz_sparse._core.threads._QUOTA = 8
before = len(os.listdir("/proc/self/task"))
DualKOSZ(A, workers={workers}).solve(b, rtol=0.1)
print(1 + len(os.listdir("/proc/self/task")) - before)
"""
    assert int(run_script(script, OMP_NUM_THREADS=str(setting))) == expected


def test_the_default_follows_affinity_quota_and_threadpoolctl(monkeypatch):
    threadpoolctl = pytest.importorskip("threadpoolctl", "3.2")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(threads._limit, "threads", None)
    monkeypatch.setattr(threads, "_QUOTA", 100)
    assert threads.thread_count(None) == 8
    monkeypatch.setattr(threads, "_QUOTA", 6)
    assert (threads.thread_count(None), threads.thread_count(-2)) == (6, 5)
    for api, expected in ((None, 3), ("openmp", 3), ("blas", 6)):
        with threadpoolctl.threadpool_limits(3, api):
            assert threads.thread_count(None) == expected
        assert threads.thread_count(None) == 6


def test_a_limit_from_threadpoolctl_holds_for_its_own_thread_alone():
    threadpoolctl = pytest.importorskip("threadpoolctl", "3.2")
    with ThreadPoolExecutor(1) as other:
        before = threads.thread_count(None)
        mine = threadpoolctl.threadpool_limits(1, "openmp")
        assert other.submit(threads.thread_count, None).result() == before
        theirs = other.submit(threadpoolctl.threadpool_limits, 1, "openmp").result()
        mine.restore_original_limits()
        other.submit(theirs.restore_original_limits).result()
    assert threads.thread_count(None) == before


@needs_posix
def test_workers_leave_a_blocked_signal_to_the_program():
    script = """
DualKOSZ(A, workers=2).solve(b, rtol=0.1)
assert dualkosz_sparse._ext.core.thread_pool.shared_seconds() > 0
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
os.kill(os.getpid(), signal.SIGTERM)
print(signal.sigwait([signal.SIGTERM]).name)
"""
    assert run_script(script, OPENBLAS_NUM_THREADS="1") == "SIGTERM"


@needs_posix
def test_a_child_needs_no_lock_that_a_solving_thread_held_at_the_fork():
    """The thread stops inside an attribute that is computed on first use."""
    script = """
import warnings
from dualkosz_sparse._system import system
inside, forked, equations = threading.Event(), threading.Event(), system.Equations

def pause(*arguments):
    if threading.current_thread() is solving:
        inside.set()
        forked.wait()
    return equations(*arguments)

system.Equations = pause
solving = threading.Thread(target=lambda: dualkosz_solve(A, b, rtol=0.1, solves=0))
solving.start()
inside.wait()
warnings.filterwarnings("ignore", ".*multi-threaded")  # as this program is
if os.fork() == 0:
    signal.alarm(30)
    dualkosz_solve(A, b, rtol=0.1, solves=0)
    os._exit(0)
forked.set()
print(os.wait()[1])
"""
    assert run_script(script) == "0"


def test_sixteen_cores_have_work_at_a_million_vertices():
    A = gallery.generate("path", 1_100_000)
    assert read_system(A, 1).graph.chunks >= 16


def test_many_callers_and_oversized_teams_share_the_pool(insistent_pool):
    A, b = problem("grid3d-random", 120_000)
    expected = DualKOSZ(A, solves=0, workers=1).aspreconditioner() @ b

    def apply(workers):
        M = DualKOSZ(A, solves=0, workers=workers).aspreconditioner()
        return all(np.array_equal(M @ b, expected) for _ in range(10))

    before = thread_pool.shared_seconds()
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(apply, [2, 64, 3, 1, 5, 4]))
    assert thread_pool.shared_seconds() > before


@pytest.mark.parametrize("solves", [0, 100])
def test_one_solver_serves_several_python_threads(solves):
    A = gallery.generate("delaunay", 20_000)
    supplies = [gallery.right_hand_side(A, seed) for seed in range(8)]
    solver = DualKOSZ(A, workers=1, solves=solves)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solver.solve, supplies))
    assert np.array_equal(together, [solver.solve(b) for b in supplies])


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="has a GIL")
def test_no_module_turns_the_gil_back_on():
    script = """
import importlib, pkgutil, sys
from dualkosz_sparse import _ext
for module in pkgutil.walk_packages(_ext.__path__, f"{_ext.__name__}."):
    if not module.name.endswith(("avx2", "avx512")):
        importlib.import_module(module.name)
print(sys._is_gil_enabled())
"""
    assert run_script(script) == "False"


@pytest.mark.parametrize("name", ["delaunay", "expander", "vortex2d"])
@pytest.mark.parametrize("solves", [0, 100])
def test_threads_that_start_together_on_a_new_solver(name, solves, insistent_pool):
    """They race for all that is built on first use, and for the arena."""
    (A, b), start = problem(name, 12_000), threading.Barrier(6)

    def use(solver):
        x, info = solver.solve(b, full_output=True)
        estimate = solver.aspreconditioner().T @ np.c_[b, x, b, x]
        bound = info.certificate.max_error if info.certificate else 0
        return np.r_[x, estimate.ravel(), bound, dualkosz_solve(A, b)].tobytes()

    def use_together(solver):
        start.wait()
        return use(solver)

    shared = DualKOSZ(A, solves=solves)
    with ThreadPoolExecutor(6) as pool:
        found = set(pool.map(use_together, [shared] * 12))
    assert found == {use(DualKOSZ(A, solves=solves))}


def test_a_system_with_no_affinity_call_counts_its_cores(monkeypatch):
    """As macOS and Windows are."""
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 12)
    assert threads.thread_count(-2) == 11


@needs_linux
def test_no_worker_is_left_for_a_fork_to_count():
    script = """
import os
from dualkosz_sparse._ext.core import thread_pool
thread_pool.insist(True)
counts = set()
for _ in range(3000):
    thread_pool.map_in_threads(abs, 4, 2)
    thread_pool.retire()
    counts.add(os.stat("/proc/self/task").st_nlink - 2)
print(*counts)
"""
    assert run_script(script, "", OPENBLAS_NUM_THREADS="1") == "1"


@needs_linux
def test_workers_end_before_a_fork_and_the_child_solves():
    script = """
from functools import partial
solver, cycle = DualKOSZ(A, workers=2), partial(dualkosz_solve, A, rtol=1e-6, workers=2)
x = solver.solve(b), cycle(b)
counts = [count_threads()]
child = os.fork()
counts.append(count_threads(at_most=1))
if child == 0:
    signal.alarm(60)
    os._exit(0 if np.array_equal(x, (solver.solve(b), cycle(b))) else 1)
print(os.wait()[1], *counts)
"""
    # From Python 3.12 on, a fork beside any other thread warns.
    environment = {"PYTHONWARNINGS": "error", "OPENBLAS_NUM_THREADS": "1"}
    assert run_script(script, **environment) == "0 2 1"


@needs_linux
@pytest.mark.parametrize("parent", ["nothing", "openmp", "solved", "solving"])
def test_no_order_of_fork_and_import_hangs_or_loses_the_threads(parent):
    script = f"""
import ctypes, os, signal, threading

def solve():
    from dualkosz_sparse import dualkosz_solve, gallery
    A = gallery.generate("grid3d", 60_000)
    b = gallery.right_hand_side(A)
    return abs(b - A @ dualkosz_solve(A, b, workers=2)).max() < 1e-10

def keep_solving():
    while solve() and not forked.is_set():
        started.set()

started, forked = threading.Event(), threading.Event()
if "{parent}" == "openmp":
    try:
        idle = ctypes.CDLL(None).getpid
        ctypes.CDLL("libgomp.so.1").GOMP_parallel(idle, None, 2, 0)
    except OSError:
        pass
elif "{parent}" == "solved":
    solve()
elif "{parent}" == "solving":
    threading.Thread(target=keep_solving).start()
    started.wait()
for _ in range(3):
    if os.fork() == 0:
        signal.alarm(60)
        os._exit(0 if solve() and len(os.listdir("/proc/self/task")) == 2 else 1)
    print(os.wait()[1], end="")
forked.set()
"""
    # Only a parent with threads of its own may be warned about the fork.
    has_threads = parent in ("openmp", "solving")
    filters = "error,ignore:This process" if has_threads else "error"
    environment = {"PYTHONWARNINGS": filters, "OPENBLAS_NUM_THREADS": "1"}
    assert run_script(script, "", **environment) == "000"


@needs_linux
def test_beside_blas_a_worker_changes_no_bits_and_no_other_threads_cores():
    script = """
from scipy.sparse.linalg import cg
others = {int(k): os.sched_getaffinity(int(k)) for k in os.listdir("/proc/self/task")}
found = [
    cg(A, b, M=DualKOSZ(A, solves=0, workers=workers).aspreconditioner(), maxiter=12)[0]
    for workers in (1, 2, 2)
]
print(np.array_equal(found[0], found[2]))
print(all(os.sched_getaffinity(task) == cores for task, cores in others.items()))
"""
    assert run_script(script, OPENBLAS_NUM_THREADS="2").split() == ["True", "True"]


@needs_posix
def test_ctrl_c_stops_the_compiled_iteration():
    script = """
from dualkosz_sparse._core.method import Goal
from dualkosz_sparse._ext.multilevel.cg import ConjugateGradients
from dualkosz_sparse._ext.multilevel.cycle import Cycle
from dualkosz_sparse._multilevel.iteration import SINGLE
top = DualKOSZ(A, solves=0)._solver.method.levels[0]
top.transfer = None  # sweeps alone need hundreds of iterations
iteration = ConjugateGradients(Cycle(top, top.length, SINGLE, 1), SINGLE)
iteration.start([b], [Goal(0, 0, 10_000)])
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
