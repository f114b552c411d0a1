"""The report of a solve."""

from dataclasses import dataclass, field

from ._types import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class SolveInfo:
    """How a solve went. With several right-hand sides, it describes the worst.

    Attributes
    ----------
    converged : bool
        Whether the requested accuracy was reached. If not, a warning was given.
    iterations : int
        Iterations taken.
    residual : float
        ``norm(b - A @ x) / norm(b)``, recomputed from the answer and the caller's A.
    residuals : ndarray
        The same at the start and after each iteration. The last entry is `residual`;
        those between are the iteration's own estimates.
    method : str
        The method that gave the answer: ``"superlu"`` after a fallback.
    certificate : None
        No error bound is attached.
    setup_time, solve_time : float
        Seconds, with the checks of the input included.
    """

    converged: bool
    iterations: int
    residual: float
    residuals: Floats = field(repr=False)
    method: str
    certificate: None = None
    setup_time: float
    solve_time: float
