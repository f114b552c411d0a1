"""Swap SciPy's direct solvers for ours, wherever a module has bound them."""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from . import call_sites, stand_ins
from .call_sites import Ledger


class ScipyPatch:
    """The swap that `patch_scipy` made. It prints as a report on each call site.

    Attributes
    ----------
    solved, passed_on : int
        The calls of `spsolve`, `factorized` and `splu` that we took, and those that
        went to SciPy, while this patch was in force.
    """

    def __init__(self) -> None:
        self._ledger = Ledger()

    @property
    def solved(self) -> int:
        return self._ledger.count(solved=True)

    @property
    def passed_on(self) -> int:
        return self._ledger.count(solved=False)

    def undo(self) -> None:
        """SciPy's functions return, once no other patch is in force."""
        with call_sites.lock():
            if call_sites.close(self._ledger):
                _rebind({ours: theirs for theirs, ours in stand_ins.FOR.items()})

    def __enter__(self) -> "ScipyPatch":
        return self

    def __exit__(self, *_: object) -> None:
        self.undo()

    def __repr__(self) -> str:
        return self._ledger.report()


def patch_scipy() -> ScipyPatch:
    """Swap SciPy's `spsolve`, `factorized` and `splu` for ours, in the whole process.

    That covers modules that have already imported them, and shift-invert in `eigsh`. A
    matrix that we do not take goes to SciPy's own function, with no warning.

    Returns
    -------
    ScipyPatch
        A context manager, which undoes the swap at its end. Patches may nest.

    Examples
    --------
    >>> import scipy.sparse.linalg
    >>> from dualkosz_sparse import gallery, patch_scipy
    >>> A = gallery.generate("grid2d-dirichlet", 10_000)
    >>> with patch_scipy() as patch:
    ...     x = scipy.sparse.linalg.spsolve(A, gallery.right_hand_side(A))
    >>> patch.solved, patch.passed_on
    (1, 0)
    """
    patch = ScipyPatch()
    with call_sites.lock():
        call_sites.open_ledgers.append(patch._ledger)
        _rebind(stand_ins.FOR)
    return patch


def _rebind(swaps: dict[Callable[..., Any], Callable[..., Any]]) -> None:
    """SciPy's three call each other, and our fallback calls them: those names stay."""
    by_identity = {id(old): new for old, new in swaps.items()}
    homes = {function.__module__ for function in stand_ins.FOR}
    package = __name__.partition(".")[0]
    for title, module in sys.modules.copy().items():
        if title in homes or title.partition(".")[0] == package:
            continue
        # Asked in the usual way, a lazy module would start to load.
        if issubclass(type(module), ModuleType):
            names = object.__getattribute__(module, "__dict__")
            for name, value in names.copy().items():
                if id(value) in by_identity:
                    names[name] = by_identity[id(value)]
