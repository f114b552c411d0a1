"""What the solver asks of a method."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from .._ext.core.graph import Graph
from .types import Floats


class Goal(NamedTuple):
    """When a round of iterations may stop. Any one of these is enough."""

    norm: float  # of the residual that is left
    move: float  # the most that the last iteration changed a potential
    iterations: int
    is_late: bool = False  # whether the residual may be mostly rounding already


class Round(NamedTuple):
    """Asks to iterate from zero towards A out = residual, at least once."""

    residual: Floats
    goal: Goal
    out: Floats
    # Called at each look at the residual, with `out` up to date. Not for blocks.
    observe: Callable[[], None] | None


class Progress(NamedTuple):
    """What a round did."""

    iterations: int
    norms: list[float]  # the method's own estimates of the residual, on the way
    met_negative_energy: bool = False  # which ended it: rounding, or an indefinite A


class Workspace(Protocol):
    """A method's vectors, for one caller at a time. Supplies arrive balanced."""

    width: int  # the most right-hand sides that one call takes

    def restart(self) -> None:
        """Begin new right-hand sides, so that their answers depend on no others."""

    def correct(self, rounds: list[Round]) -> list[Progress]: ...


class FullWorkspace(Workspace, Protocol):
    def precondition(self, supplies: list[Floats], outs: list[Floats]) -> None:
        """Apply one fixed, linear, symmetric, positive estimate of A's inverse."""


class Corrector(Protocol):
    """What refinement needs of a method."""

    default_maxiter: int
    # Whether a small last move shows a small error, as long as weights are alike.
    is_steady: bool
    is_exact: bool  # whether a round is a direct solve

    def workspace(self, threads: int) -> AbstractContextManager[Workspace]: ...


class Method(Corrector, Protocol):
    """A graph set up for any number of uses. It does not change after set-up."""

    def workspace(self, threads: int) -> AbstractContextManager[FullWorkspace]: ...

    def prepare_preconditioner(self) -> None:
        """Build what `precondition` needs beyond the set-up, or refuse."""

    def describe(self) -> str:
        """A table of what set-up built."""


class SetUp(Protocol):
    """Gives methods for the graphs that a reduction solves on its way."""

    def __call__(self, graph: Graph, threads: int) -> Method: ...

    def exact(self, graph: Graph, threads: int) -> Method | None:
        """A factor, if one is affordable."""
