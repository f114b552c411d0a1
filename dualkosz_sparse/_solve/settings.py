"""The methods by name."""

import inspect
import numbers
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._core.threads import check_workers
from .._core.types import Seed
from .._paper.algorithm import Algorithm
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
OPTIONS = {
    "multilevel": ["solves"],
    "direct": [],
    **{
        name: [
            p.name
            for p in inspect.signature(each).parameters.values()
            if p.kind is p.KEYWORD_ONLY
        ]
        for name, each in PAPER_ALGORITHMS.items()
    },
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
    _check_options(method, options)
    return settings


def _draw_seed(rng: Seed) -> int:
    """The one number that all of a solver's random choices follow from."""
    if type(rng) is int:
        return _seed_of(rng)
    return int(np.random.default_rng(rng).integers(2**63))


@lru_cache(maxsize=8)  # making a generator takes as long as a tiny solve
def _seed_of(number: int) -> int:
    return _draw_seed(np.random.default_rng(number))


def refuse_tol(options: dict[str, Any]) -> None:
    if "tol" in options:
        raise TypeError(
            "there is no option 'tol'; pass rtol to a solve, as in SciPy's cg"
        )


def _check_options(name: str, options: dict[str, Any]) -> None:
    refuse_tol(options)
    if not isinstance(name, str) or name not in OPTIONS:
        known = ", ".join(map(repr, OPTIONS))
        raise ValueError(f"method must be one of {known}, got {name!r}")
    for option in options:
        if option not in OPTIONS[name]:
            offered = ", ".join(OPTIONS[name])
            listing = f"its options are {offered}" if offered else "it has none"
            raise TypeError(f"method {name!r} has no option {option!r}; {listing}")
    solves = options.get("solves", 0)
    if not isinstance(solves, int | numbers.Real):
        raise TypeError(f"solves must be a number, got {solves!r}")
    if not float(solves) >= 0:
        raise ValueError(f"solves must be at least 0, got {solves}")
