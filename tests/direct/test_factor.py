"""The factorisation, against its plain twin and SuperLU."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
import twins
from hypothesis import given
from hypothesis import strategies as st
from support import (
    assert_close,
    diagonal,
    laplacian,
    problem,
    random_graph,
    reference_solution,
    residual,
    superlu,
)

from dualkosz_sparse import DualKOSZ, dualkosz_solve, gallery
from dualkosz_sparse._direct import plan
from dualkosz_sparse._direct.low_degree import untouched
from dualkosz_sparse._direct.method import Direct
from dualkosz_sparse._direct.plan import Budget, plan_factor
from dualkosz_sparse._ext.direct.minimum_degree import Ordering
from dualkosz_sparse._solve import costs
from dualkosz_sparse._solve.bounds import read_system


def substitute(A, b, threads=1):
    graph, x = twins.to_graph(A), np.empty(len(b))
    method = Direct(untouched(graph), plan_factor(graph, Budget()), threads)
    method.solver(False, threads).apply([b], [x])
    return x, method.factor.structure


def with_hubs(A, count, seed):
    size = A.shape[0]
    heads = np.random.default_rng(seed).integers(count, size, (count, 4 * size)).ravel()
    tails = np.arange(count).repeat(4 * size)
    return A + laplacian(size, tails, heads, np.ones(len(heads)))


@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 260),
    degree=st.floats(0, 25),
    grounded=st.sampled_from([0, 0.02, 1]),
    hubs=st.sampled_from([0, 0, 3]),
)
def test_against_the_twin(seed, size, degree, grounded, hubs):
    A = random_graph(seed, size, degree, 4, grounded)
    A = with_hubs(A, hubs, seed) if size > hubs > 0 else A
    b = np.random.default_rng(seed).random(size)  # positive, so nothing cancels
    x, structure = substitute(A, b)
    assert sorted(structure.position) == list(range(size))
    assert x == pytest.approx(twins.gth_solve(A, b, structure.position), rel=1e-7)
    assert structure.values >= twins.fill_count(A, structure.position)


@pytest.mark.parametrize("name", ["grid2d", "grid3d", "delaunay", "power-law"])
def test_the_ordering_fills_no_more_than_superlus(name):
    A = gallery.generate(name, 4000)
    A = A + diagonal(np.ones(A.shape[0]))
    ordering = Ordering(twins.to_graph(A), np.inf, np.inf, np.inf)
    assert ordering.values <= 1.05 * (superlu(A).L.nnz - A.shape[0])


@pytest.mark.parametrize("limits", [(1e4, np.inf, np.inf), (np.inf, 1e5, np.inf)])
def test_the_ordering_stops_at_its_limits(limits):
    ordering = Ordering(twins.to_graph(gallery.generate("grid3d", 8000)), *limits)
    assert not ordering.is_complete
    assert 1 < max(ordering.values / limits[0], ordering.products / limits[1]) < 2


@pytest.mark.parametrize("name", gallery.names(negative_weights=True))
def test_every_family_with_the_same_bits_on_any_threads_and_in_blocks(
    name, insistent_pool
):
    A, b = problem(name, 2500 if "expander" in name or "clique" in name else 6000)
    x, info = dualkosz_solve(A, b, method="direct", workers=1, full_output=True)
    assert (info.method, info.converged) == ("direct", True)
    assert info.iterations <= 2
    assert_close(x, reference_solution(A, b), 1e-3 if name == "image" else 1e-6)
    block = np.column_stack([0 * b, b, *[-b] * 8, b])
    for workers in (2, 5):
        solver = DualKOSZ(A, method="direct", workers=workers)
        assert np.array_equal(solver.solve(b), x)
        assert np.array_equal(solver.solve(block)[:, [1, -1]], np.c_[x, x])


def test_a_sparse_supply_and_strided_arrays():
    A, b = problem("grid2d-dirichlet", 10_000)
    solver, units = DualKOSZ(A), np.eye(len(b), 9)[::-1]
    assert_close(solver.solve(units), reference_solution(A, units), 1e-12)
    assert np.array_equal(solver.solve(b.repeat(2)[::2]), solver.solve(b))


def test_blocks_tied_by_tiny_weights_need_no_refinement():
    grid, tie = gallery.generate("grid2d", 2500), 2.0**-34
    A = sp.csr_array(sp.block_diag([grid, grid])) + laplacian(5000, [0], [2500], [tie])
    b = np.zeros(5000)
    b[[0, 2500]] = 1, -1
    x = substitute(A, b)[0]
    assert_close(x - x.mean(), np.repeat([0.5 / tie, -0.5 / tie], 2500), 1e-14)


def test_an_answer_that_the_check_doubts_is_refined():
    A, x = problem("image", 5000)
    solver = DualKOSZ(A)
    assert solver.solve(x, full_output=True)[1].iterations == 1
    block = np.c_[x, A @ x, x]  # the second cancels across weak ties
    found, info = solver.solve(block, full_output=True)
    assert info.iterations > 1
    assert np.array_equal(found[:, 1], solver.solve(block[:, 1]))
    assert residual(A, found[:, 1], block[:, 1]) < 1e-14


def test_update_keeps_the_ordering_and_gives_a_fresh_solvers_bits(monkeypatch):
    (A, b), B = problem("grid2d", 10_000), gallery.generate("grid2d-random", 10_000)
    solver, expected = DualKOSZ(A), DualKOSZ(B).solve(b)
    monkeypatch.setattr(plan, "order", None)
    solver.update(B)
    assert np.array_equal(solver.solve(b), expected)


def test_a_factor_that_cannot_fit_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(costs, "MEMORY", 2**23)
    with pytest.raises(MemoryError, match=r"needs over 0\.0\d+ GiB"):
        DualKOSZ(gallery.generate("grid3d", 20_000), method="direct")


INTERRUPTED = """
import os, signal, threading
from dualkosz_sparse import DualKOSZ, gallery
from dualkosz_sparse._direct import factorization

