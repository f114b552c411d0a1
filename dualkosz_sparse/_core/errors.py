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
    """The solve stopped short of the requested accuracy.

    Attributes
    ----------
    residual : float
        Relative to b, in the first column that fell short.
    iterations : int
        Taken for that column.
    columns : list of int
        All that fell short, if b has columns.
    """

    residual: float | None = None
    iterations: int | None = None
    columns: list[int] | None = None


class UnbalancedSupplyWarning(MatrixRankWarning):
    """`b` does not sum to zero on a floating component, so no exact solution exists.

    Attributes
    ----------
    total : float
        What the first such column sums to, on the component that the text names.
    columns : list of int
        All such columns, if b has columns.
    """

    total: float | None = None
    columns: list[int] | None = None


class NearlySingularWarning(MatrixRankWarning):
    """Rounding leaves it open whether a component floats, and the answer depends on it.

    It is also given where the rounding of A's diagonal outweighs a cluster's weak ties.

    Attributes
    ----------
    floating : bool
        Whether it was taken to float. If not, it was solved as stored.
    """

    floating: bool | None = None


class FallbackWarning(UserWarning):
    """The matrix is outside the method's reach, and SciPy's `spsolve` took over.

    Attributes
    ----------
    detail : str
        The cause, with the entries or the row that show it.
    """

    detail: str | None = None


class SlowMethodWarning(UserWarning):
    """What was asked for may take hours on this graph."""


class UnsupportedMatrixError(ValueError):
    """The matrix is well formed, but is not a system that these methods solve."""

    _cause: str | None = None  # the message without its figures


def refusal(cause: str, evidence: str) -> UnsupportedMatrixError:
    error = UnsupportedMatrixError(f"{cause}: {evidence}")
    error._cause = cause
    return error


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
