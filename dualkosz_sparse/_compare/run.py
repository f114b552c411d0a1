"""One solver's result in a race."""

from dataclasses import dataclass, field

from .._core.types import Floats
from .._solve.certificate import Certificate


@dataclass(frozen=True, kw_only=True, eq=False)
class SolverRun:
    """One row of a `Comparison`. What a failed run did not measure is None.

    Attributes
    ----------
    solver, version : str
    status : str
        ``"solved"``; ``"inexact"`` for an answer that misses the tolerance; or, with
        no answer, ``"timeout"``, ``"error"`` or ``"crash"``.
    detail : str
        Why it failed; or else which of its settings did best, unless the default did.
    setup_time, solve_time : float
        Seconds. `time` is their sum.
    iterations : int
        None for a direct solver.
    residual : float
        ``norm(b - A @ x) / norm(b)``, recomputed on the whole of the caller's A.
    certificate : Certificate
        Proved bounds on the answer's error, or None where none hold.
    history : ndarray
        Rows of (seconds since the start of set-up, residual).
    grounded : bool
        Whether the solver was given A without one vertex of each singular block.
    threads : int
    peak_bytes : int
        Memory beyond the input, on Linux.
    """

    solver: str
    version: str | None
    status: str
    detail: str = ""
    setup_time: float | None = None
    solve_time: float | None = None
    iterations: int | None = None
    residual: float | None = None
    certificate: Certificate | None = None
    history: Floats = field(repr=False)
    grounded: bool
    threads: int
    peak_bytes: int | None = None

    @property
    def time(self) -> float | None:
        if self.setup_time is None or self.solve_time is None:
            return None
        return self.setup_time + self.solve_time


def format_seconds(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    if seconds < 0.9995:
        return f"{1e3 * seconds:.{int(seconds < 0.09995)}f} ms"
    return f"{seconds:.{2 * (seconds < 100)}f} s"
