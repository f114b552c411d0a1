"""The methods by name."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ._ext.graph import Graph
from ._method import Method
from ._multilevel import Multilevel
from ._types import Seed

# Each is called as (graph, rng, threads, **options), its options keyword-only.
METHODS: dict[str, Callable[..., Method]] = {"multilevel": Multilevel}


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
    return lambda graph, threads: METHODS[name](graph, generator, threads, **options)
