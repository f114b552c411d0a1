"""What all stand-ins for SciPy's solvers share: the calling site, and its report."""

import inspect
import sys
import time
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

from .._core.errors import UnsupportedMatrixError
from .._core.types import Matrix
from .._solve.settings import Settings
from . import call_sites
from .call_sites import PASSED_ON, SOLVED, Ledger, Site, Streak
from .set_ups import RecentSetUps

Arguments = tuple[Any, ...]
Options = dict[str, Any]

# With fewer unknowns, the general set-up takes longer than SuperLU's whole solve.
SMALL_SIZE = 300
# After this many calls in a row that gain nothing, a site's matrices of the same form
# are passed on unread, but for one in so many.
PATIENCE, LOOK_EVERY = 12, 50
SMALL = "SciPy is faster on so small a matrix"
UNREAD = "this site's earlier matrices of its size were all passed on"
_FORWARD = (lambda function, given, named: function(*given, **named)).__code__


class OpenPatch(NamedTuple):
    ledger: Ledger
    settings: Settings
    set_ups: RecentSetUps
    takes_iterative: bool


open_patches: list[OpenPatch] = []  # the newest is last


class Call:
    """One call of a stand-in, and its entry in each ledger."""

    def __init__(
        self, patches: list[OpenPatch], site: Site, A: Matrix, scope: dict[str, Any]
    ) -> None:
        """`scope` holds the caller's global variables."""
        self.patches, self.site, self.started = patches, site, time.perf_counter()
        self.settings, self._streaks = patches[-1].settings, patches[-1].ledger.streaks
        self.set_ups = patches[-1].set_ups
        shape = getattr(A, "shape", None)
        self.size = int(shape[0]) if isinstance(shape, tuple) and shape else 0
        self.form = shape, getattr(getattr(A, "indices", None), "size", None)
        self._outcome, self._scope = "", scope

    def from_the_site(
        self, function: Callable[..., Any], arguments: Arguments, options: Options
    ) -> Any:
        """Call from a frame that passes for the caller's, so that SciPy's warnings
        name the caller's line, and meet the caller's filters."""
        file, line, _ = self.site
        code = _FORWARD.replace(co_filename=file, co_firstlineno=line or 0)
        return FunctionType(code, self._scope)(function, arguments, options)

    def reason_not_to_look(self) -> str:
        streak = self._streaks.get(self.site)
        if streak and streak.form == self.form and streak.calls >= PATIENCE:
            return streak.reason if streak.calls % LOOK_EVERY else ""
        return ""

    def end(self, why: str, pays_if_small: bool = False) -> None:
        """`why` it went to SciPy, or "". A small call pays if it took no set-up, or if
        A is singular, where SciPy may fail."""
        self.record(f"{PASSED_ON}, since {why}" if why else SOLVED)
        streak = self._streaks.pop(self.site, None)
        if why or (self.size < SMALL_SIZE and not pays_if_small):
            calls = streak.calls if streak and streak.form == self.form else 0
            reason = SMALL if self.size < SMALL_SIZE else UNREAD
            self._streaks[self.site] = Streak(self.form, calls + 1, reason)

    def record(self, outcome: str) -> None:
        self._outcome = outcome
        self._add(1, time.perf_counter() - self.started)

    def add_seconds(self, seconds: float) -> None:
        self._add(0, seconds)

    def pass_on_after_all(self, why: str) -> None:
        with call_sites.lock():
            self._add(-1, 0.0)
            self.started = time.perf_counter()
            self.end(why)

    def _add(self, calls: int, seconds: float) -> None:
        for each in self.patches:
            each.ledger.add(self.site, self._outcome, calls, seconds, [self.size])


def reason_of(error: Exception) -> str:
    """Without figures, so that a site's calls share a row."""
    if isinstance(error, UnsupportedMatrixError):
        return error._cause or str(error)
    if isinstance(error, MemoryError):
        return "our set-up ran out of memory"
    return "an argument is faulty, or A and b are not a finite, square system"


class StandIn:
    """What one of SciPy's functions calls while a patch has replaced its code."""

    def __init__(self, function: FunctionType) -> None:
        self.function, self.signature = function, inspect.signature(function)
        self.had_signature = "__signature__" in vars(function)
        self.original = FunctionType(
            function.__code__,
            function.__globals__,
            function.__name__,
            function.__defaults__,
            function.__closure__,
        )
        self.original.__kwdefaults__ = function.__kwdefaults__

    def __call__(self, arguments: Arguments, options: Options) -> Any:
        patches, redirect = open_patches[:], sys._getframe(1)
        caller = redirect.f_back or redirect
        # SciPy's direct solvers call each other, and our own fallback calls them.
        module = str(caller.f_globals.get("__name__"))
        is_ours = module.partition(".")[0] == __name__.partition(".")[0]
        is_nested = caller is not redirect and caller.f_globals is redirect.f_globals
        if not patches or is_ours or is_nested:
            return self.original(*arguments, **options)
        site = Site(caller.f_code.co_filename, caller.f_lineno, self.function.__name__)
        A = arguments[0] if arguments else options.get("A")
        return self.handle(Call(patches, site, A, caller.f_globals), arguments, options)

    def handle(self, call: Call, arguments: Arguments, options: Options) -> Any:
        """Answer the call, by ourselves or by `original`, and record it."""
        raise NotImplementedError
