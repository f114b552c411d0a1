"""The solvers for the latest matrices of iterative calls, kept for the next call."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._core.types import Matrix
from .._solve.choice import MANY_SOLVES
from .._solve.settings import Settings
from .._solve.solver import Solver, set_up
from .._system.validation import as_matrix
from . import call_sites

KEPT = 3  # matrices, since a time step often solves with several in turn
# A matrix that comes this often is set up again, for many solves.
USES_BEFORE_A_FACTOR = 6


@dataclass(eq=False)
class SetUp:
    matrix: Matrix  # a copy, since the caller may change theirs in place
    solver: Solver
    uses: int = 0


class RecentSetUps:
    def __init__(self) -> None:
        self._kept: list[SetUp] = []  # the latest is first

    def find(self, A: Matrix) -> SetUp | None:
        alike = [each for each in self._kept if each.matrix.shape == A.shape]
        matrix = _compressed(A) if alike else None
        return next((each for each in alike if _are_equal(each.matrix, matrix)), None)

    def solver(
        self, A: Matrix, found: SetUp | None, settings: Settings, solves: float
    ) -> Solver:
        """`found` is the result of `find`."""
        if found is None:
            solver = set_up(as_matrix(A), settings, solves)
            found = SetUp(_compressed(A).copy(), solver)
        found.uses += 1
        if found.uses == USES_BEFORE_A_FACTOR and not found.solver.method.is_exact:
            found.solver = set_up(found.matrix, settings, MANY_SOLVES)
        with call_sites.lock():
            others = [each for each in self._kept if each is not found]
            self._kept = [found, *others][:KEPT]
        return found.solver


def _compressed(A: Matrix) -> Matrix:
    return A if getattr(A, "format", None) in ("csr", "csc") else sp.csr_array(A)


def _are_equal(A: Matrix, B: Matrix) -> bool:
    return (A.format, A.dtype) == (B.format, B.dtype) and all(
        np.array_equal(getattr(A, name), getattr(B, name))
        for name in ("data", "indices", "indptr")
    )
