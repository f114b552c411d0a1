"""A SciPy-compatible solver and preconditioner for graph-Laplacian systems."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from ._api import dualkosz_preconditioner, dualkosz_solve
from ._errors import (
    ConvergenceWarning,
    FallbackWarning,
    UnbalancedSupplyWarning,
    UnsupportedMatrixError,
)
from ._info import SolveInfo
from ._solver import DualKOSZ

if TYPE_CHECKING:
    from . import gallery

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DualKOSZ",
    "FallbackWarning",
    "SolveInfo",
    "UnbalancedSupplyWarning",
    "UnsupportedMatrixError",
    "dualkosz_preconditioner",
    "dualkosz_solve",
    "gallery",
]


def __getattr__(name: str) -> ModuleType:
    # The gallery pulls in scipy.spatial and scipy.ndimage, which a solve never needs.
    if name == "gallery":
        return importlib.import_module(".gallery", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
