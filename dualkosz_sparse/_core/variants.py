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
FRONTS = machine.__name__.replace("core.machine", "direct.fronts")  # has every variant


def _module_name(baseline: str, variant: str) -> str:
    return baseline if variant == BASELINE else f"{baseline}_{variant}"


def runnable(module: str = FRONTS) -> list[str]:
    """The variants that were built and that this processor can run, fastest first."""
    variants = [*machine.instruction_sets(), BASELINE, "plain"]
    return [v for v in variants if importlib.util.find_spec(_module_name(module, v))]


def _allowed() -> list[str]:
    offered, asked = runnable(), os.environ.get("DUALKOSZ_KERNELS")
    if asked and asked not in offered:
        raise ImportError(f"DUALKOSZ_KERNELS is {asked!r}, but not one of {offered}")
    return offered[offered.index(asked) if asked else 0 :]


ALLOWED = _allowed()


def chosen_variant(kernel: Kernel) -> Kernel:
    """The same function or class, from the fastest allowed build of its module."""
    name = next(v for v in runnable(kernel.__module__) if v in ALLOWED)
    module = importlib.import_module(_module_name(kernel.__module__, name))
    variant: Kernel = getattr(module, kernel.__name__)
    return variant
