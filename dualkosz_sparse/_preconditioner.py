"""A method's fixed estimate of the inverse, made definite on a singular system."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._columns import real_columns
from ._method import Method, Workspace
from ._system import System
from ._threads import thread_count
from ._types import Floats, Matrix

# A null vector's gain is at most this times (vertices / diagonal). More would make
# cg stumble over the rounding in its residuals, on graphs of very high contrast.
LARGEST_GAIN = 1e4


class Preconditioner:
    def __init__(self, system: System, method: Method, workers: int | None) -> None:
        self.system, self.method, self.workers = system, method, workers
        method.prepare_preconditioner()
        self.gains = np.zeros(system.null_space.dimension)
        if system.null_space.dimension:
            self.gains = self._null_gains()

    def _null_gains(self) -> Floats:
        """About the largest gain of any other vector in the same component.

        With much less, lobpcg converges without ever finding the eigenvalue 0.
        """
        nulls, diagonal = self.system.null_space, self.system.given.diagonal
        largest = self.system.constants.maxima(diagonal)
        least = 1 / np.where(largest > 0, largest, np.abs(diagonal).max() or 1.0)
        probe = np.random.default_rng(0).random(self.system.size)
        response = np.empty_like(probe)
        nulls.remove(probe)
        with self.method.workspace(self._threads()) as workspace:
            self._apply(self.system.adapt(workspace), probe, response)
        averages = self.system.constants.means
        with np.errstate(all="ignore"):
            estimate = averages(response**2) / averages(response * probe)
        return np.fmin(np.fmax(estimate, least), LARGEST_GAIN * nulls.sizes * least)

    def _threads(self) -> int:
        return thread_count(self.workers, beside_blas=True)

    def __call__(self, vectors: Matrix) -> NDArray[Any]:
        system = self.system
        vectors = vectors.toarray() if sp.issparse(vectors) else np.asarray(vectors)
        if vectors.shape[0] != system.size:
            raise ValueError(f"expected {system.size} rows, got shape {vectors.shape}")
        vectors = system.given.without_infinite_rows(vectors)
        dtype = np.promote_types(system.given.dtype, vectors.dtype)
        is_complex = dtype.kind == "c"
        result = np.empty(vectors.shape, dtype, order="F")
        with self.method.workspace(self._threads()) as workspace:
            for supply, target in zip(
                real_columns(vectors, is_complex),
                real_columns(result, is_complex),
                strict=True,
            ):
                out = target if dtype == np.float64 else np.empty(system.size)
                self._apply(system.adapt(workspace), supply, out)
                if system.exponent:
                    np.ldexp(out, -system.exponent, out=out)
                if out is not target:
                    target[:] = out
        return result

    def _apply(self, workspace: Workspace, supply: NDArray[Any], out: Floats) -> None:
        nulls = self.system.null_space
        if not nulls.dimension:
            workspace.precondition(np.ascontiguousarray(supply, np.float64), out)
            return
        supply = np.array(supply, np.float64)
        means = nulls.remove(supply)
        workspace.precondition(supply, out)
        nulls.remove(out, means * self.gains)
