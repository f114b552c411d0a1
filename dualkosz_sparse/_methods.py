"""The methods by name."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ._ext.graph import Graph
from ._method import Method
from ._multilevel import Multilevel
from ._paper.algorithm import Algorithm
from ._paper.driver import PaperMethod
from ._paper.kosz import CycleToggling
from ._paper.recursive import Recursive
from ._paper.toggle import Batched, Toggle
from ._types import Seed

# Options are the keyword-only arguments of each.
PAPER_ALGORITHMS: dict[str, Callable[..., Algorithm]] = {
    "toggle": Toggle,
    "batched": Batched,
    "recursive": Recursive,
    "kosz": CycleToggling,
}
METHODS: dict[str, Callable[..., object]] = {
    "multilevel": Multilevel,
    **PAPER_ALGORITHMS,
}


def choose_method(
    name: str, rng: Seed, options: dict[str, Any]
) -> Callable[[Graph, int], Method]:
    """Check a method's name and options, and return its set-up function."""
    if not isinstance(name, str) or name not in METHODS:
        known = ", ".join(map(repr, METHODS))
        raise ValueError(f"method must be one of {known}, got {name!r}")
    for option in options:
        parameters = inspect.signature(METHODS[name]).parameters.values()
        offered = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
        if option not in offered:
            listing = (
                f"its options are {', '.join(offered)}" if offered else "it has none"
            )
            raise TypeError(f"method {name!r} has no option {option!r}; {listing}")
    generator = np.random.default_rng(rng)
    if name not in PAPER_ALGORITHMS:
        return Multilevel
    return lambda graph, _: PaperMethod(
        PAPER_ALGORITHMS[name], graph, generator, options
    )
