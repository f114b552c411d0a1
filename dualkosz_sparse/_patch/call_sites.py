"""What each patch has seen at each place that calls a solver."""

import os
import threading
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import NamedTuple

open_ledgers: list["Ledger"] = []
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
    # By the site and by why its calls went to SciPy, which is "" if they did not.
    rows: dict[tuple[Site, str], Row] = field(default_factory=dict)
    streaks: dict[Site, Streak] = field(default_factory=dict)

    def count(self, solved: bool) -> int:
        with _lock:
            rows = self.rows.items()
            return sum(row.calls for (_, why), row in rows if solved == (not why))

    def report(self) -> str:
        with _lock:
            rows = [each for each in self.rows.items() if each[1].calls]
            lines = [
                f"dualkosz solved {self.count(True):,} of SciPy's calls, and passed on "
                f"{self.count(False):,}."
            ]
            if rows:
                lines.append(f"{'calls':>7} {'unknowns':>19} {'seconds':>9}  call site")
            for (site, why), row in sorted(rows, key=lambda each: -each[1].seconds):
                ends = sorted({min(row.sizes), max(row.sizes)})
                lines.append(
                    f"{row.calls:7,} {' to '.join(f'{n:,}' for n in ends):>19} "
                    f"{row.seconds:9.3f}  {site.function} at {_short(site.file)}:"
                    f"{site.line}: {f'passed on, since {why}' if why else 'solved'}"
                )
        return "\n".join(lines)


def _short(file: str) -> str:
    parts = PurePath(file).parts
    if "site-packages" in parts:
        return "/".join(parts[parts.index("site-packages") + 1 :])
    return file.removeprefix(os.getcwd() + os.sep) if os.path.exists(file) else file


def record(
    ledgers: list[Ledger], site: Site, why: str, size: int, seconds: float
) -> list[Row]:
    with _lock:
        rows = [
            each.rows.get((site, why)) or each.rows.setdefault((site, why), Row())
            for each in ledgers
        ]
        for row in rows:
            row.calls += 1
            row.seconds += seconds
            row.sizes.add(size)
    return rows


def close(ledger: Ledger) -> bool:
    """Returns whether no ledger is open now."""
    open_ledgers[:] = [each for each in open_ledgers if each is not ledger]
    return not open_ledgers
