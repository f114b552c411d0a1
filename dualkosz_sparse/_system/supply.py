"""One column of b, made ready to be solved for."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.scaling import EPS, norm, rescale
from .._core.types import Floats
from .._ext.core import arena
from .consistency import BALANCE_ROUNDINGS, Imbalance, remove_imbalance
from .system import Kind, ResidualNorms, System

# A supply within this many binary orders of 1 is left in its own unit.
PLAIN_EXPONENT = 32
# The rows of a general matrix may have any sizes, so b keeps more room below.
GENERAL_EXPONENT = 200


class Supply:
    """b over 2**exponent, so that nothing overflows, and without its imbalance.

    The potentials that meet it are x over 2**unit.
    """

    def __init__(self, system: System, b: NDArray[Any], has_rtol: bool) -> None:
        self.system, self.b = system, b
        self.exponent = system.supply_exponent(b)
        if not system.exponent and abs(self.exponent) < PLAIN_EXPONENT:
            self.exponent = 0  # which saves a pass, and changes no bit
        elif system.kind is Kind.GENERAL:
            self.exponent -= GENERAL_EXPONENT
            self.exponent *= not system.stored.is_too_wide
        self.unit = self.exponent - system.exponent
        # Residuals are taken against `values`. A method is only given `consistent`.
        self.values = self.consistent = self.whole()
        self.norm = norm(self.values)
        eps = max(float(np.finfo(b.dtype).eps), EPS) if b.dtype.kind == "f" else EPS
        self.imbalance = remove_imbalance(system, self.consistent, eps, self.exponent)
        # So small an imbalance may be the rounding of our own sum. Taking it from a b
        # that is consistent would load light rows with the rounding of heavy ones.
        if not has_rtol and 0 < self.imbalance.norm <= EPS * self.norm:
            self.keep_imbalance()

    def whole(self) -> Floats:
        return rescale(self.b, -self.exponent, arena.empty(len(self.b)))

    def keep_imbalance(self) -> None:
        self.values, self.imbalance = self.whole(), Imbalance(0.0, None)

    @property
    def rounding(self) -> float:
        """The norm of an imbalance that gives no warning. It counts as residual."""
        return 0.0 if self.imbalance.complaint else self.imbalance.norm

    def relative(self, residual: float) -> float:
        """What the caller's b - A x comes to, from the norm of ours."""
        return math.hypot(residual, self.imbalance.norm) / (self.norm or 1.0)

    def may_be_consistent(self, found: ResidualNorms) -> bool:
        """Despite a complaint. A b that was formed as A @ x carries the rounding of
        terms far larger than itself, and asymmetry bends the null vectors."""
        is_rounding = self.imbalance.norm <= BALANCE_ROUNDINGS * EPS * found.term_norm
        return is_rounding or self.system.mapping.is_skewed
