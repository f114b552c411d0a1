"""What the solver asks of a method."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple, TypeVar

import numpy as np

from .._ext.core.graph import Graph
from .types import Floats

Chosen = TypeVar("Chosen", bound="Method")
# No correction is carried further than this fall in the residual.
DEEPEST_FALL = 1e-12


class Goal(NamedTuple):
    """When the search for a correction may stop. Any one of these is enough."""

    norm: float  # of the residual that is left
    move: float  # the most that the last iteration changed a potential
    iterations: int
    is_late: bool = False  # whether the residual may be mostly rounding already
    needs_float64: bool = False  # since an earlier search slipped in float32


def iterations_left(first: float, norms: list[float], goal: Goal) -> float:
    """From the residual's norms, at the rate of the later half of them."""
    earlier, best = min([first, *norms[: len(norms) // 2]]), min(first, *norms)
    target = max(goal.norm, DEEPEST_FALL * first)
    if not target < best < earlier:
        return 0 if best <= target else 1e300
    return len(norms) / 2 * math.log(best / target) / math.log(earlier / best)


class Correction(NamedTuple):
    """Asks to iterate from zero towards A out = residual, at least once."""

    residual: Floats
    goal: Goal
    out: Floats
    # Called at each look at the residual, with `out` up to date. Not for blocks.
    observe: Callable[[], None] | None


class Progress(NamedTuple):
    """What the search for a correction did."""

    iterations: int
    norms: list[float]  # the method's own estimates of the residual, on the way
    met_negative_energy: bool = False  # which ended it: rounding, or an indefinite A
    has_given_up: bool = False  # since a factor would be quicker
    has_slipped: bool = False  # in float32, and gone on in float64


class Workspace:
    """A method's vectors, for one caller at a time. Supplies arrive consistent."""

    width = 1  # the most right-hand sides that one call takes

    def restart(self) -> None:
        """Begin new right-hand sides, so that their answers depend on no others."""

    def correct(self, asked: list[Correction]) -> list[Progress]:
        raise NotImplementedError

    def solve(self, supply: Floats, goal: Goal) -> tuple[Floats, Progress]:
        """One correction from zero, which nothing judges."""
        out = np.zeros(len(supply))
        self.restart()
        return out, self.correct([Correction(supply, goal, out, None)])[0]

    def precondition(self, supplies: list[Floats], outs: list[Floats]) -> None:
        """Apply one fixed, linear, symmetric, positive estimate of A's inverse."""
        raise NotImplementedError


class Method:
    """A graph set up for any number of uses. No answer depends on an earlier use.

    A new method needs only `workspace`, and a record in _solve/methods.py.
    """

    name = ""  # its name in a report, if that is not the caller's name for it
    values = 0  # in its factors, if it has any
    default_maxiter = 1000  # some twenty times what a cycle needs on a hard graph
    # Whether a small last correction implies a small error, unless a cluster hangs
    # on light edges. If not, a bound or a deep correction must confirm x.
    is_steady = False
    iterates_cheaply = False  # so that a deep correction costs less than a bound
    is_exact = False  # whether each correction is a direct solve
    has_positive_pivots = True  # in a directed graph's factors
    # Whether entries far below the largest are then made right relative to themselves.
    keeps_small_entries = True
    reason = ""  # why it was chosen, if the caller left the choice open

    def workspace(self, threads: int) -> AbstractContextManager[Workspace]:
        raise NotImplementedError

    def updated(self, graph: Graph, threads: int) -> "Method | None":
        """The same structure with new weights on its pattern, if it still serves."""
        return None

    def transposed(self) -> "Method":
        """For the transposed matrix. It shares all that it can."""
        return self

    def prepare_preconditioner(self) -> None:
        """Build what `precondition` needs beyond the set-up, or refuse."""

    def describe(self) -> str:
        """A table of what set-up built."""
        return ""

    def since(self: "Chosen", reason: str) -> "Chosen":
        self.reason = reason
        return self
