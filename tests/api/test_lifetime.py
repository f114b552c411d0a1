"""A solver over its life: pickles, `factorized`, limits and memory."""

import copy
import gc
import pickle
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from relatives import normalised, random_walk, with_diagonal, with_random_signs
from scipy.sparse.linalg import spsolve
from support import assert_close, diagonal, problem, with_halves_swapped

from dualkosz_sparse import (
    DualKOSZ,
    FallbackWarning,
    dualkosz_solve,
    factorized,
)
from dualkosz_sparse._ext.core import arena

VARIANTS = {
    "singular": lambda A: A,
    "float32": lambda A: A.astype(np.float32),
    "tiny": lambda A: A * 1e-200,
    "normalised": lambda A: normalised(A, 0.01),
    "random-walk": lambda A: random_walk(A, 0.9).T,
    "signed": lambda A: with_random_signs(A, 0.5),
    "infinite": lambda A: with_diagonal(A, [3], np.inf),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_pickle_rebuilds_to_the_same_bits(variant):
    A, b = problem("grid2d-random", 12_000)
    solver = DualKOSZ(VARIANTS[variant](A))
    b = b.astype(np.float32 if variant == "float32" else float)
    x, again = solver.solve(b), pickle.loads(pickle.dumps(solver)).solve(b)
    assert x.dtype == again.dtype
    assert np.array_equal(x, again)


def test_a_pickle_keeps_the_method_its_options_and_a_generators_draw():
    A, b = problem("grid2d", 200)
    solver = DualKOSZ(A, method="batched", rng=np.random.default_rng(), block_size=7)
    for again in (pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver)):
        assert repr(again) == repr(solver)
        assert np.array_equal(again.solve(b, rtol=1e-3), solver.solve(b, rtol=1e-3))


def test_a_stored_pickle_of_format_1_opens():
    stored = Path(__file__).parents[1] / "data" / "solver-format-1.pickle"
    solver = pickle.loads(stored.read_bytes())
    assert "method='batched'" in repr(solver)
    assert_close(solver.solve([1, 0, -1]), np.array([1.0, 0, -1]), 1e-12)


def test_a_later_format_or_a_damaged_pickle_is_refused():
    state = DualKOSZ(problem("grid2d", 100)[0]).__getstate__()
    blank = DualKOSZ.__new__(DualKOSZ)
    with pytest.raises(ValueError, match="format 99"):
        blank.__setstate__(state | {"format_version": 99})
    state["matrix"]["indices"] += 1000
    with pytest.raises(ValueError, match="corrupt index arrays"):
        blank.__setstate__(state)


def test_factorized_keeps_the_shape_of_b():
    A, b = problem("grid2d-dirichlet", 12_000)
    solve, x = factorized(A), spsolve(A, b)
    assert_close(solve(b), x, 1e-11)
    assert_close(solve(b[:, None]), x[:, None], 1e-11)
    assert_close(solve(np.c_[b, 1j * b]), np.c_[x, 1j * x], 1e-11)


@pytest.mark.parametrize("shift", [1.3, 1j])
def test_factorized_falls_back_with_one_warning(shift):
    A, b = problem("grid2d", 20_000)
    A = with_halves_swapped(A - shift * diagonal(np.ones(len(b))))
    with pytest.warns(FallbackWarning, match="splu") as caught:
        solve = factorized(A)
        x, again = solve(b), solve(1j * b)
    assert len(caught) == 1
    assert_close(x, spsolve(A, b), 1e-6)
    assert_close(again, 1j * x, 1e-9)


def test_sizes_past_the_limits_are_refused_at_once():
    with pytest.raises(ValueError, match="the limit is 1,073,676,288"):
        DualKOSZ(sp.coo_array((2**31, 2**31)))
    with pytest.raises(ValueError, match="entries; the limit is"):
        DualKOSZ(np.broadcast_to(1.0, (2**25, 2**25)))


OUT_OF_MEMORY = """
import resource
import numpy as np
from dualkosz_sparse import dualkosz_solve, gallery

A = gallery.generate("grid3d-random", 600_000)
b = gallery.right_hand_side(A)
expected, ballast, refusals = dualkosz_solve(A, b, rtol=1e-3), [], 0
pages = int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 2**30, -1))
try:
    while True:
        ballast.append(np.empty(2**19))
except MemoryError:
    pass
while True:  # each try gets further
    del ballast[-3:]
    try:
        assert (dualkosz_solve(A, b, rtol=1e-3) == expected).all()
        break
    except MemoryError:
        refusals += 1
        assert ballast
assert refusals > 1
"""


@pytest.mark.skipif(
    sys.platform != "linux" or "asan" in Path("/proc/self/maps").read_text(),
    reason="needs Linux's limit on address space, which AddressSanitizer exceeds",
)
def test_running_out_of_memory_is_a_memory_error():
    subprocess.run([sys.executable, "-c", OUT_OF_MEMORY], check=True, timeout=120)


def test_set_ups_and_solves_leave_nothing_behind():
    """benchmarks/limits.py watches the whole process over 10,000 of them."""
    A, b = problem("grid2d-random", 12_000)
    matrices = [A, VARIANTS["random-walk"](A), A[:100][:, :100]]

    def held_after(count):
        for matrix in matrices * count:
            dualkosz_solve(matrix, b[: matrix.shape[0]], rtol=1e-2)
        return tracemalloc.get_traced_memory()[0] + arena.bytes_in_use()

    gc.disable()  # a reference cycle would keep large arrays until a collection
    tracemalloc.start()
    try:
        assert -held_after(1) + held_after(10) < len(b) * b.itemsize
    finally:
        tracemalloc.stop()
        gc.enable()
