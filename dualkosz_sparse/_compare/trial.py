"""One entrant on one system, in a child process that can crash or be killed."""

import json
import os
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .._core.types import Floats
from .entrants import find_entrant

# Seconds for the child to import its solver and load the system, off the clock.
START_UP_LIMIT = 300


@dataclass
class Trial:
    """What the child reported. `runs` and `marks` hold its events of those names."""

    folder: Path
    runs: list[dict[str, Any]] = field(default_factory=list)
    marks: list[dict[str, Any]] = field(default_factory=list)  # of the first run
    status: str = "crash"  # or "error" or "timeout", if there are no runs
    detail: str = ""

    @property
    def best(self) -> int:
        return int(np.argmin([run["setup"] + run["solve"] for run in self.runs]))

    def answer(self) -> Floats:
        x: Floats = np.load(self.folder / f"x{self.best}.npy")
        return x

    def history(self) -> Floats:
        """Rows of (seconds, residual), on the clock of the best run."""
        marks = np.array([[m["seconds"], m["residual"]] for m in self.marks])
        if not self.runs:
            return marks.reshape(-1, 2)
        first, best = self.runs[0], self.runs[self.best]
        if best["residuals"] is None:
            fractions = (marks[:, 0] - first["setup"]) / max(first["solve"], 1e-9)
            residuals = marks[:, 1]
        else:
            residuals = best["residuals"]
            fractions = np.linspace(0, 1, len(residuals))
        return np.column_stack([best["setup"] + fractions * best["solve"], residuals])


class Way(NamedTuple):
    """An entrant, in one of its settings."""

    name: str
    tuning: str
    is_directed: bool


def run_trial(
    way: Way, folder: Path, rtol: float, threads: int, limit: float | None
) -> Trial:
    """`folder` holds the system. Each run may take `limit` seconds."""
    trial = Trial(folder)
    command = [
        sys.executable,
        "-m",
        f"{__package__}.runner",
        *way,
        folder,
        rtol,
    ]
    with (
        (folder / "log").open("w+", errors="replace") as log,
        subprocess.Popen(
            [str(word) for word in command],
            cwd=folder,
            env=os.environ | _environment(way.name, threads),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=log,
        ) as child,
    ):
        try:
            _follow(child, trial, limit)
        finally:
            child.kill()
        if trial.status == "crash" and not trial.runs:
            trial.detail = _describe_crash(child.wait(), log)
    return trial


def _environment(name: str, threads: int) -> dict[str, str]:
    blas = str(threads if find_entrant(name).threaded_blas else 1)
    return {
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
        "OMP_NUM_THREADS": str(threads),
        "OMP_THREAD_LIMIT": str(threads),  # CHOLMOD asks for four regardless
        "RAYON_NUM_THREADS": str(threads),
        "OPENBLAS_NUM_THREADS": blas,
        "MKL_NUM_THREADS": blas,
    }


def _follow(
    child: "subprocess.Popen[bytes]", trial: Trial, limit: float | None
) -> None:
    """Record events until the child ends. The timer starts anew with each run."""

    def time_out(seconds: float) -> None:
        trial.status, trial.detail = "timeout", f"stopped after {seconds:.3g} s"
        child.kill()

    def start_timer(seconds: float | None) -> threading.Timer:
        seconds = min(seconds or threading.TIMEOUT_MAX, threading.TIMEOUT_MAX)
        timer = threading.Timer(seconds, time_out, [seconds])
        timer.start()
        return timer

    assert child.stdout is not None
    timer = start_timer(START_UP_LIMIT)
    try:
        for line in child.stdout:
            if not line.endswith(b"\n"):  # cut short by the kill
                break
            event = json.loads(line)
            if event["event"] == "error":
                trial.status, trial.detail = "error", " ".join(event["message"].split())
            elif event["event"] == "mark":
                trial.marks.append(event)
            else:
                trial.runs += [event] if event["event"] == "run" else []
                timer.cancel()
                timer = start_timer(limit)
        child.wait()
    finally:
        timer.cancel()


def _describe_crash(code: int, log: IO[str]) -> str:
    names = {-each.value: each.name for each in signal.Signals}
    log.seek(0)
    last_words = log.read().strip().splitlines()[-1:]
    return ": ".join([f"ended by {names.get(code, f'exit code {code}')}", *last_words])
