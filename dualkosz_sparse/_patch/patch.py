"""Swap SciPy's direct solvers for ours, by changing SciPy's own function objects.

So a call is reached wherever the function was stored, even before the patch.
"""

import inspect
from types import CodeType, FunctionType
from typing import Any

from . import call_sites
from .call_sites import Ledger
from .stand_ins import STAND_INS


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
                for each in STAND_INS:
                    each.function.__code__ = each.original.__code__
                    vars(each.function).pop("__signature__", None)

    def __enter__(self) -> "ScipyPatch":
        return self

    def __exit__(self, *_: object) -> None:
        self.undo()

    def __repr__(self) -> str:
        return self._ledger.report()


def patch_scipy() -> ScipyPatch:
    """Swap SciPy's `spsolve`, `factorized` and `splu` for ours, in the whole process.

    That covers code that has already imported or stored them, and shift-invert in
    `eigsh`. A matrix that we do not take goes to SciPy's own code, with no warning.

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
        for each in STAND_INS:
            _redirect(each.function, each, inspect.signature(each.original))
    return patch


def _redirect(function: FunctionType, target: Any, signature: object) -> None:
    """A function keeps its globals and its closure, so only its code is replaced."""
    name = f"_dualkosz_{function.__name__}"
    function.__globals__[name], vars(function)["__signature__"] = target, signature
    cells = "".join(f"{cell}, " for cell in function.__code__.co_freevars)
    source = (
        f"lambda {cells}: lambda *arguments, **options: "
        f"{name}(arguments, options) if True else ({cells})"
    )
    code = compile(source, __file__, "eval")
    for _ in range(2):  # down to the inner function
        code = next(each for each in code.co_consts if isinstance(each, CodeType))
    function.__code__ = code.replace(co_name=function.__name__)
