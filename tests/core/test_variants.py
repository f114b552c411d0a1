"""Each build of the vector kernels that this processor can run gives right answers."""

import os
import pickle
import platform
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from support import assert_close, problem, reference_solution

from dualkosz_sparse._core import variants
from dualkosz_sparse._ext.core import machine

A, B = problem("grid3d-random", 4000)
DIRECTED = sp.csr_array(2 * A - sp.tril(A, -1) / 2)
BLOCK = np.column_stack([B, *(np.roll(B, k) for k in range(1, 9))])
PROGRAM = """
import pickle, sys
from dualkosz_sparse import DualKOSZ, effective_resistance
from dualkosz_sparse._multilevel.iteration import BLOCK, SINGLE
A, directed, block = pickle.load(sys.stdin.buffer)
found = {"instructions": {SINGLE.instructions, BLOCK.instructions}}
for name, options in dict(cycle={"solves": 0}, factor={"method": "direct"}).items():
    solver = DualKOSZ(A, **options)
    found[name] = solver.solve(block[:, 0]), solver.solve(block)
    # Refinement would hide a faulty kernel.
    found[name, "once"] = solver.aspreconditioner() @ block
found["resistances"] = effective_resistance(solver)
lu = DualKOSZ(directed, method="direct").aspreconditioner()
found["directed"] = lu @ block, lu.T @ block
found["modules"] = [name.rpartition(".")[2] for name in sys.modules if "._ext." in name]
pickle.dump(found, sys.stdout.buffer)
"""


def run(variant):
    child = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        input=pickle.dumps((A, DIRECTED, BLOCK)),
        env=os.environ | {"DUALKOSZ_KERNELS": variant},
        capture_output=True,
    )
    return pickle.loads(child.stdout) if child.stdout else child.stderr.decode()


def fuses(found):
    return found["instructions"] <= {"avx2", "neon"}


@pytest.fixture(scope="module")
def baseline():
    return run(variants.BASELINE)


@pytest.mark.parametrize("variant", ["avx512", "avx2", "baseline", "plain"])
def test_a_variant_is_right_and_its_cycle_is_the_baselines(variant, baseline):
    if variant not in variants.runnable():
        assert variant != "plain" or "DUALKOSZ_PLAIN_LANES" not in os.environ
        pytest.skip("it was not built, or this processor cannot run it")
    found, exact = run(variant), reference_solution(A, BLOCK)
    if variant == "avx512":  # only the factor's kernels have it
        assert sum(name.endswith("_avx512") for name in found["modules"]) == 2
        assert np.array_equal(found["factor", "once"], run("avx2")["factor", "once"])
    elif variant != variants.BASELINE:
        assert found["instructions"] == {variant}
        assert sum(name.endswith(f"_{variant}") for name in found["modules"]) == 7
    for alone, together in (found["cycle"], found["factor"]):
        assert_close(together, exact, 1e-9)
        assert np.array_equal(alone, together[:, 0])
    assert_close(found["factor", "once"], exact, 1e-9)
    lu = splu(DIRECTED.tocsc())
    for solution, trans in zip(found["directed"], "NT", strict=True):
        assert_close(solution, lu.solve(BLOCK, trans), 1e-11)
    # Only the factor of the last level uses fused multiply-adds, where there are any.
    tolerance = 0 if fuses(found) == fuses(baseline) else 1e-12
    assert_close(found["cycle", "once"], baseline["cycle", "once"], tolerance)
    foster = -A.multiply(found["resistances"]).sum() / 2
    assert foster == pytest.approx(len(B) - 1, rel=1e-12)


def test_the_baseline_has_the_processors_own_vectors(baseline):
    own = {"x86_64": "sse2", "amd64": "sse2", "aarch64": "neon", "arm64": "neon"}
    assert baseline["instructions"] == {own.get(platform.machine().lower(), "plain")}


def test_the_processor_is_read_as_numpy_reads_it():
    core = np._core if np.lib.NumpyVersion(np.__version__) >= "2.0.0" else np.core
    has = core._multiarray_umath.__cpu_features__.get
    expected = {"avx512": has("AVX512_SKX"), "avx2": has("AVX2") and has("FMA3")}
    assert list(machine.instruction_sets()) == [k for k in expected if expected[k]]


def test_an_unknown_variant_is_an_error():
    assert "DUALKOSZ_KERNELS is 'sse9', but not one of" in run("sse9")
