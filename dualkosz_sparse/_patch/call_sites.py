"""What each patch has seen at each place that calls a solver.

`dualkosz run` may load this file on its own, so it imports only the standard library.
"""

import os
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, NamedTuple

# A call's outcome begins with one of these. The last is in neither count.
SOLVED, PASSED_ON, NOT_TAKEN = "solved", "passed on", "not taken"

_lock = threading.RLock()


def lock() -> threading.RLock:
    return _lock


def _unlock_in_child() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_in_child)


class Site(NamedTuple):
    file: str
    line: int
    function: str  # SciPy's


@dataclass
class Row:
    calls: int = 0
    seconds: float = 0.0  # with the solves of factors that are ours
    sizes: set[int] = field(default_factory=set)


class Streak(NamedTuple):
    """A site's latest calls, on matrices of one form, none of which we gained on."""

    form: object
    calls: int
    reason: str


@dataclass
class Ledger:
    # By the site and by the outcome of its calls.
    rows: dict[tuple[Site, str], Row] = field(default_factory=dict)
    streaks: dict[Site, Streak] = field(default_factory=dict)
    on_change: Callable[[], None] | None = None

    def add(
        self, site: Site, outcome: str, calls: int, seconds: float, sizes: Iterable[int]
    ) -> None:
        key = site, outcome
        with _lock:
            row = self.rows.get(key) or self.rows.setdefault(key, Row())
            row.calls += calls
            row.seconds += seconds
            row.sizes.update(sizes)
            if self.on_change:
                self.on_change()

    def export(self) -> list[tuple[Any, ...]]:
        """Built-in types alone, for `merge` in another process."""
        return [
            (tuple(site), outcome, row.calls, row.seconds, row.sizes)
            for (site, outcome), row in self.rows.items()
        ]

    def merge(self, exported: list[tuple[Any, ...]]) -> None:
        for site, *rest in exported:
            self.add(Site(*site), *rest)

    def count(self, kind: str) -> int:
        with _lock:
            rows = self.rows.items()
            return sum(row.calls for (_, text), row in rows if text.startswith(kind))

    def report(self) -> str:
        with _lock:
            rows = [each for each in self.rows.items() if each[1].calls]
            ours, theirs = self.count(SOLVED), self.count(PASSED_ON)
            lines = [
                f"dualkosz solved {ours:,} of SciPy's calls, and passed on {theirs:,}."
            ]
            if left := self.count(NOT_TAKEN):
                lines[0] += f" Iterative calls not taken: {left:,}."
            if rows:
                lines.append(f"{'calls':>7} {'unknowns':>19} {'seconds':>9}  call site")
            for (site, outcome), row in sorted(rows, key=lambda each: -each[1].seconds):
                ends = sorted({min(row.sizes), max(row.sizes)})
                lines.append(
                    f"{row.calls:7,} {' to '.join(f'{n:,}' for n in ends):>19} "
                    f"{row.seconds:9.3f}  {site.function} at {_short(site.file)}:"
                    f"{site.line}: {outcome}"
                )
        return "\n".join(lines)


def _short(file: str) -> str:
    parts = PurePath(file).parts
    if "site-packages" in parts:
        return "/".join(parts[parts.index("site-packages") + 1 :])
    with suppress(OSError):  # the program may have deleted its folder
        return file.removeprefix(os.getcwd() + os.sep)
    return file
