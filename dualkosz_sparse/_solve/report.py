"""The report of a solve."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import MatrixRankWarning

from .._core.errors import (
    ConvergenceWarning,
    NearlySingularWarning,
    UnbalancedSupplyWarning,
    warn,
)
from .._core.types import Floats, Mask, Matrix
from .._ext.core import arena
from .._system.consistency import Doubt
from .acceptance import EXACTLY_SINGULAR, Outcome
from .certificate import Certificate


@dataclass(kw_only=True, eq=False)
class SolveInfo:
    """A report on a solve. With several right-hand sides, it describes the worst one.

    Attributes
    ----------
    converged : bool
        Whether the requested accuracy was reached. If not, a warning was given. A
        least-squares answer to an inconsistent b has not converged.
    iterations : int
        The number of iterations. Substitution in a factor counts as one.
    residual : float
        ``norm(b - A @ x) / norm(b)``, recomputed from the answer and the caller's A.
    residuals : ndarray
        The relative residual at the start, and after each iteration or group of
        toggles. The last entry is `residual`. Those between are estimates.
    method : str
        The name of the method that was asked for, or ``"superlu"`` after a fallback.
    algorithm : str
        What really gave the answer: ``"factor"``, ``"cycle"``, ``"jacobi"``,
        ``"directed factor"``, ``"directed cycle"``, ``"general factor"``,
        ``"small factor"``, ``"superlu"``, or the name of one of the paper's methods.
    certificate : Certificate or None
        Proved bounds on the error, or None if none hold for this matrix. They are
        computed on first use. Until then, this object keeps A, x and b in memory.
    setup_time, solve_time : float
        In seconds, including the checks of the input.
    """

    converged: bool
    iterations: int
    residual: float
    residuals: Floats = field(repr=False)
    method: str
    setup_time: float
    solve_time: float
    algorithm: str = ""
    _certificate: Callable[[], Certificate | None] | Certificate | None = field(
        default=None, repr=False
    )

    @property
    def certificate(self) -> Certificate | None:
        known = self._certificate
        if callable(known):
            known = self._certificate = known()
        return known

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_certificate": self.certificate}


class Answer(NamedTuple):
    """A solve's result, which does not keep the method's memory."""

    x: Any  # sparse, if b was solved in slabs
    outcomes: list[Outcome]
    method: str
    algorithm: str
    setup_time: float
    solve_time: float
    certify: Callable[[Matrix, Matrix], Certificate | None] | None  # takes (x, b)
    # Gives the rows that null vectors reach, if A is singular.
    undetermined: Callable[[], Mask] | None = None

    def residual(self) -> float:
        return float(np.max([each.residuals[-1] for each in self.outcomes], initial=0))

    def falls_short(self) -> bool:
        return any(outcome.shortfall for outcome in self.outcomes)

    def warn_of_trouble(self) -> None:
        """One warning for each kind of trouble, however many columns had it."""
        for outcome in self.outcomes:
            if outcome.doubt or outcome.imbalance or outcome.shortfall:
                for doubt in [each.doubt for each in self.outcomes if each.doubt][:1]:
                    _warn_of_doubt(doubt)
                _warn_of_imbalance([each for each in self.outcomes if each.imbalance])
                _warn_of_shortfall([each for each in self.outcomes if each.shortfall])
                return

    def report(self, b: Matrix) -> SolveInfo:
        outcomes, prove = self.outcomes, None
        residuals = np.zeros(max((len(o.residuals) for o in outcomes), default=1))
        for outcome in outcomes:
            # A column that has finished keeps its last residual.
            padding = outcome.residuals[-1:] * (len(residuals) - len(outcome.residuals))
            np.maximum(residuals, outcome.residuals + padding, out=residuals)
        if self.certify is not None:
            prove = partial(self.certify, _kept(self.x), _kept(b))
        return SolveInfo(
            converged=all(outcome.has_converged() for outcome in outcomes),
            iterations=max((outcome.iterations for outcome in outcomes), default=0),
            residual=float(residuals[-1]),
            residuals=residuals,
            method=self.method,
            algorithm=self.algorithm,
            setup_time=self.setup_time,
            solve_time=self.solve_time,
            _certificate=prove,
        )


def _kept(vectors: Matrix) -> Matrix:
    if sp.issparse(vectors):
        return vectors.copy()
    copy = arena.empty(vectors.size, vectors.dtype).reshape(vectors.shape, order="F")
    copy[...] = vectors
    return copy


def _warn_of_doubt(doubt: Doubt) -> None:
    if doubt.vertex is None:
        words = "A is singular to working precision, so x is one of many answers that "
        words += "meet b up to rounding"
    elif doubt.size is None:
        words = (
            "the rounding of A's diagonal entries decides the answer, because it "
            "outweighs the light edges around the cluster that holds vertex "
            f"{doubt.vertex}. A was solved as stored. Add a small constant to the "
            "weights, or in a Markov chain fix a likelier state"
        )
    else:
        taken = "as stored, so x need not have mean zero there"
        if doubt.is_singular:
            taken = "to sum to zero, so the solution of least norm is returned"
        words = (
            f"the rows of the component of size {doubt.size:,} that holds vertex "
            f"{doubt.vertex} sum to so little that it may be rounding; they were taken "
            f"{taken}. Build A in float64, or ground a vertex, to settle it"
        )
    warn(words, NearlySingularWarning, floating=doubt.is_singular)


def _warn_of_imbalance(outcomes: list[Outcome]) -> None:
    if outcomes and (found := outcomes[0].imbalance):
        name, columns = _name(outcomes)
        weighting = ", weighted by the null vector," * found.is_weighted
        warn(
            f"{name}{weighting} does not sum to 0 on the singular block of size "
            f"{found.size:,} that holds vertex {found.vertex}; no exact solution "
            "exists, so the least-squares solution of least norm is returned",
            UnbalancedSupplyWarning,
            total=found.total,
            columns=columns,
        )


def _warn_of_shortfall(outcomes: list[Outcome]) -> None:
    if outcomes and outcomes[0].shortfall == EXACTLY_SINGULAR:
        warn(f"{EXACTLY_SINGULAR}, so x is NaN, as from spsolve", MatrixRankWarning)
    elif outcomes:
        name, columns = _name(outcomes)
        warn(
            f"the solve for {name} did not converge: {outcomes[0].shortfall}",
            ConvergenceWarning,
            residual=outcomes[0].residuals[-1],
            iterations=outcomes[0].iterations,
            columns=columns,
        )


def _name(outcomes: list[Outcome]) -> tuple[str, list[int] | None]:
    columns = sorted({each.column for each in outcomes if each.column is not None})
    if not columns:
        return "b", None
    return f"b[:, {columns[0]}]{' (and others)' * (len(columns) > 1)}", columns