make = factorization.Factor

def interrupted(*arguments):
    threading.Timer(0.02, os.kill, [os.getpid(), signal.SIGINT]).start()
    made.append(make(*arguments))

signal.signal(signal.SIGINT, signal.default_int_handler)
factorization.Factor, made = interrupted, []
try:
    DualKOSZ(gallery.generate("grid3d", 90_000), method="direct")
except KeyboardInterrupt as interrupt:
    trace = interrupt.__traceback__
    while trace.tb_next:
        trace = trace.tb_next
    print(len(made), os.path.basename(trace.tb_frame.f_code.co_filename))
"""
OUT_OF_MEMORY = """
import resource
import numpy as np
from dualkosz_sparse import dualkosz_solve, gallery

A = gallery.generate("grid3d", 50_000)
b = gallery.right_hand_side(A)
expected, ballast, causes = dualkosz_solve(A, b, method="direct"), [], set()
pages = int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 2**29, -1))
try:
    while True:
        ballast.append(np.empty(2**19))
except MemoryError:
    pass
while True:  # each try gets further
    del ballast[-4:]
    try:
        assert (dualkosz_solve(A, b, method="direct") == expected).all()
        break
    except MemoryError as error:
        causes.add(str(error))
        assert ballast
print(len(causes) > 0)
"""


def run(script):
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, text=True, timeout=120).strip()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_stops_the_factorisation():
    assert run(INTERRUPTED) == "0 factor.pyx"


@pytest.mark.skipif(
    sys.platform != "linux" or "asan" in os.environ.get("LD_PRELOAD", ""),
    reason="needs Linux's limit on address space, which AddressSanitizer exceeds",
)
def test_running_out_of_memory_is_a_memory_error():
    assert run(OUT_OF_MEMORY) == "True"


@pytest.mark.parametrize("hubs", [3, 47, 150])
def test_middling_hubs_cost_the_ordering_little_work_and_little_fill(hubs):
    size = 20_000
    chain, rng = np.arange(hubs, size), np.random.default_rng(0)
    heads = np.r_[rng.integers(hubs, size=len(chain)), chain[:-1]]
    A = laplacian(size, np.r_[chain, chain[1:]], heads, np.ones(len(heads)))
    assert Ordering(read_system(A, 1).graph, 20 * size, np.inf, 100 * size).is_complete
    solver, b = DualKOSZ(A), gallery.right_hand_side(A)
    assert "factored" in repr(solver)
    assert residual(A, solver.solve(b), b) < 1e-12
