"""Bounds on the error for a directed graph, from a positive y with A y > 0."""

import math
from contextlib import suppress

import numpy as np

from .._core.errors import UnsupportedMatrixError, quiet_arithmetic
from .._core.lazy import lazy
from .._core.method import Method
from .._core.scaling import EPS, norm
from .._core.threads import thread_count
from .._core.types import Floats
from .._directed.digraph import asymmetry
from .._directed.mapping import mapping_of
from .._ext.core.vectors import largest_magnitude
from .._system.reduction import reduce_to_graph
from .._system.system import System
from .certificate import Bounds, Certifier, Prover
from .choice import Planner
from .stopping import DIRECT_ERROR, PROBE_DEPTH


def prover_of(
    system: System, method: Method | None = None, workers: int | None = None
) -> Prover:
    """A directed graph's needs a method. By default it takes the mapping's own."""
    if system.mapping.is_directed:
        return DirectedProver(system, method or mapping_of(system).method, workers)
    return Prover(system, workers)


class DirectedProver(Prover):
    """A drift can make the condition number grow exponentially with the graph's size.
    No weight shows that, but y does."""

    def __init__(self, system: System, method: Method, workers: int | None) -> None:
        super().__init__(system, workers)
        mapping = mapping_of(system)
        self.mapping, self.is_exact = mapping, method.is_exact
        is_own = method is mapping.method
        self.response = mapping.response if is_own else mapping.response_of(method)

    def bounds(self) -> Bounds:
        return DirectedCertifier(self)

    @lazy
    def _reported(self) -> Bounds | None:
        """If a scaling makes A symmetric after all, there is an energy norm too."""
        stored, threads = self.system.stored, thread_count(self.workers)
        with suppress(UnsupportedMatrixError):
            if asymmetry(stored) != "edges":
                system, own = (
                    reduce_to_graph(stored, threads, Planner()),
                    self._certifier,
                )
                if not system.has_doubtful_null_vectors:
                    return Best(Certifier(system), own) if own else Certifier(system)
        return self._certifier

    @quiet_arithmetic
    def may_hide_error(self, residual: Floats, potentials: Floats) -> bool:
        """Whether the last correction could have missed a large error.

        A factor that subtracts nothing misses eps A⁻¹|residual| at most. Any other
        solve leaves a part of the residual, for which it must at least have found y.
        """
        response = self.response
        if not residual.any():
            return False
        missed = 8 * EPS
        if not (self.is_exact and self.mapping.digraph.is_dominant):
            missed = PROBE_DEPTH if response.found.is_close else math.inf
        ratio = largest_magnitude(residual / response.supply)
        error = missed * ratio * largest_magnitude(response.found.y)
        return not error <= DIRECT_ERROR * largest_magnitude(potentials)


class Best(Bounds):
    """The smaller of two bounds, in each norm."""

    def __init__(self, first: Bounds, second: Bounds) -> None:
        self.system, self.both = first.system, (first, second)

    def bound(
        self, supply: Floats, potentials: Floats, threads: int
    ) -> tuple[float, float]:
        first, second = (each.bound(supply, potentials, threads) for each in self.both)
        return min(first[0], second[0]), min(first[1], second[1])


class DirectedCertifier(Bounds):
    """A has no energy norm, so only the largest error is bounded."""

    def __init__(self, prover: DirectedProver) -> None:
        self.system, self.response = prover.system, prover.response
        if prover.mapping.digraph.whole.arrays()[2].min(initial=0) < 0:
            raise UnsupportedMatrixError(
                "no error bound holds: A is not symmetric, and some entries have the "
                "sign of the diagonal"
            )
        if self.system.has_doubts or (
            self.system.null_space.dimension and prover.mapping.digraph.is_rounded
        ):
            raise UnsupportedMatrixError(
                "no error bound holds: rounding leaves it open whether A is singular"
            )
        if self.response.margins is None:
            raise UnsupportedMatrixError(
                "no error bound holds: A is too ill-conditioned to find a positive y "
                "with A y > 0"
            )

    @quiet_arithmetic
    def bound(
        self, supply: Floats, potentials: Floats, threads: int
    ) -> tuple[float, float]:
        system, response = self.system, self.response
        matrix = response.matrix._replace(diagonal=system.stored.diagonal)
        residual = matrix.residual(supply, potentials, threads)
        sizes = np.abs(residual) + matrix.rounding(supply, potentials, residual)
        if system.null_space.dimension:
            # The part of b that no x can meet is a projection of the residual.
            sizes += norm(sizes) * (1 + EPS * len(sizes))
        assert response.margins is not None
        ratio = largest_magnitude(sizes / response.margins)
        error = ratio * largest_magnitude(response.found.y) * (1 + 8 * EPS)
        return math.inf, math.inf if math.isnan(error) else error
