"""The private modules that pickles of format 1 name, kept alive for them alone."""

import sys
from types import ModuleType
from typing import Any

OLD_PATHS = {
    "_api": "dualkosz_preconditioner dualkosz_solve",
    "_certificate": "Certificate certify",
    "_electrical": "ElectricalFlow effective_resistance electrical_flow",
    "_errors": "ConvergenceWarning FallbackWarning SlowMethodWarning "
    "UnbalancedSupplyWarning UnsupportedMatrixError",
    "_factorized": "_Factorization factorized",
    "_graph_tools": "SpanningTree TreeFlow low_stretch_tree sparsify",
    "_info": "SolveInfo",
}


def restore(names: dict[str, Any]) -> None:
    for place, listed in OLD_PATHS.items():
        path = f"{__package__}.{place}"
        module = sys.modules.setdefault(path, ModuleType(path))
        vars(module).update({name: names[name] for name in listed.split()})
