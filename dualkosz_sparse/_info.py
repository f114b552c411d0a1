"""The report of a solve."""

from dataclasses import dataclass, field

import numpy as np

from ._errors import ConvergenceWarning, UnbalancedSupplyWarning, warn
from ._refine import Outcome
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


def summarise(
    outcomes: list[Outcome], method: str, setup_time: float, solve_time: float
) -> SolveInfo:
    """Merge the columns' outcomes, and give one warning for each kind of trouble."""
    unbalanced = [outcome for outcome in outcomes if outcome.imbalance]
    if unbalanced:
        warn(
            f"{_name(unbalanced)} {unbalanced[0].imbalance}; no exact solution exists, "
            "so the least-squares solution of least norm is returned",
            UnbalancedSupplyWarning,
        )
    failed = [outcome for outcome in outcomes if outcome.shortfall]
    if failed:
        warn(
            f"the solve for {_name(failed)} did not converge: {failed[0].shortfall}, "
            f"at a relative residual of {failed[0].residuals[-1]:.2e} after "
            f"{failed[0].iterations:,} iterations",
            ConvergenceWarning,
        )
    residuals = np.zeros(max((len(o.residuals) for o in outcomes), default=1))
    for outcome in outcomes:
        # A column that has finished keeps its last residual.
        padding = outcome.residuals[-1:] * (len(residuals) - len(outcome.residuals))
        np.maximum(residuals, outcome.residuals + padding, out=residuals)
    return SolveInfo(
        converged=not failed,
        iterations=max((outcome.iterations for outcome in outcomes), default=0),
        residual=float(residuals[-1]),
        residuals=residuals,
        method=method,
        setup_time=setup_time,
        solve_time=solve_time,
    )


def _name(outcomes: list[Outcome]) -> str:
    columns = list(dict.fromkeys(outcome.column for outcome in outcomes))
    first = "b" if columns[0] is None else f"b[:, {columns[0]}]"
    return first if len(columns) == 1 else f"{first} (and {len(columns) - 1} more)"
