"""Check the caller's choice of method, seed, threads and options."""

import numbers
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._core.threads import check_workers
from .._core.types import Seed
from .methods import METHODS


class Settings(NamedTuple):
    """The choices that, with the matrix, fix a solver bit for bit."""

    method: str
    seed: int
    workers: int | None
    options: dict[str, Any]


def check_settings(
    method: str, rng: Seed, workers: int | None, options: dict[str, Any]
) -> Settings:
    seed = _seed_of(rng) if type(rng) is int else _seed_of.__wrapped__(rng)
    settings = Settings(method, seed, check_workers(workers), options)
    refuse_misplaced(options)
    if not isinstance(method, str) or method not in METHODS:
        known = ", ".join(map(repr, METHODS))
        raise ValueError(f"method must be one of {known}, got {method!r}")
    for option in options:
        if option not in (offered := METHODS[method].options):
            rest = f"its options are {', '.join(offered)}" if offered else "it has none"
            raise TypeError(f"method {method!r} has no option {option!r}; {rest}")
    solves = options.get("solves", 0)
    if not isinstance(solves, int | numbers.Real):
        raise TypeError(f"solves must be a number, got {solves!r}")
    if not float(solves) >= 0:
        raise ValueError(f"solves must be at least 0, got {solves}")
    return settings


@lru_cache(maxsize=8)  # making a generator takes as long as a tiny solve
def _seed_of(rng: Seed) -> int:
    """The one number that all of a solver's random choices follow from."""
    return int(np.random.default_rng(rng).integers(2**63))


def refuse_misplaced(options: dict[str, Any]) -> None:
    if "fixed" in options:
        raise TypeError("only dualkosz_solve takes fixed=")
    if "tol" in options:
        raise TypeError(
            "there is no option 'tol'; pass rtol to a solve, as in SciPy's cg"
        )


def expecting(solves: float, method: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with a default for `solves` if the method has that one."""
    record = METHODS.get(method) if isinstance(method, str) else None
    has_it = record and "solves" in record.options
    return {"solves": solves} | options if has_it else options


DEFAULT_SETTINGS = check_settings("multilevel", 0, None, {})
