"""The child process of a trial. It reports each event as one line of JSON."""

import importlib
import json
import os
import sys
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import scipy.sparse as sp

from .._core.types import Floats, Matrix
from .entrants import Entrant, find_entrant
from .problem import load_system, relative_residual

RUNS = 3
REPEAT_BELOW_SECONDS = 1.0  # noise matters little to a longer run
# Each look at the residual comes after this many times the iterations of the last.
LOOK_SPACING = 1.15


class Stopwatch:
    """Times one run. It stands still while it reports on an iterate."""

    def __init__(self, A: Matrix, b: Floats, channel: TextIO | None) -> None:
        self.A, self.b, self.channel = A, b, channel
        self.iterations, self.next_look = 0, 1.0
        self.started = time.perf_counter()

    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def mark(self, x: Floats | None = None) -> float:
        """Report the residual of x, which is zero unless given."""
        seconds = self.seconds()
        if self.channel is not None:
            residual = 1.0 if x is None else relative_residual(self.A, x, self.b)
            _tell(self.channel, "mark", seconds=seconds, residual=residual)
        self.started = time.perf_counter() - seconds
        return seconds

    def watch(self, x: Floats) -> None:
        self.iterations += 1
        if self.channel is not None and self.iterations >= self.next_look:
            self.next_look = LOOK_SPACING * self.iterations
            self.mark(x)


def _tell(channel: TextIO, event: str, **facts: Any) -> None:
    print(json.dumps({"event": event, **facts}), file=channel, flush=True)


def memory_bytes(field: str) -> int | None:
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
    return memory_bytes("VmRSS")


def _run_once(
    entrant: Entrant, A: Matrix, b: Floats, rtol: float, channel: TextIO | None
) -> tuple[Floats, dict[str, Any]]:
    module, matrix, supply = sys.modules[entrant.module], A.copy(), b.copy()
    resident = _forget_peak()
    clock = Stopwatch(A, b, channel)
    solve = entrant.set_up(module, matrix)
    built = clock.mark()
    x, iterations, late_set_up, residuals = solve(supply, rtol, clock.watch)
    ended, peak = clock.seconds(), memory_bytes("VmHWM")
    return np.asarray(x, b.dtype).reshape(b.shape), {
        "setup": built + late_set_up,
        "solve": ended - built - late_set_up,
        "iterations": iterations,
        "residuals": None if residuals is None else residuals.tolist(),
        "peak_bytes": peak - resident if peak and resident else None,
    }


def _run_all(
    entrant: Entrant, tuning: str, folder: Path, rtol: float, channel: TextIO
) -> None:
    entrant = replace(
        entrant, set_up=partial(entrant.set_up, **entrant.tunings[tuning])
    )
    importlib.import_module(entrant.module)
    A, b = load_system(folder)
    A = entrant.layout(sp.csr_array(A))
    _tell(channel, "ready")
    for run in range(RUNS):
        x, facts = _run_once(entrant, A, b, rtol, None if run else channel)
        np.save(folder / f"x{run}.npy", x)
        _tell(channel, "run", **facts)
        if facts["setup"] + facts["solve"] > REPEAT_BELOW_SECONDS:
            break


def main(name: str, tuning: str, is_directed: str, folder: str, rtol: str) -> None:
    warnings.simplefilter("ignore")  # every answer is judged by its residual
    with os.fdopen(os.dup(1), "w") as channel:
        os.dup2(2, 1)  # what a solver prints must not reach the channel
        try:
            entrant = find_entrant(name, is_directed == "True")
            _run_all(entrant, tuning, Path(folder), float(rtol), channel)
        except Exception as error:
            _tell(channel, "error", message=f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
