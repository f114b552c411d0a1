"""The system that is raced on, and how an answer to it is judged."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.errors import (
    UnbalancedSupplyWarning,
    UnsupportedMatrixError,
    warn,
)
from .._core.scaling import EPS
from .._core.scaling import norm as real_norm
from .._core.types import Floats, Indices, Matrix
from .._direct.form import ASYMMETRY
from .._directed.system import DirectedSystem
from .._solve.bounds import ReportedBounds, read_prover
from .._solve.certificate import Certificate
from .._solve.path import GRAPH_ROUTES, set_up
from .._solve.request import Request
from .._system.singularity import heaviest
from .._system.stored import read_matrix
from .._system.system import System
from .._system.validation import as_matrix, read_complex, read_rows, read_vectors

# A smaller part of b that no solver can meet is taken for rounding.
SILENT_IMBALANCE = 1e-8
# A made-up b counts as consistent if a trial solve gets this far.
TRIAL_RTOL, TRIAL_ITERATIONS = 1e-6, 300


class Problem:
    """A checked system, in double precision, whose b can be met."""

    def __init__(self, A: Matrix, b: Matrix) -> None:
        A = as_matrix(A)
        matrix = read_complex(A, 1)
        self.A = _narrowed(read_rows(A, 1).as_sparse() if matrix is None else matrix)
        self.system, self.bounds = None, None
        with suppress(UnsupportedMatrixError):  # the rows of the table say so
            prover = read_prover(stored := read_matrix(A, 1), 1)
            self.system, self.bounds = prover.system, ReportedBounds(stored, prover)
        self.is_directed = not (
            self.system.mapping.is_symmetric if self.system else _is_hermitian(self.A)
        )
        b = _made_up(self.A, self.system) if b is None else b
        self.b = _supply(read_vectors(b, A.shape[0], "b"), self.A.dtype, self.system)
        self.kept = np.arange(len(self.b))
        if self.system is not None:
            self.kept = grounded_rows(self.A, self.system)

    @property
    def is_singular(self) -> bool:
        return len(self.kept) < len(self.b)

    def save(self, folder: Path, grounded: bool) -> None:
        A, b = self.A, self.b
        if grounded:
            A, b = _narrowed(A[self.kept][:, self.kept]), b[self.kept]
        folder.mkdir()
        sp.save_npz(folder / "A.npz", A, compressed=False)
        np.save(folder / "b.npy", b)

    def extended(self, x: Floats) -> Floats:
        """An answer to the grounded system, with the grounded vertices put back."""
        whole = np.zeros_like(self.b)
        whole[self.kept] = x
        return whole

    def residuals(self, x: Floats) -> tuple[float, float]:
        """Relative residuals: of all rows, and of the grounded system's."""
        with np.errstate(all="ignore"):
            rest = self.b - self.A @ x
        if not np.isfinite(rest).all():
            return math.inf, math.inf
        kept_norm = norm(self.b[self.kept]) or math.inf
        return norm(rest) / norm(self.b), norm(rest[self.kept]) / kept_norm

    def certify(self, x: Floats) -> Certificate | None:
        if self.bounds is None or not np.isfinite(x).all():
            return None
        return self.bounds.certify(x, self.b)


def norm(vector: NDArray[Any]) -> float:
    return real_norm(vector.view(float))


def load_system(folder: Path) -> tuple[Matrix, Floats]:
    return sp.load_npz(folder / "A.npz"), np.load(folder / "b.npy")


def _is_hermitian(A: sp.csr_array) -> bool:
    return (
        bool(abs(A - A.conj().T).max() <= ASYMMETRY * abs(A).max()) if A.nnz else True
    )


def _narrowed(A: sp.csr_array) -> sp.csr_array:
    """Several peers take only 32-bit indices."""
    if A.nnz >= 2**31:
        return A
    arrays = A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return sp.csr_array(arrays, shape=A.shape)


def _made_up(A: sp.csr_array, system: System | None) -> Floats:
    """A Gaussian b that has a solution.

    Only the null vectors of singular blocks are known. A matrix with others, as
    from three-way fixed effects, gets A times a Gaussian vector instead.
    """
    gaussian: Floats = np.random.default_rng(0).standard_normal(A.shape[0])
    if system is not None:
        system.left_null_space.remove(gaussian)
        if not system.may_hide_null_vectors or _can_be_met(A, gaussian):
            return gaussian
    else:
        with suppress(UnsupportedMatrixError, MemoryError):
            set_up(A, solves=1)  # which refuses a singular matrix
            return gaussian
    product: Floats = np.nan_to_num(A @ gaussian, posinf=0, neginf=0)
    return product


def _can_be_met(A: sp.csr_array, b: Floats) -> bool:
    try:
        solver = set_up(A, solves=1, routes=GRAPH_ROUTES)
        answer = solver.solve(b, Request(rtol=TRIAL_RTOL, maxiter=TRIAL_ITERATIONS))
    except UnsupportedMatrixError:
        return False
    return answer.residual() <= TRIAL_RTOL


def _supply(b: NDArray[Any], dtype: np.dtype[Any], system: System | None) -> Floats:
    if b.size != len(b) or (b.dtype.kind == "c" and dtype.kind != "c"):
        raise ValueError(
            f"b must be one vector, real if A is, but is {b.dtype} of shape {b.shape}"
        )
    supply = b.astype(dtype).ravel()
    original = supply.copy()
    if system is not None:
        system.left_null_space.remove(supply)
    if norm(supply) <= 8 * EPS * norm(original):
        raise ValueError("there is nothing to race: x = 0 is the best answer")
    if norm(supply - original) > SILENT_IMBALANCE * norm(original):
        warn(
            "b does not sum to zero on a singular block, so no exact solution "
            "exists; the solvers race on the part of b that can be met",
            UnbalancedSupplyWarning,
        )
    return supply


def grounded_rows(A: Matrix, system: System) -> Indices:
    """All rows but the heaviest of each singular block."""
    sizes = np.abs(A.diagonal())
    if isinstance(system, DirectedSystem):  # its own roots are often visited
        sizes = np.abs(system.root_ground) * np.ones(system.size)
    roots = heaviest(sizes, system.labels, system.components.is_singular())
    return np.delete(np.arange(system.size), roots)


def relative_residual(A: Matrix, x: Floats, b: Floats) -> float:
    return norm(b - A @ x) / norm(b)


def rounding_floor(A: Matrix, x: Floats, b: Floats) -> float:
    """The relative residual that one rounding of each term of A x can cause."""
    return EPS * norm(abs(A) @ np.abs(x)) / norm(b)
