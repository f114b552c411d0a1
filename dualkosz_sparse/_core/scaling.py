"""Exact changes of unit, by powers of two, so that nothing under- or overflows."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._ext.core.vectors import largest_magnitude, sum_of_squares

EPS = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)  # the smallest number that has all its digits


def exponent_of(vector: NDArray[Any]) -> int:
    """The power of two just above the largest magnitude."""
    if vector.dtype == np.float64 and vector.flags.contiguous:
        return math.frexp(largest_magnitude(vector))[1]
    largest = max(float(vector.max(initial=0)), -float(vector.min(initial=0)))
    return math.frexp(largest)[1]


def rescale(vector: NDArray[Any], exponent: int, out: NDArray[Any]) -> NDArray[Any]:
    """out = vector * 2**exponent, where overflow gives inf quietly."""
    with np.errstate(over="ignore", under="ignore"):
        if abs(exponent) < 1000:  # much faster than ldexp, but the factor must exist
            np.multiply(vector, 2.0**exponent, out=out, dtype=np.float64)
        else:
            np.ldexp(vector.astype(np.float64), exponent, out=out)
    return out


def norm(vector: NDArray[np.float64]) -> float:
    squares = sum_of_squares(vector)
    if 1e-200 < squares < 1e200 or not vector.any():
        return math.sqrt(squares)
    exponent = exponent_of(vector)
    scaled = rescale(vector, -exponent, np.empty_like(vector))
    return ldexp(math.sqrt(sum_of_squares(scaled)), exponent)


def uneven_vector(size: int) -> NDArray[np.float64]:
    """Fixed entries from -1 to 1, in no pattern that a matrix is likely to share."""
    bits = np.arange(1, size + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits *= bits >> np.uint64(29)
    return np.asarray(bits.view(np.int64) * 2.0**-63)


def ldexp(value: float, exponent: int) -> float:
    try:
        return math.ldexp(value, exponent)
    except OverflowError:
        return math.copysign(math.inf, value)
