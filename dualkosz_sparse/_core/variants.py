"""Choose among the builds of a kernel for different instruction sets.

setup.py lists them. DUALKOSZ_KERNELS names one, so that tests can run each in turn.
"""

import importlib
import importlib.util
import os
from collections.abc import Callable
from typing import Any, TypeVar

from .._ext.core import machine

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
BASELINE = "baseline"  # what every processor of this kind has


def _module_name(baseline: str, variant: str) -> str:
    return baseline if variant == BASELINE else f"{baseline}_{variant}"


def runnable() -> list[str]:
    """The variants that were built and that this processor can run, fastest first."""
    sample = machine.__name__.replace("core.machine", "direct.fronts")
    variants = [*machine.instruction_sets(), BASELINE, "plain"]
    return [v for v in variants if importlib.util.find_spec(_module_name(sample, v))]


def _choose() -> str:
    offered, asked = runnable(), os.environ.get("DUALKOSZ_KERNELS")
    if asked and asked not in offered:
        raise ImportError(f"DUALKOSZ_KERNELS is {asked!r}, but not one of {offered}")
    return asked or offered[0]


CHOSEN = _choose()


def chosen_variant(kernel: Kernel) -> Kernel:
    """The same function or class, from the chosen build of its module."""
    module = importlib.import_module(_module_name(kernel.__module__, CHOSEN))
    variant: Kernel = getattr(module, kernel.__name__)
    return variant
