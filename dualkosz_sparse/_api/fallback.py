"""The announced hand-over to SciPy, for matrices outside our reach."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.errors import (
    FallbackWarning,
    UnsupportedMatrixError,
    quiet_arithmetic,
    warn,
)
from .._core.lazy import lazy
from .._core.threads import thread_count
from .._core.types import Matrix
from .._directed.constraints import wrongly_signed_lines
from .._directed.digraph import has_wrong_signs
from .._solve.driver import Request
from .._solve.report import Answer
from .._solve.rescue import superlu_may_fit
from .._solve.set_up import AnySolver
from .._solve.solver import Solver
from .._solve.verdict import EXACTLY_SINGULAR, OUT_OF_RANGE, Outcome, failure
from .._system.stored import read_matrix
from .._system.validation import floating_dtype
from .superlu import SuperLU


class WithFallback:
    """Our solver until it refuses the matrix or fails, and from then on SciPy's.

    Where SuperLU finds A singular, `splu` raises at once and `spsolve` gives NaN.
    `is_spsolve` chooses between the two.
    """

    def __init__(
        self,
        A: Matrix,
        set_up: Callable[[Matrix], AnySolver],
        splu_options: tuple[Any, ...],
        may_fall_back: bool = True,
        is_spsolve: bool = False,
    ) -> None:
        self._splu_options, self._is_spsolve = splu_options, is_spsolve
        self._started, self._dtype = time.perf_counter(), floating_dtype(A.dtype)
        self.ours: AnySolver | None = None
        self.theirs: SuperLU | None = None
        self._obstacle: str | None = None  # why SuperLU cannot take over
        self._is_singular = False  # by SuperLU's word, where that can be believed
        self._cause = ""  # why SuperLU was asked
        try:
            self.ours = set_up(A)
        except UnsupportedMatrixError as error:
            if not may_fall_back:
                raise
            self._hand_over(A, error)

    def _hand_over(self, A: Matrix, error: UnsupportedMatrixError) -> None:
        ours, self._cause = self.ours, error._cause or str(error)
        if ours and not superlu_may_fit(A, thread_count(ours.settings.workers)):
            self._obstacle = "SuperLU's factors would not fit in memory"
            return
        name = "spsolve" if self._is_spsolve else "splu"
        message = f"{self._cause}; using SuperLU, as SciPy's {name} would"
        warn(message, FallbackWarning, detail=str(error))
        try:
            self.theirs = SuperLU(A, self._dtype, self._splu_options, self._started)
        except RuntimeError as finding:
            if not ("singular" in str(finding) and (ours or self._is_spsolve)):
                raise
            self._obstacle = EXACTLY_SINGULAR
            self._is_singular = self._may_be_singular(A)

    @lazy
    def _may_have_many_answers(self) -> bool:
        """Found once, as it reads the matrix again."""
        return self._may_be_singular(self.matrix())

    def _may_be_singular(self, A: Matrix) -> bool:
        """In a way that we do not know. A drift can make a directed graph seem so."""
        if isinstance(self.ours, Solver):
            system = self.ours.system
            is_known = system.null_space.dimension and not system.may_hide_null_vectors
            if is_known or not system.may_be_singular:
                return False
        return not _is_directed_graph(A)

    @quiet_arithmetic
    def matrix(self) -> sp.csr_array:
        """A copy of A, in its floating type."""
        if self.ours is not None:
            return self.ours.stored.matrix().astype(self._dtype)
        assert self.theirs is not None
        return self.theirs.matrix.astype(self._dtype)

    def solve(
        self,
        b: NDArray[Any],
        request: Request,
        transposed: bool = False,
        may_fall_back: bool = True,
    ) -> Answer:
        if not may_fall_back:
            return self._our_solver(transposed).solve(b, request)
        ours, error = None, None
        if self.ours and not self.theirs:
            ours, error = self._try_ours(b, request, transposed)
            if ours and not error:
                return ours
            if error and not self._obstacle:
                self._hand_over(self.matrix(), error)
        if not self.theirs:
            return self._without_superlu(b, request, ours)
        theirs = self.theirs.solve(
            b, request, transposed, lambda: self._may_have_many_answers
        )
        if theirs.falls_short() and self.ours and not error:
            ours, error = self._try_ours(b, request, transposed)
            if ours and not error:
                return ours
        if theirs.falls_short() and request.must_be_right():
            cause = next(filter(None, (each.shortfall for each in theirs.outcomes)))
            raise failure(cause) from error
        if ours and theirs.falls_short() and not theirs.residual() <= ours.residual():
            return ours
        for old, new in zip(
            ours.outcomes if ours else (), theirs.outcomes, strict=False
        ):
            if old.doubt and not new.doubt:  # SuperLU took such a block as stored
                new.doubt = old.doubt._replace(floats=False)
        return theirs

    def _our_solver(self, transposed: bool) -> AnySolver:
        assert self.ours is not None
        stored = self.ours.stored
        is_same = stored.symmetric and stored.complex_matrix is None
        return self.ours.transposed if transposed and not is_same else self.ours

    def _try_ours(
        self, b: NDArray[Any], request: Request, transposed: bool
    ) -> tuple[Answer | None, UnsupportedMatrixError | None]:
        """(our best answer, why SuperLU should have a try)."""
        try:
            answer = self._our_solver(transposed).solve(b, request, may_refuse=False)
        except UnsupportedMatrixError as error:
            return None, error
        refused = next(filter(None, (each.refusal for each in answer.outcomes)), None)
        if refused and OUT_OF_RANGE in str(refused):  # no solver can do better
            raise refused
        return answer, refused

    def _without_superlu(
        self, b: NDArray[Any], request: Request, ours: Answer | None
    ) -> Answer:
        if ours and not request.must_be_right():
            return ours
        if self._is_singular and self._is_spsolve:
            x = np.full(b.shape, np.nan, np.promote_types(self._dtype, b.dtype))
            outcomes = [Outcome(0, [math.nan], EXACTLY_SINGULAR)]
            seconds = time.perf_counter() - self._started
            return Answer(x, outcomes, "superlu", seconds, 0.0, None)
        raise UnsupportedMatrixError(f"{self._cause}; {self._obstacle}")


def _is_directed_graph(A: Matrix) -> bool:
    """Some equations may be replaced."""
    try:
        stored = read_matrix(A, 1)
    except UnsupportedMatrixError:
        return False
    if stored.symmetric or not stored.diagonal.all():
        return False
    return not has_wrong_signs(stored) or wrongly_signed_lines(stored) is not None
