"""What the solver asks of a method."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from ._types import Floats


class Goal(NamedTuple):
    """When a round of iterations may stop. Any one of these is enough."""

    norm: float  # of the residual that is left
    move: float  # the most that the last iteration changed a potential
    iterations: int


class Round(NamedTuple):
    """The arguments of `Workspace.correct`."""

    residual: Floats
    goal: Goal
    out: Floats
    observe: Callable[[], None] | None


class Progress(NamedTuple):
    """What a round did."""

    iterations: int
    norms: list[float]  # the method's own estimates of the residual, on the way


class Workspace(Protocol):
    """A method's vectors, for one caller at a time. Supplies arrive balanced."""

    def restart(self) -> None:
        """Begin a new right-hand side, so that its answer depends on no other."""

    def correct(
        self,
        residual: Floats,
        goal: Goal,
        out: Floats,
        observe: Callable[[], None] | None,
    ) -> Progress:
        """Iterate from zero towards A out = residual.

        `observe` is called at each look at the residual, with `out` up to date.
        """

    def precondition(self, supply: Floats, out: Floats) -> None:
        """Apply one fixed, linear, symmetric, positive estimate of A's inverse."""


class Method(Protocol):
    """A graph prepared for solving. It does not change after set-up."""

    default_maxiter: int
    # Whether a small last move shows a small error, as long as weights are alike.
    is_steady: bool

    def workspace(self, threads: int) -> AbstractContextManager[Workspace]: ...

    def prepare_preconditioner(self) -> None:
        """Build what `precondition` needs beyond the set-up, or refuse."""

    def describe(self) -> str:
        """A table of what set-up built."""
