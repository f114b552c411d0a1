"""What the driver asks of one of the paper's algorithms."""

import numbers
from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._core.types import Floats
from .network import Network

# Runs so many more iterations, and returns the potentials after them.
Advance = Callable[[int], Floats]
LinearMap = Callable[[Floats], Floats]


class Algorithm(Protocol):
    """Supplies and potentials are in the network's numbering."""

    network: Network
    epoch: float  # iterations in which the expected error energy falls by a factor e
    interval: int  # iterations between looks at the residual
    work: float  # about the operations in one iteration

    def start(self, supply: Floats, rng: np.random.Generator) -> Advance: ...

    def freeze(self, rng: np.random.Generator) -> LinearMap:
        """Fix the random choices and mirror their order, for a preconditioner."""

    def describe(self) -> str: ...


def check_count(name: str, value: object, least: int) -> int:
    if not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def check_fraction(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {value}")
    return float(value)
