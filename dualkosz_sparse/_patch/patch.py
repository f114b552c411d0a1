"""Swap SciPy's solvers for ours, by changing SciPy's own function objects.

So a call is reached wherever the function was stored, even before the patch.
"""

from functools import cache
from types import CodeType

from .._core.threads import check_workers
from .._solve.settings import DEFAULT_SETTINGS
from . import call_sites
from .call_sites import PASSED_ON, SOLVED, Ledger
from .direct import DIRECT_STAND_INS
from .krylov import KRYLOV_STAND_INS
from .lobpcg import LOBPCG_STAND_IN
from .set_ups import RecentSetUps
from .stand_in import OpenPatch, StandIn, open_patches

STAND_INS = (*DIRECT_STAND_INS, *KRYLOV_STAND_INS, LOBPCG_STAND_IN)


class ScipyPatch:
    """What `patch_scipy` returns. Print it for a report on each calling line.

    Attributes
    ----------
    solved, passed_on : int
        How many calls this package solved, and how many it passed on to SciPy, while
        the patch was in force. Calls of iterative solvers count only while some
        patch has ``iterative=True``.
    """

    def __init__(self) -> None:
        self._ledger, self._set_ups = Ledger(), RecentSetUps()

    @property
    def solved(self) -> int:
        return self._ledger.count(SOLVED)

    @property
    def passed_on(self) -> int:
        return self._ledger.count(PASSED_ON)

    def undo(self) -> None:
        """End this patch. SciPy's functions return once no other patch is in force."""
        with call_sites.lock():
            open_patches[:] = [p for p in open_patches if p.ledger is not self._ledger]
            self._set_ups.kept = []
            for each in () if open_patches else STAND_INS:
                _restore(each)

    def __enter__(self) -> "ScipyPatch":
        return self

    def __exit__(self, *_: object) -> None:
        self.undo()

    def __repr__(self) -> str:
        return self._ledger.report()


def patch_scipy(iterative: bool = False, workers: int | None = None) -> ScipyPatch:
    """Replace SciPy's `spsolve`, `factorized` and `splu` in the whole process.

    The patch also reaches code that has already imported those functions, and
    shift-invert mode in `eigsh`. A matrix that this package cannot solve goes to
    SciPy's own code, with no warning.

    Parameters
    ----------
    iterative : bool
        Whether to take over slow calls of `cg`, `minres`, `gmres`, `bicgstab`,
        `lgmres` and `lobpcg` too. A call that is taken meets the caller's tolerance
        unless rounding prevents it, but its iterates differ from SciPy's. If false, the
        report only lists those calls.
    workers : int, optional
        The number of threads, as in `DualKOSZ`.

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
    patch, workers = ScipyPatch(), check_workers(workers)
    with call_sites.lock():
        if workers is None and open_patches:
            workers = open_patches[-1].settings.workers
        settings = DEFAULT_SETTINGS._replace(workers=workers)
        open_patches.append(
            OpenPatch(patch._ledger, settings, patch._set_ups, iterative)
        )
        for each in STAND_INS:
            _redirect(each)
    return patch


def _redirect(stand_in: StandIn) -> None:
    """A function keeps its globals and its closure, so only its code is replaced."""
    function, name = stand_in.function, f"_dualkosz_{stand_in.function.__name__}"
    function.__globals__[name] = stand_in
    vars(function)["__signature__"] = stand_in.signature
    function.__code__ = _code_that_calls(name, stand_in.original.__code__)


@cache
def _code_that_calls(name: str, replaced: CodeType) -> CodeType:
    """It must have as many free variables as the code that it replaces."""
    cells = "".join(f"{cell}, " for cell in replaced.co_freevars)
    source = (
        f"lambda {cells}: lambda *arguments, **options: "
        f"{name}(arguments, options) if True else ({cells})"
    )
    code = compile(source, __file__, "eval")
    for _ in range(2):  # down to the inner function
        code = next(each for each in code.co_consts if isinstance(each, CodeType))
    return code.replace(co_name=replaced.co_name)


def _restore(stand_in: StandIn) -> None:
    stand_in.function.__code__ = stand_in.original.__code__
    if not stand_in.had_signature:
        vars(stand_in.function).pop("__signature__", None)
