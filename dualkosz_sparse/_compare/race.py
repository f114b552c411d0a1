"""Race the installed solvers on one system."""

import itertools
import math
import numbers
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._core.threads import check_workers, thread_count
from .._core.types import Matrix
from .._system.system import Kind
from .entrants import DIRECTED_ENTRANTS, OURS, PEERS, RECURSIVE, find_entrant
from .problem import Problem, rounding_floor
from .result import Comparison
from .run import SolverRun
from .trial import Trial, Way, run_trial

# Peers stop on their own estimate of the residual. A miss by this much still counts.
LENIENCY = 10
# Unless told otherwise, a peer gets this many seconds, or this many times our time.
LEAST_LIMIT, LIMIT_FACTOR = 5.0, 30
# A peer's later ways are stopped at this many times its best so far, or half a second.
HOPELESS_FACTOR = 1.5
NEED_A_GRAPH = RECURSIVE, "apxchol", "approx-chol"
NEED_REALS = "pyamg-rs", "pyamg-air", "pardiso"


def compare(
    A: Matrix,
    b: Matrix = None,
    *,
    rtol: float = 1e-8,
    peers: Iterable[str] | None = None,
    timeout: float | None = None,
    workers: int | None = None,
    progress: Callable[[str], object] | None = None,
) -> Comparison:
    """Race `dualkosz_solve` against other solvers on ``A @ x = b``.

    Each solver runs in a process of its own, in the settings that suit it best, and is
    timed over set-up plus solve. A run under a second is made three times, and the
    best counts. The other solvers are called peers. One that fails, crashes or times
    out gets a row that says so.

    Parameters
    ----------
    A : sparse or dense matrix, shape (n, n)
    b : array_like, shape (n,), optional
        By default, a Gaussian vector that sums to zero on each singular block.
    rtol : float
        The relative residual to reach. A peer's answer may miss it ten times over, on
        the system that the peer was given; ours may not.
    peers : list of str, optional
        By default ``"recursive"``, which is the paper's method, and those installed of
        ``"pyamg-rs"``, ``"pyamg-sa"``, ``"spsolve"``, ``"jacobi-cg"``, ``"apxchol"``,
        ``"approx-chol"``, ``"cholmod"`` and ``"pardiso"``. For an A that is not
        symmetric, they are ``"pyamg-rs"``, ``"pyamg-air"``, ``"spsolve"``,
        ``"jacobi-bicgstab"`` and ``"pardiso"``. Those that need a Laplacian, or real
        entries, are left out for other matrices. ``"module:function"`` adds an
        importable ``function(A, b)`` that returns x.
    timeout : float, optional
        Seconds for one run of a peer. By default 5, or 30 times our time if more.
    workers : int, optional
        Threads for every solver, as in `DualKOSZ`.
    progress : callable, optional
        Called with each solver's name as it starts.

    Returns
    -------
    Comparison
        It prints as a table, and ``.plot()`` draws it.

    Examples
    --------
    >>> from dualkosz_sparse import compare, gallery
    >>> result = compare(gallery.generate("grid2d", 2500), peers=["spsolve"])
    >>> [(run.solver, run.status) for run in result.runs]
    [('dualkosz', 'solved'), ('spsolve', 'solved')]
    """
    _require_positive("rtol", rtol)
    if timeout is not None:
        _require_positive("timeout", timeout)
    threads = thread_count(check_workers(workers))
    problem, runs = Problem(A, b), list[SolverRun]()
    names, missing = _choose(peers, problem)
    with tempfile.TemporaryDirectory(prefix="dualkosz-") as folder:
        race = Race(problem, Path(folder), float(rtol), threads)
        for name in names:
            if progress is not None:
                progress(name)
            limit = None
            if runs:
                limit = timeout or max(LEAST_LIMIT, LIMIT_FACTOR * (runs[0].time or 0))
            runs.append(race.best_run(name, limit))
    return Comparison(
        runs=tuple(runs),
        vertices=len(problem.b),
        nonzeros=int(problem.A.nnz),
        threads=threads,
        rtol=race.rtol,
        floor=race.floor,
        missing=missing,
        directed=bool(problem.system and problem.system.kind is Kind.DIRECTED),
    )


