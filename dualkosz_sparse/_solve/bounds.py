"""The certificate that a caller gets, whatever solved the system."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from .._core.errors import UnsupportedMatrixError, quiet_arithmetic
from .._core.lazy import lazy
from .._core.method import Method
from .._core.types import Matrix
from .._directed.digraph import asymmetry
from .._system.stored import StoredMatrix, read_matrix
from .._system.system import Kind, System
from .._system.validation import slabs
from .analysis import analyse
from .certificate import Certificate, Prover
from .columns import as_real
from .graphs import undirected, without_constraints
from .planner import Planner
from .settings import DEFAULT_SETTINGS


@quiet_arithmetic
def read_prover(stored: StoredMatrix, workers: int | None) -> Prover:
    """For A as a graph with no constraints. Only a directed one takes a set-up."""
    planner = Planner(DEFAULT_SETTINGS._replace(workers=workers), 1)
    system, attempt = without_constraints(analyse(stored, planner.threads), planner)
    return attempt.prover if attempt else Prover(system, Method(), workers)


def read_system(A: Matrix, threads: int) -> System:
    """The same graph's system, for a matrix from `as_matrix`."""
    return read_prover(read_matrix(A, threads), threads).system


class ReportedBounds:
    """They are set up when they are first needed."""

    def __init__(self, stored: StoredMatrix, prover: Prover | None = None) -> None:
        """Without the `prover` of an attempt, A is read as a graph for one."""
        if prover and prover.system.kind is not Kind.DIRECTED:  # let its method go
            prover = Prover(prover.system, Method(), prover.workers)
        self.stored, self._given = stored, prover

    @lazy
    def _provers(self) -> list[Prover]:
        found = [own := self._given or read_prover(self.stored, 1)]
        # If a scaling makes a directed graph symmetric, there is an energy norm too.
        if own.system.kind is Kind.DIRECTED and asymmetry(self.stored) != "edges":
            with suppress(UnsupportedMatrixError):
                system = undirected(self.stored, Planner(), prefers_directed=True)
                if isinstance(system, System):
                    found.append(Prover(system, Method(), own.workers))
        if all(each.obstacle for each in found):
            raise UnsupportedMatrixError(f"no error bound holds: {own.obstacle}")
        return [each for each in found if not each.obstacle]

    @quiet_arithmetic
    def require(self, x: Matrix, b: Matrix) -> Certificate:
        """Both are dense, or both are sparse. The error says why no bound holds."""
        provers, stored, worst = self._provers, self.stored, np.zeros(2)
        dtype = np.result_type(x.dtype, b.dtype)
        for slab in slabs(b.shape) if sp.issparse(x) else [...]:
            xs, bs = (v[:, slab].toarray() if sp.issparse(v) else v for v in (x, b))
            bs = as_real(stored, stored.without_infinite_rows(bs), dtype)
            for pair in zip(bs.T, as_real(stored, xs, dtype).T, strict=True):
                found = [each.in_callers_units(*pair) for each in provers]
                worst = np.maximum(worst, np.min(found, axis=0))
        return Certificate(
            float(worst[0]), float(worst[1]) * (1 + (dtype.kind == "c")) ** 0.5
        )

    def certify(self, x: Matrix, b: Matrix) -> Certificate | None:
        with suppress(UnsupportedMatrixError):
            return self.require(x, b)
        return None
