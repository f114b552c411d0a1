"""A SciPy-compatible solver and preconditioner for graph-Laplacian systems."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from ._api import dualkosz_preconditioner, dualkosz_solve
from ._certificate import Certificate, certify
from ._compare.race import compare
from ._compare.result import Comparison, SolverRun
from ._electrical import ElectricalFlow, effective_resistance, electrical_flow
from ._errors import (
    ConvergenceWarning,
    FallbackWarning,
    NearlySingularWarning,
    SlowMethodWarning,
    UnbalancedSupplyWarning,
    UnsupportedMatrixError,
)
from ._factorized import factorized
from ._graph_tools import SpanningTree, TreeFlow, low_stretch_tree, sparsify
from ._info import SolveInfo
from ._solver import DualKOSZ

if TYPE_CHECKING:
    from . import gallery

DualKOSZ.__module__ = __name__  # pickles name the public place, which stays

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "Comparison",
    "ConvergenceWarning",
    "DualKOSZ",
    "ElectricalFlow",
    "FallbackWarning",
    "NearlySingularWarning",
    "SlowMethodWarning",
    "SolveInfo",
    "SolverRun",
    "SpanningTree",
    "TreeFlow",
    "UnbalancedSupplyWarning",
    "UnsupportedMatrixError",
    "certify",
    "compare",
    "dualkosz_preconditioner",
    "dualkosz_solve",
    "effective_resistance",
    "electrical_flow",
    "factorized",
    "gallery",
    "low_stretch_tree",
    "sparsify",
]


def __getattr__(name: str) -> ModuleType:
    # The gallery pulls in scipy.spatial and scipy.ndimage, which a solve never needs.
    if name == "gallery":
        return importlib.import_module(".gallery", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
