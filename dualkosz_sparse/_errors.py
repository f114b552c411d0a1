"""Warnings and errors."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from scipy.sparse.linalg import MatrixRankWarning

from ._ext.graph import Indefinite


class ConvergenceWarning(UserWarning):
    """The solve stopped short of the requested accuracy."""


class UnbalancedSupplyWarning(MatrixRankWarning):
    """`b` does not sum to zero on a floating component, so no exact solution exists."""


class FallbackWarning(UserWarning):
    """The matrix is outside the method's reach, and SciPy's `spsolve` took over."""


class SlowMethodWarning(UserWarning):
    """One of the paper's methods was chosen for a graph on which it may take hours."""


class UnsupportedMatrixError(ValueError):
    """The matrix is well formed, but is not a system that these methods solve."""


@contextmanager
def explain_indefinite() -> Iterator[None]:
    """Turn a kernel's finding into the error that callers know."""
    try:
        yield
    except Indefinite as finding:
        message = f"A is not positive semidefinite: {finding}"
        raise UnsupportedMatrixError(message) from None


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line of the call stack that is outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
