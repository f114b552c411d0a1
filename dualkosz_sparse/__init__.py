"""A SciPy-compatible solver and preconditioner for graph-Laplacian systems."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import _old_paths
from ._api.certify import certify
from ._api.dualkosz import DualKOSZ
from ._api.functions import dualkosz_preconditioner, dualkosz_solve
from ._api.splu import _Factorization, factorized, splu
from ._compare.race import compare
from ._compare.result import Comparison
from ._compare.run import SolverRun
from ._core.errors import (
    ConvergenceWarning,
    FallbackWarning,
    NearlySingularWarning,
    SlowMethodWarning,
    UnbalancedSupplyWarning,
    UnsupportedMatrixError,
)
from ._files.public import LabelledGraph, read_graph
from ._graphs.electrical import ElectricalFlow, electrical_flow
from ._graphs.markov import stationary_distribution
from ._graphs.paper_tools import SpanningTree, TreeFlow, low_stretch_tree, sparsify
from ._graphs.resistance import effective_resistance
from ._patch.patch import ScipyPatch, patch_scipy
from ._solve.certificate import Certificate
from ._solve.report import SolveInfo

if TYPE_CHECKING:
    from . import gallery

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "Comparison",
    "ConvergenceWarning",
    "DualKOSZ",
    "ElectricalFlow",
    "FallbackWarning",
    "LabelledGraph",
    "NearlySingularWarning",
    "ScipyPatch",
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
    "patch_scipy",
    "read_graph",
    "sparsify",
    "splu",
    "stationary_distribution",
]

for _name in set(__all__) - {"gallery"}:  # pickles name the public place, which stays
    globals()[_name].__module__ = __name__
_old_paths.restore(globals() | {"_Factorization": _Factorization})


def __getattr__(name: str) -> ModuleType:
    # The gallery pulls in scipy.spatial and scipy.ndimage, which a solve never needs.
    if name == "gallery":
        return importlib.import_module(".gallery", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
