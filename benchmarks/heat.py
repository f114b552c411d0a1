"""One entrant on one system, in a child process that can crash or be killed.

The child prints one line of JSON when it is ready, and one for each run.
"""

import importlib
import json
import os
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from entrants import ENTRANTS
from problems import true_residual

RUNS = 3
REPEAT_BELOW_SECONDS = 1.0  # noise matters little to a longer run


def save_system(stem: Path, A: sp.csr_array, b: np.ndarray) -> None:
    sp.save_npz(stem.with_suffix(".npz"), A, compressed=False)
    np.save(stem.with_suffix(".npy"), b)


def run_heat(
    name: str, stem: Path, rtol: float, threads: int, limit: float
) -> dict[str, Any]:
    """The fastest of a few runs, or {"failure": why}. Memory is the first run's."""
    blas = str(threads if ENTRANTS[name].threaded_blas else 1)
    settings = {"OMP_NUM_THREADS": str(threads), "RAYON_NUM_THREADS": str(threads)}
    settings["OMP_THREAD_LIMIT"] = str(threads)  # CHOLMOD asks for four regardless
    settings |= {"OPENBLAS_NUM_THREADS": blas, "MKL_NUM_THREADS": blas}
    command = [sys.executable, __file__, name, str(stem), str(rtol)]
    with (
        stem.with_suffix(".log").open("w+") as log,
        subprocess.Popen(
            command, env=os.environ | settings, stdout=subprocess.PIPE, stderr=log
        ) as child,
    ):
        assert child.stdout is not None
        child.stdout.readline()  # loading and importing are off the clock
        runs, timed_out = [], False
        while not timed_out:
            timer = threading.Timer(limit, child.kill)
            timer.start()
            line = child.stdout.readline()
            timed_out = timer.finished.is_set() or not timer.is_alive()
            timer.cancel()
            if not line:
                break
            if line.startswith(b"{"):
                runs.append(json.loads(line))
        child.wait()
        log.seek(0)
        complaint = (log.read().strip().splitlines() or [""])[-1]
    if not runs:
        if child.returncode == 1:
            return {"failure": "error", "detail": complaint}
        return {
            "failure": "timeout" if child.returncode == -9 or timed_out else "crash"
        }
    best = min(runs, key=lambda run: run["setup"] + run["solve"])
    return best | {"peak_bytes": runs[0]["peak_bytes"]}


def _memory(field: str) -> int | None:
    """Bytes, where Linux tells them."""
    status = Path("/proc/self/status")
    for line in status.read_text().splitlines() if status.exists() else []:
        if line.startswith(field):
            return 1024 * int(line.split()[1])
    return None


def _forget_peak() -> int | None:
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return None
    return _memory("VmRSS")


def _child(name: str, stem: Path, rtol: float) -> None:
    warnings.simplefilter("ignore")  # every answer is judged by its residual
    entrant = ENTRANTS[name]
    module = importlib.import_module(entrant.module)
    A = entrant.layout(sp.load_npz(stem.with_suffix(".npz")))
    b = np.load(stem.with_suffix(".npy"))
    print("ready", flush=True)
    for _ in range(RUNS):
        matrix = A.copy()
        resident = _forget_peak()
        started = time.perf_counter()
        solve = entrant.set_up(module, matrix)
        built = time.perf_counter()
        x, iterations, *late_set_up = solve(b, rtol)
        ended = time.perf_counter()
        built += sum(late_set_up)
        peak = _memory("VmHWM")
        del solve
        run = {
            "setup": built - started,
            "solve": ended - built,
            "iterations": int(iterations),
            "residual": true_residual(A, x, b),
            "peak_bytes": peak - resident if peak and resident else None,
        }
        print(json.dumps(run), flush=True)
        if ended - started > REPEAT_BELOW_SECONDS:
            break


if __name__ == "__main__":
    _child(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]))
