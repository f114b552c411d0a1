"""The report of a solve."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._certificate import Certificate
from ._errors import ConvergenceWarning, UnbalancedSupplyWarning, warn
from ._refine import Outcome
from ._types import Floats

Prover = Callable[[], Certificate | None]


@dataclass(kw_only=True, eq=False)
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
        The same at the start and after each iteration, or each group of toggles. The
        last entry is `residual`; those between are the iteration's own estimates.
    method : str
        The method that gave the answer: ``"superlu"`` after a fallback.
    certificate : Certificate or None
        Proved bounds on the error, or None where none hold. It is worked out when
        first read; until then, this object keeps the graph, x and b in memory.
    setup_time, solve_time : float
        Seconds, with the checks of the input included.
    """

    converged: bool
    iterations: int
    residual: float
    residuals: Floats = field(repr=False)
    method: str
    setup_time: float
    solve_time: float
    _certificate: Prover | Certificate | None = field(default=None, repr=False)

    @property
    def certificate(self) -> Certificate | None:
        known = self._certificate
        if callable(known):
            known = self._certificate = known()
        return known

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_certificate": self.certificate}


def warn_of_trouble(outcomes: list[Outcome]) -> None:
    """One warning for each kind of trouble, however many columns had it."""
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


def summarise(
    outcomes: list[Outcome],
    method: str,
    setup_time: float,
    solve_time: float,
    prove: Prover | None,
) -> SolveInfo:
    residuals = np.zeros(max((len(o.residuals) for o in outcomes), default=1))
    for outcome in outcomes:
        # A column that has finished keeps its last residual.
        padding = outcome.residuals[-1:] * (len(residuals) - len(outcome.residuals))
        np.maximum(residuals, outcome.residuals + padding, out=residuals)
    return SolveInfo(
        converged=not any(outcome.shortfall for outcome in outcomes),
        iterations=max((outcome.iterations for outcome in outcomes), default=0),
        residual=float(residuals[-1]),
        residuals=residuals,
        method=method,
        setup_time=setup_time,
        solve_time=solve_time,
        _certificate=prove,
    )


def _name(outcomes: list[Outcome]) -> str:
    columns = list(dict.fromkeys(outcome.column for outcome in outcomes))
    first = "b" if columns[0] is None else f"b[:, {columns[0]}]"
    return first if len(columns) == 1 else f"{first} (and {len(columns) - 1} more)"
