"""SciPy's SuperLU as a method, for the announced fallback."""

from contextlib import AbstractContextManager, nullcontext
from copy import copy
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._core.container import usable_memory
from .._core.method import Correction, Method, Progress, Workspace
from .._core.types import Floats, Matrix
from .._ext.system.pattern import has_full_rank
from .._system.stored import read_matrix
from .._system.validation import kernel_indices
from .fill import Size
from .plan import Budget, plan_factor

# splu's diag_pivot_thresh, relax and panel_size, for a caller who will never see the
# factors. They save up to a third of SuperLU's time on a very sparse matrix.
QUICK_OPTIONS = None, 1, 4
# A smaller matrix keeps spsolve's rounding, and so its verdict of exactly singular.
QUICK_SIZE = 1000
# For each value of our factor. SuperLU keeps two triangles with their indices, and its
# ordering fills some three times as much.
SUPERLU_BYTES = 64


class SuperLU(Method, Workspace):
    """A complex matrix's vectors are those of its real form."""

    name, default_maxiter = "superlu", 100
    is_steady = is_exact = True

    def __init__(self, A: Matrix, options: tuple[Any, ...]) -> None:
        """It raises SciPy's RuntimeError for an exactly singular matrix."""
        matrix = for_superlu(A, A.dtype)
        # SuperLU can read out of bounds before it finds such a matrix singular.
        if not (matrix.diagonal().all() or has_full_rank(*kernel_indices(matrix))):
            raise RuntimeError("Factor is exactly singular")
        if len(options) == 1 and matrix.shape[0] >= QUICK_SIZE:
            options += QUICK_OPTIONS
        self.factors, self._dtype, self._trans = splu(matrix, *options), A.dtype, "N"

    def transposed(self) -> "SuperLU":
        other = copy(self)
        other._trans = "T"
        return other

    def workspace(self, threads: int) -> AbstractContextManager[Workspace]:
        return nullcontext(self)

    def precondition(self, supplies: list[Floats], outs: list[Floats]) -> None:
        b = np.ascontiguousarray(supplies[0]).view(self._dtype)
        outs[0][:] = self.factors.solve(b, self._trans).view(float)

    def correct(self, asked: list[Correction]) -> list[Progress]:
        self.precondition([asked[0].residual], [asked[0].out])
        return [Progress(1, [0.0])]


def for_superlu(A: Matrix, dtype: np.dtype[Any]) -> sp.csc_array:
    """A copy with no stored zeros, and with the indices that SuperLU takes."""
    matrix = sp.csc_array(A, dtype=dtype, copy=A.format == "csc")
    matrix.eliminate_zeros()
    if matrix.nnz <= np.iinfo(np.intc).max:
        matrix.indices = matrix.indices.astype(np.intc, copy=False)
        matrix.indptr = matrix.indptr.astype(np.intc, copy=False)
    return matrix


def superlu_may_fit(A: Matrix, threads: int) -> bool:
    """By the fill of our own ordering, which SuperLU's seldom beats."""
    most = usable_memory() / SUPERLU_BYTES
    if A.shape[0] ** 2 <= 2 * most:
        return True
    edges = (A != 0).astype(np.float64)
    graph = read_matrix(-(edges + edges.T), threads).graph
    budget = Budget(Size(most), ordering_time=0)
    return plan_factor(graph, budget, threads=threads).structure is not None
