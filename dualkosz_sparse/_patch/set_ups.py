"""The solvers for the latest matrices, kept for the next call."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.types import Matrix
from .._solve.path import set_up
from .._solve.plan import Route
from .._solve.settings import Settings
from .._solve.solver import Solver
from .._system.validation import as_matrix, check_indices
from . import call_sites

KEPT = 3  # matrices, since a time step often solves with several in turn
# What they may take together, at about so much for each entry beside their factors.
MOST_BYTES, ENTRY_BYTES = 2**30, 100
# Whenever a matrix's uses have doubled, it is planned for this many times as many.
FORESIGHT = 4


class SetUp(NamedTuple):
    matrix: Matrix  # a copy, since the caller may change theirs in place
    solver: Solver
    uses: int

    def size_in_bytes(self) -> int:
        return int(ENTRY_BYTES * self.matrix.nnz + 8 * self.solver.method.values)


class RecentSetUps:
    def __init__(self) -> None:
        self.kept: list[SetUp] = []  # the latest is first

    def find(self, A: Matrix, routes: tuple[Route, ...]) -> SetUp | None:
        """The one with A's entries, if any."""
        return self._alike(_compressed(A), routes)[0]

    def _alike(
        self, A: Matrix, routes: tuple[Route, ...]
    ) -> tuple[SetUp | None, SetUp | None]:
        """(the one with A's entries, the latest with its pattern)."""
        alike = [
            each
            for each in self.kept
            if each.solver.routes is routes and _have_one_pattern(each.matrix, A)
        ]
        same = (each for each in alike if np.array_equal(each.matrix.data, A.data))
        return next(same, None), next(iter(alike), None)

    def solver(
        self,
        A: Matrix,
        settings: Settings,
        solves: float,
        routes: tuple[Route, ...],
        is_single: bool = False,
    ) -> Solver:
        """The same entries reuse a solver, and the same pattern its ordering or levels."""
        A = _compressed(as_matrix(A))
        same, like = self._alike(A, routes)
        if same is None:
            earlier = like and like.solver
            solver = set_up(
                A,
                settings,
                solves,
                routes,
                is_single=is_single and not like,
                earlier=earlier,
            )
            new = SetUp(A.copy(), solver, 1)
        else:
            new, planned = same._replace(uses=same.uses + 1), same.solver.plan.planner
            if new.uses.bit_count() == 1 or planned.is_single:
                solves = max(solves, FORESIGHT * new.uses)
            if solves > planned.solves and not same.solver.method.is_exact:
                new = new._replace(
                    solver=set_up(A, settings, solves, routes, earlier=same.solver)
                )
        with call_sites.lock():
            kept = [new, *(each for each in self.kept if each is not same)][:KEPT]
            totals = np.cumsum([each.size_in_bytes() for each in kept])
            self.kept = kept[: np.count_nonzero(totals <= MOST_BYTES)]
        return new.solver


def _compressed(A: Matrix) -> Matrix:
    if getattr(A, "format", None) in ("csr", "csc"):
        return A
    if sp.issparse(A):  # SciPy's conversions trust the indices
        check_indices(A, "A")
    return sp.csr_array(A)


def _have_one_pattern(A: Matrix, B: Matrix) -> bool:
    return (A.format, A.dtype, A.shape) == (B.format, B.dtype, B.shape) and all(
        np.array_equal(getattr(A, name), getattr(B, name))
        for name in ("indptr", "indices")
    )
