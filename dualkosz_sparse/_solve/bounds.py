"""The certificate that a caller gets, whatever solved the system."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from .._core.errors import UnsupportedMatrixError, quiet_arithmetic
from .._core.lazy import lazy
from .._core.threads import thread_count
from .._core.types import Matrix
from .._directed.digraph import asymmetry
from .._system.stored import StoredMatrix, read_matrix
from .._system.system import Kind, System
from .._system.validation import slabs
from .analysis import analyse
from .certificate import Bounds, Certificate, Prover
from .columns import as_real
from .graphs import undirected, without_constraints
from .planner import Planner
from .settings import DEFAULT_SETTINGS


@quiet_arithmetic
def read_prover(stored: StoredMatrix, workers: int | None) -> Prover:
    """For A as a graph with no constraints. Only a directed one takes a set-up."""
    planner = Planner(DEFAULT_SETTINGS._replace(workers=workers), 1)
    system, attempt = without_constraints(analyse(stored, planner.threads), planner)
    return attempt.prover if attempt else Prover(system, workers)


def read_system(A: Matrix, threads: int) -> System:
    """The same graph's system, for a matrix from `as_matrix`."""
    return read_prover(read_matrix(A, threads), threads).system


class ReportedBounds:
    """They are set up when they are first needed."""

    def __init__(
        self, stored: StoredMatrix, prover: Prover | None, workers: int | None
    ) -> None:
        """Without the `prover` of an attempt, A is read as a graph for one."""
        self.stored, self.prover, self.workers = stored, prover, workers

    @lazy
    @quiet_arithmetic
    def all(self) -> list[Bounds]:
        """Raises an error that says why, if none hold."""
        prover, found = self.prover or read_prover(self.stored, self.workers), []
        # If a scaling makes a directed graph symmetric, there is an energy norm too.
        if prover.system.kind is Kind.DIRECTED and asymmetry(self.stored) != "edges":
            with suppress(UnsupportedMatrixError):
                if isinstance(
                    system := undirected(self.stored, Planner(), True), System
                ):
                    found.append(Prover(system, self.workers).bounds())
        own = prover.bounds_if_any if found else prover.bounds_if_any or prover.bounds()
        return [*found, own] if own else found

    @quiet_arithmetic
    def require(self, x: Matrix, b: Matrix) -> Certificate:
        """Both are dense, or both are sparse."""
        every, threads = self.all, thread_count(self.workers)
        dtype, energy, largest = np.result_type(x.dtype, b.dtype), 0.0, 0.0
        for slab in slabs(b.shape) if sp.issparse(x) else [...]:
            guesses, supplies = (
                v[:, slab].toarray() if sp.issparse(v) else v for v in (x, b)
            )
            supplies = self.stored.without_infinite_rows(supplies)
            blocks = (as_real(self.stored, v, dtype).T for v in (guesses, supplies))
            for guess, supply in zip(*blocks, strict=True):
                found = [
                    each.in_callers_units(guess, supply, threads) for each in every
                ]
                energy = max(energy, min(each[0] for each in found))
                largest = max(largest, min(each[1] for each in found))
        return Certificate(energy, largest * (1 + (dtype.kind == "c")) ** 0.5)

    def certify(self, x: Matrix, b: Matrix) -> Certificate | None:
        with suppress(UnsupportedMatrixError):
            return self.require(x, b)
        return None
