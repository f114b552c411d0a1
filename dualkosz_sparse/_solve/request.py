"""What the caller asks of one solve."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.types import Matrix
from .._system.stored import StoredMatrix
from .._system.validation import read_guess
from .columns import as_real

Callback = Callable[[NDArray[Any]], object]


class Limits(NamedTuple):
    """A checked request. With `rtol` None, match a direct solve."""

    dtype: np.dtype[Any]  # that the caller will get
    rtol: float | None = None
    atol: float = 0.0
    maxiter: int | None = None
    callback: Callback | None = None

    @property
    def must_be_right(self) -> bool:
        return Request(None, *self[1:]).must_be_right

    @property
    def is_single(self) -> bool:
        return self.dtype.char in "fF"


class Request(NamedTuple):
    x0: Matrix = None
    rtol: float | None = None
    atol: float = 0.0
    maxiter: int | None = None
    callback: Callback | None = None

    @property
    def must_be_right(self) -> bool:
        """With no limit from the caller, an answer that falls short is an error."""
        return self.rtol is self.maxiter is None and not self.atol

    def is_default(self) -> bool:
        has_none = (
            self.x0 is self.callback is None and self.rtol is self.maxiter is None
        )
        return has_none and type(self.atol) is float and not self.atol

    def checked(
        self, stored: StoredMatrix, b: NDArray[Any]
    ) -> tuple[Limits, NDArray[Any] | None]:
        """(the limits, the first guess as real columns)."""
        dtype = np.promote_types(stored.dtype, b.dtype)
        if self.is_default():
            return Limits(dtype), None
        (x0, rtol, atol, maxiter, callback), is_paired = (
            self,
            stored.complex_matrix is not None,
        )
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
        if (
            dtype.kind == "c" and not is_paired
        ):  # each of the two parts may use its half
            atol /= math.sqrt(2)
        return Limits(
            dtype,
            None if rtol is None else float(rtol),
            float(atol),
            None if maxiter is None else min(int(maxiter), 2**62),
            None if callback is None else _in_this_error_state(callback, is_paired),
        ), x0


DEFAULTS = Request()


def _in_this_error_state(callback: Callback, is_paired: bool) -> Callback:
    """Our own arithmetic ignores floating-point errors, but the caller's must not."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}")
    state = np.geterr()

    def restored(x: NDArray[Any]) -> None:
        with np.errstate(**state):
            callback(x.view(complex) if is_paired else x)

    return restored
