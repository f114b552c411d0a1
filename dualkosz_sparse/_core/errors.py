"""Warnings and errors.

A warning's text holds nothing that changes from one time step to the next, so that
Python shows it once. The figures are its attributes.
"""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from types import FrameType
from typing import Any, ParamSpec, TypeVar

import numpy as np
from scipy.sparse.linalg import MatrixRankWarning

from .._ext.core.graph import Indefinite

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class ConvergenceWarning(UserWarning):
    """The solve stopped short of the `rtol` or `atol` that was given, or at `maxiter`.

    With none of those three, such a solve raises an `UnsupportedMatrixError`.

    Attributes
    ----------
    residual : float
        The relative residual of the first right-hand side that fell short.
    iterations : int
        The number of iterations that this right-hand side took.
    columns : list of int
        All columns of b that fell short, if b is two-dimensional.
    """

    residual: float | None = None
    iterations: int | None = None
    columns: list[int] | None = None


class UnbalancedSupplyWarning(MatrixRankWarning):
    """`b` does not sum to zero on a singular block, so no exact solution exists.

    Attributes
    ----------
    total : float
        The sum of the first such right-hand side, on the block that the message names.
    columns : list of int
        All such columns of b, if b is two-dimensional.
    """

    total: float | None = None
    columns: list[int] | None = None


class NearlySingularWarning(MatrixRankWarning):
    """A is so nearly singular that the rounding of its entries decides the answer.

    Either it is unclear whether the rows of a block are meant to sum to zero, or the
    rounding of A's diagonal outweighs the light edges around a cluster of vertices.
    After a fallback, it says that A is singular to working precision.

    Attributes
    ----------
    floating : bool
        Whether the block was treated as singular. If not, it was solved as stored.
    """

    floating: bool | None = None


class FallbackWarning(UserWarning):
    """This package cannot solve the matrix, so SciPy's SuperLU solved it instead.

    Attributes
    ----------
    detail : str
        The cause, with the entries or the row that show it.
    """

    detail: str | None = None


class SlowMethodWarning(UserWarning):
    """The call may take many minutes or hours on this graph."""


class UnsupportedMatrixError(ValueError):
    """The matrix is well formed, but this package cannot give an accurate answer.

    It is of another kind, or is too ill-conditioned. The message names the cause.
    """

    _cause: str | None = None  # the message without its figures


def refusal(cause: str, evidence: str) -> UnsupportedMatrixError:
    error = UnsupportedMatrixError(f"{cause}: {evidence}")
    error._cause = cause
    return error


def bare(error: UnsupportedMatrixError) -> UnsupportedMatrixError:
    """A copy to keep or to raise, since a traceback would hold on to whole solvers."""
    copy = UnsupportedMatrixError(*error.args)
    copy._cause = error._cause
    return copy


def also(
    error: UnsupportedMatrixError, other: UnsupportedMatrixError | None
) -> UnsupportedMatrixError:
    """A new error with both causes, which is known by the first."""
    both = bare(error)
    if other and str(other) not in str(error):
        both.args = (f"{error}. Also, {other}",)
    return both


def not_semidefinite(is_symmetric: bool) -> str:
    """The cause of a refusal. Only a symmetric matrix is called semidefinite or not."""
    if is_symmetric:
        return "A is not positive semidefinite"
    return "A is not symmetric, and no scaling makes it a Laplacian"


@contextmanager
def explain_indefinite(is_symmetric: bool = True) -> Iterator[None]:
    """Turn a kernel's finding into the error that callers know."""
    try:
        yield
    except Indefinite as finding:
        raise refusal(not_semidefinite(is_symmetric), str(finding)) from None


def warn(message: str, category: type[Warning], **figures: Any) -> None:
    """Warn at the first line of the call stack that is outside this package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warning = category(message)
    vars(warning).update(figures)
    warnings.warn(warning, stacklevel=level)


def quiet_arithmetic(
    function: Callable[Arguments, Result],
) -> Callable[Arguments, Result]:
    """Underflow on the way is routine, whatever the caller's `numpy.errstate` says."""

    @wraps(function)
    def quiet(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return quiet
