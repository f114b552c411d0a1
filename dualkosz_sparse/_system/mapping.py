"""How the caller's rows and unknowns correspond to the vertices of a graph."""

from collections.abc import Callable
from copy import copy
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._core.method import Correction, Method, Progress, Workspace
from .._core.scaling import norm
from .._core.types import Floats, Indices
from .._ext.system.null_space import NullSpace
from .stored import StoredMatrix

# A request on the graph, and what fills in the caller's answer from its own.
Restricted = tuple[Correction, Callable[[], None]]


class GraphProblem(NamedTuple):
    """A supply and potentials on the graph, with the error that the caller's have."""

    supply: Floats
    potentials: Floats
    supply_errors: Floats  # how far each supply may be off; empty if none is
    rounding: float  # the relative error of each potential, at most
    gain: float  # the most by which an error grows on its way back to the caller


class Mapping:
    """The identity, for a matrix that is solved as it stands."""

    is_identity = True
    is_diagonal = True  # whether the graph is left * A * right, with the same rows
    has_unequal_mirrors = False  # whether an edge has the mean of two unlike entries
    is_skewed = False  # whether asymmetry bends the null vectors that are known
    twins: Indices = np.empty(0, np.intp)  # vertex size + k mirrors twins[k]
    pinned: Indices = np.empty(0, np.intp)  # unknowns whose edges the graph leaves out
    set_up_solves = 0  # that `adapter` takes
    ground_errors: Floats | float = 0.0  # how far the graph's row sums may be off

    def __init__(self, is_symmetric: bool = True) -> None:
        self.is_symmetric = is_symmetric  # whether A is, up to rounding

    def scalings(self, size: int) -> tuple[Floats, Floats]:
        """(left, right), for which left * A * right is the graph's matrix."""
        return np.ones(size), np.ones(size)

    def to_graph(self, x: Floats) -> Floats:
        """The graph's potentials that stand for the caller's unknowns."""
        return x

    def adapter(self, method: Method, threads: int) -> Callable[[Workspace], Workspace]:
        """Turns a workspace of the graph's method into one that solves with A."""
        return lambda workspace: workspace

    def precondition(
        self, workspace: Workspace, supplies: list[Floats], outs: list[Floats]
    ) -> None:
        workspace.precondition(supplies, outs)

    def transposed(self, stored: StoredMatrix) -> "Mapping":
        """For `stored`, which is the transpose of this mapping's matrix."""
        return self

    def idealise(self, b: Floats, x: Floats, out: Floats, careful: bool) -> None:
        """Amend A's residual `out`, where rounding in A must not steer a correction."""

    def restate(self, b: Floats, x: Floats, left_nulls: NullSpace) -> GraphProblem:
        """The problem on the graph whose error bounds that of x."""
        return GraphProblem(b, x, np.empty(0), 0.0, 1.0)


class Scaling(Mapping):
    """x = right * y, where the graph's potentials y meet the supply left * b."""

    is_identity = False

    def __init__(self, left: Floats, right: Floats, is_symmetric: bool = False) -> None:
        self.left, self.right, self.is_symmetric = left, right, is_symmetric

    def scalings(self, size: int) -> tuple[Floats, Floats]:
        return self.left, self.right

    def with_twins(self, vector: Floats) -> Floats:
        """In Gremban's reduction, a vertex's twin has the opposite value."""
        return np.r_[vector, -vector[self.twins]] if len(self.twins) else vector

    def to_graph(self, x: Floats) -> Floats:
        return self.with_twins(x / self.right)

    def from_graph(self, potentials: Floats, out: Floats) -> None:
        out[:] = potentials[: len(out)]
        out[self.twins] = (out[self.twins] - potentials[len(out) :]) / 2
        out *= self.right

    def adapter(self, method: Method, threads: int) -> Callable[[Workspace], Workspace]:
        if self.is_identity:
            return super().adapter(method, threads)
        return partial(MappedWorkspace, self._restrict)

    def precondition(
        self, workspace: Workspace, supplies: list[Floats], outs: list[Floats]
    ) -> None:
        """For a symmetric A, even a negated one, the map is positive."""
        left = self.right if self.is_symmetric else self.left
        on_graph = [self.with_twins(left * supply) for supply in supplies]
        results = [np.empty_like(supply) for supply in on_graph]
        workspace.precondition(on_graph, results)
        for potentials, out in zip(results, outs, strict=True):
            self.from_graph(potentials, out)

    def transposed(self, stored: StoredMatrix) -> "Scaling":
        other = copy(self)
        other.left, other.right = self.right, self.left
        return other

    def _restrict(self, wanted: Correction) -> Restricted:
        (residual, goal, out, _), left, right = wanted, self.left, self.right
        # Whichever rows the residual ends up in, these meet the caller's goal.
        least, most = goal.norm * abs(left).min(), goal.move / abs(right).max()
        supply = self.with_twins(left * residual)
        own = Correction(supply, goal._replace(norm=least, move=most), 0 * supply, None)
        return own, partial(self.from_graph, own.out, out)


class MappedWorkspace(Workspace):
    """A method's workspace, seen from the caller's rows."""

    def __init__(
        self, restrict: Callable[[Correction], Restricted], inner: Workspace
    ) -> None:
        self.restrict, self.inner, self.width = restrict, inner, inner.width

    def restart(self) -> None:
        self.inner.restart()

    def correct(self, asked: list[Correction]) -> list[Progress]:
        own, prolongs = zip(*map(self.restrict, asked), strict=True)

        def observe() -> None:  # only a single column is ever observed
            prolongs[0]()
            assert asked[0].observe is not None
            asked[0].observe()

        sizes = [norm(each.residual) for each in own]
        watch = asked[0].observe and observe
        needed = [each._replace(observe=watch) for each in compress(own, sizes)]
        found, results = iter(self.inner.correct(needed) if needed else []), []
        if watch and not needed:
            watch()
        for wanted, prolong, size in zip(asked, prolongs, sizes, strict=True):
            prolong()
            progress = next(found) if size else Progress(1, [0.0])
            ratio = norm(wanted.residual) / (size or 1.0)
            results.append(progress._replace(norms=[ratio * n for n in progress.norms]))
        return results
