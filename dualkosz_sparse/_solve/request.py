"""What the caller asks of one solve."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core.types import Array, Matrix
from .._system.stored import StoredMatrix
from .._system.validation import read_guess
from .columns import as_real

Callback = Callable[[Array], object]


class Request(NamedTuple):
    """With `rtol` None, match a direct solve."""

    x0: Matrix = None
    rtol: float | None = None
    atol: float = 0.0
    maxiter: int | None = None
    callback: Callback | None = None
    dtype: np.dtype[Any] = np.dtype(np.float64)  # that the caller will get

    @property
    def must_be_right(self) -> bool:
        """With no limit from the caller, an answer that falls short is an error."""
        return self.rtol is self.maxiter is None and not self.atol

    @property
    def is_single(self) -> bool:
        return self.dtype.char in "fF"

    def is_default(self) -> bool:
        is_bare = self.x0 is self.callback is None and type(self.atol) is float
        return is_bare and self.must_be_right

    def checked(self, stored: StoredMatrix, b: Array) -> "Request":
        """With its `dtype`, and with x0 as real columns."""
        dtype = np.promote_types(stored.dtype, b.dtype)
        if self.is_default():
            return Request(dtype=dtype)
        x0, rtol, atol, maxiter, callback, _ = self
        for name, value in (("rtol", 0.0 if rtol is None else rtol), ("atol", atol)):
            if not isinstance(value, float | numbers.Real):
                raise TypeError(f"{name} must be a number, got {value!r}")
            if not 0 <= value < math.inf:
                raise ValueError(f"{name} must be finite and at least 0, got {value}")
        if maxiter is not None and not isinstance(maxiter, numbers.Integral):
            raise TypeError(f"maxiter must be an integer or None, got {maxiter!r}")
        if maxiter is not None and maxiter < 0:
            raise ValueError(f"maxiter must be at least 0, got {maxiter}")
        if x0 is not None:
            x0 = read_guess(x0, b, "x0")
            if x0.dtype.kind == "c" and dtype.kind != "c":
                raise ValueError("x0 is complex, but A and b are real")
            x0 = as_real(stored, x0, dtype)
        is_paired = stored.complex_matrix is not None
        if callback is not None:
            callback = _in_this_error_state(callback, is_paired)
        if dtype.kind == "c" and not is_paired:  # each of two parts may use its half
            atol /= math.sqrt(2)
        rtol, maxiter = rtol and float(rtol), maxiter and min(int(maxiter), 2**62)
        return Request(x0, rtol, float(atol), maxiter, callback, dtype)


DEFAULTS = Request()


def _in_this_error_state(callback: Callback, is_paired: bool) -> Callback:
    """Our own arithmetic ignores floating-point errors, but the caller's must not."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}")
    state = np.geterr()

    def restored(x: Array) -> None:
        with np.errstate(**state):
            callback(x.view(complex) if is_paired else x)

    return restored
