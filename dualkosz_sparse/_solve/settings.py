"""The methods by name."""

import inspect
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._core.method import SetUp
from .._core.threads import check_workers
from .._core.types import Seed
from .._multilevel.iteration import Multilevel
from .._paper.algorithm import Algorithm
from .._paper.driver import PaperMethod
from .._paper.kosz import CycleToggling
from .._paper.recursive import Recursive
from .._paper.toggle import Batched, Toggle

# Options are the keyword-only arguments of each.
PAPER_ALGORITHMS: dict[str, Callable[..., Algorithm]] = {
    "toggle": Toggle,
    "batched": Batched,
    "recursive": Recursive,
    "kosz": CycleToggling,
}
METHODS: dict[str, Callable[..., object]] = {
    "multilevel": Multilevel.of,
    **PAPER_ALGORITHMS,
}


class Settings(NamedTuple):
    """The choices that, with the matrix, fix a solver bit for bit."""

    method: str
    seed: int
    workers: int | None
    options: dict[str, Any]


def check_settings(
    method: str, rng: Seed, workers: int | None, options: dict[str, Any]
) -> Settings:
    settings = Settings(method, _draw_seed(rng), check_workers(workers), options)
    choose_method(settings)
    return settings


def _draw_seed(rng: Seed) -> int:
    """The one number that all of a solver's random choices follow from."""
    if type(rng) is int:
        return _seed_of(rng)
    return int(np.random.default_rng(rng).integers(2**63))


@lru_cache(maxsize=8)  # making a generator takes as long as a tiny solve
def _seed_of(number: int) -> int:
    return _draw_seed(np.random.default_rng(number))


def choose_method(settings: Settings) -> SetUp:
    """Check a method's name and options, and return its set-up function."""
    name, seed, _, options = settings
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
    if name not in PAPER_ALGORITHMS:
        return Multilevel.of
    return lambda graph, _: PaperMethod(PAPER_ALGORITHMS[name], graph, seed, options)