def _require_positive(name: str, value: float) -> None:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not value > 0:
        raise ValueError(f"{name} must be above 0, got {value}")


def _choose(
    peers: Iterable[str] | None, problem: Problem
) -> tuple[list[str], tuple[str, ...]]:
    """The solvers to run, and the missing packages. A named peer always gets a row."""
    if peers is not None:
        names = list(dict.fromkeys([OURS, *([peers] if type(peers) is str else peers)]))
        for name in names:
            find_entrant(name)
        return names, ()
    usual = list(DIRECTED_ENTRANTS) if problem.is_directed else PEERS
    if problem.system is None:
        unfit = NEED_A_GRAPH + (NEED_REALS if problem.A.dtype.kind == "c" else ())
        usual = [name for name in usual if name not in unfit]
    names = [name for name in usual if find_entrant(name).is_installed]
    missing = [find_entrant(name).distribution for name in usual if name not in names]
    return [OURS, *names], tuple(dict.fromkeys(missing))


class Race:
    """Ours runs first, since its answer sets the rounding floor for all."""

    def __init__(self, problem: Problem, folder: Path, rtol: float, threads: int):
        self.problem, self.folder = problem, folder
        self.rtol, self.threads, self.floor = rtol, threads, 0.0

    def best_run(self, name: str, limit: float | None) -> SolverRun:
        """The fastest of the ways in which this solver can be run."""
        entrant, runs = find_entrant(name, self.problem.is_directed), []
        groundings = entrant.groundings if self.problem.is_singular else (False,)
        counts = {self.threads, 1} if entrant.threaded_blas else {self.threads}
        ways = itertools.product(groundings, entrant.tunings, sorted(counts)[::-1])
        for grounded, tuning, threads in ways:
            folder = self.folder / ("grounded" if grounded else "given")
            if not folder.exists():
                self.problem.save(folder, grounded)
            trial = run_trial(
                Way(name, tuning, self.problem.is_directed),
                folder,
                self.rtol,
                threads,
                limit,
            )
            run = self._judge(name, trial, grounded, threads)
            runs.append(replace(run, detail=run.detail or tuning))
            if run.status == "solved" and run.time and limit:
                limit = min(limit, max(0.5, HOPELESS_FACTOR * run.time))
        return min(runs, key=_rank)

    def _judge(
        self, name: str, trial: Trial, grounded: bool, threads: int
    ) -> SolverRun:
        problem = self.problem
        row = SolverRun(
            solver=name,
            version=find_entrant(name).version,
            status=trial.status,
            detail=trial.detail,
            history=trial.history(),
            grounded=grounded,
            threads=threads,
        )
        if not trial.runs:
            return row
        best = trial.runs[trial.best]
        x = problem.extended(trial.answer()) if grounded else trial.answer()
        residual, of_grounded = problem.residuals(x)
        if name == OURS and math.isfinite(residual):
            self.floor = rounding_floor(problem.A, x, problem.b)
        allowed = max(self.rtol, self.floor) * (
            1 if name in (OURS, RECURSIVE) else LENIENCY
        )
        reached = of_grounded if grounded else residual
        end = [best["setup"] + best["solve"], reached]
        return replace(
            row,
            status="solved" if reached <= allowed else "inexact",
            detail="" if reached <= allowed else f"the residual is above {allowed:.1e}",
            setup_time=best["setup"],
            solve_time=best["solve"],
            iterations=best["iterations"],
            residual=residual,
            certificate=problem.certify(x),
            history=np.vstack([row.history[row.history[:, 0] < end[0]], end]),
            peak_bytes=trial.runs[0]["peak_bytes"],
        )


def _rank(run: SolverRun) -> tuple[int, float]:
    """A solved run by its time; else the failure that tells most."""
    order = ["solved", "inexact", "timeout", "error", "crash"].index(run.status)
    return order, (run.residual if order else run.time) or 0.0
