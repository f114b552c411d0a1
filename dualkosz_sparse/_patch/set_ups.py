"""The solvers for the latest matrices, kept for the next call."""

from dataclasses import dataclass, replace

import scipy.sparse as sp

from .._core.types import Matrix
from .._ext.core.vectors import have_same_bits
from .._solve.costs import MANY_SOLVES
from .._solve.path import set_up
from .._solve.plan import Route
from .._solve.settings import Settings
from .._solve.solver import Solver
from .._system.validation import as_matrix, check_indices
from . import call_sites

KEPT = 3  # matrices, since a time step often solves with several in turn
# What they may take together, at about so much for each entry beside their factors.
MOST_BYTES, ENTRY_BYTES = 2**30, 100
# After so many uses of one matrix, it is planned for so many solves. Up to five may be
# the coordinates or colours of one problem, but more are a loop.
EXPECTED_SOLVES = {2: 8, 6: MANY_SOLVES, 200: 2000}


@dataclass(frozen=True, eq=False)
class SetUp:
    matrix: Matrix  # a copy, since the caller may change theirs in place
    solver: Solver
    uses: int
    size_in_bytes: int

    @classmethod
    def of(cls, matrix: Matrix, solver: Solver, uses: int) -> "SetUp":
        size = ENTRY_BYTES * matrix.data.size + 8 * solver.method.values
        return cls(matrix, solver, uses, size)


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
        same = (each for each in alike if have_same_bits(each.matrix.data, A.data))
        return next(same, None), next(iter(alike), None)

    def get(
        self,
        A: Matrix,
        settings: Settings,
        solves: float,
        routes: tuple[Route, ...],
        is_single: bool = False,
    ) -> SetUp:
        """The same entries reuse a solver, and the same pattern its structure."""
        A = _compressed(as_matrix(A))
        same, like = self._alike(A, routes)
        if same is None:
            old = like.solver if like else None
            is_one = is_single and not like
            solver = set_up(A, settings, solves, routes, is_single=is_one, earlier=old)
            # In a loop that changes the weights, each set-up replaces the last.
            is_spent = like and like.uses == 1 and like.solver.plan.planner.is_update
            new, same = SetUp.of(A.copy(), solver, 1), like if is_spent else None
        else:
            new, planned = replace(same, uses=same.uses + 1), same.solver.plan.planner
            solves = max(solves, EXPECTED_SOLVES.get(new.uses, 0))
            if solves > planned.solves and not same.solver.method.is_exact:
                solver = set_up(A, settings, solves, routes)
                new = SetUp.of(new.matrix, solver, new.uses)
        self.renew(new, same)
        return new

    def renew(self, new: SetUp, old: SetUp | None = None) -> None:
        """Put it first, in the place of `old`, and drop what no longer fits."""
        with call_sites.lock():
            kept = [new, *(each for each in self.kept if each not in (new, old))][:KEPT]
            while sum(each.size_in_bytes for each in kept) > MOST_BYTES:
                kept.pop()
            self.kept = kept


def _compressed(A: Matrix) -> Matrix:
    if getattr(A, "format", None) in ("csr", "csc"):
        return A
    if sp.issparse(A):  # SciPy's conversions trust the indices
        check_indices(A, "A")
    return sp.csr_array(A)


def _have_one_pattern(A: Matrix, B: Matrix) -> bool:
    is_alike = (A.format, A.dtype, A.shape) == (B.format, B.dtype, B.shape)
    is_alike = is_alike and have_same_bits(A.indptr, B.indptr)
    return is_alike and have_same_bits(A.indices, B.indices)
