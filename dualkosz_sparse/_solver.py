"""`DualKOSZ`: set up once, solve many times."""

import math
import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from ._certificate import Certificate, Certifier
from ._columns import solve_columns
from ._errors import UnsupportedMatrixError, explain_indefinite
from ._given import Given, read_given
from ._info import SolveInfo, summarise, warn_of_trouble
from ._input import read_guess, read_vectors
from ._methods import choose_method, draw_seed
from ._operators import Operator, SymmetricOperator
from ._pickling import Recipe, pack, unpack
from ._preconditioner import Preconditioner
from ._reduction import reduce_to_graph
from ._refine import Task
from ._stopping import check_limits
from ._system import System
from ._threads import check_workers, thread_count
from ._types import Floats, Matrix, Seed

# Over this range of weights, a cluster's error can hide behind a weak tie.
HIGH_CONTRAST = 1e8

Callback = Callable[[NDArray[Any]], object]


class DualKOSZ:
    """A solver for one graph-Laplacian matrix and any number of right-hand sides.

    Many threads may use it at once. It pickles as its matrix and its options.

    Parameters
    ----------
    A : sparse or dense matrix, shape (n, n)
        A Laplacian, connected or not, or a relative: grounded, cotangent, negated,
        normalised, row-scaled, signed, or with rows that fix an unknown.
        It is copied, so it may change afterwards.
    method : str
        ``"multilevel"``, or one of the paper's, which are far slower: ``"toggle"``,
        ``"batched"``, ``"recursive"`` or ``"kosz"``.
    rng : int or anything that `numpy.random.default_rng` takes
        The source of a method's random choices. ``"multilevel"`` makes none.
    workers : int, optional
        Threads. The default follows ``OMP_NUM_THREADS``, and -1 means all cores.
        Results are the same, bit for bit, for any count.
    **options
        The method's own options: `table_bytes` for ``"toggle"``; `block_size` for
        ``"batched"``; `d` or `delta`, `gamma`, `epsilon` and `n0` for ``"recursive"``.

    Raises
    ------
    ValueError
        If A is not square, not finite, or has corrupt index arrays.
    UnsupportedMatrixError
        If A is complex, indefinite, or neither symmetric nor a scaling of a symmetric
        matrix. Some of these only `solve` finds.

    Examples
    --------
    >>> from dualkosz_sparse import DualKOSZ
    >>> path = [[1, -1, 0], [-1, 2, -1], [0, -1, 1]]
    >>> DualKOSZ(path).solve([1, 0, -1]).round(12) + 0
    array([ 1.,  0., -1.])
    """

    def __init__(
        self,
        A: Matrix,
        *,
        method: str = "multilevel",
        rng: Seed = 0,
        workers: int | None = None,
        **options: Any,
    ) -> None:
        started = time.perf_counter()
        recipe = Recipe(method, draw_seed(rng), check_workers(workers), options)
        choose_method(method, recipe.seed, options)  # refuse before reading A
        self._set_up(read_given(A, thread_count(recipe.workers)), recipe, started)

    def _set_up(self, given: Given, recipe: Recipe, started: float) -> None:
        build = choose_method(recipe.method, recipe.seed, recipe.options)
        threads = thread_count(recipe.workers)
        self._recipe, self._dtype = recipe, given.dtype
        self._system = reduce_to_graph(given, threads)
        with explain_indefinite():
            self._method = build(self._system.graph, threads)
        self._setup_time = time.perf_counter() - started

    def __getstate__(self) -> dict[str, Any]:
        return pack(self._system.given, self._recipe)

    def __setstate__(self, state: dict[str, Any]) -> None:
        started = time.perf_counter()
        self._set_up(*unpack(state), started)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of A."""
        return self._system.size, self._system.size

    @overload
    def solve(
        self, b: Matrix, *, full_output: Literal[False] = False, **limits: Any
    ) -> NDArray[Any]: ...

    @overload
    def solve(
        self, b: Matrix, *, full_output: Literal[True], **limits: Any
    ) -> tuple[NDArray[Any], SolveInfo]: ...

    def solve(  # type: ignore[misc]
        self,
        b: Matrix,
        *,
        x0: Matrix = None,
        rtol: float | None = None,
        atol: float = 0.0,
        maxiter: int | None = None,
        callback: Callback | None = None,
        full_output: bool = False,
    ) -> NDArray[Any] | tuple[NDArray[Any], SolveInfo]:
        """Solve ``A @ x = b``. On a floating component, x has mean zero.

        Parameters
        ----------
        b : array_like, shape (n,) or (n, k)
            One or many right-hand sides.
        x0 : array_like, optional
            A first guess, shaped as b.
        rtol, atol : float
            Stop once ``norm(b - A @ x) <= max(rtol * norm(b), atol)``, judged on the
            true residual. With ``rtol=None``, go on until x is as good as a direct
            solve's, or until `atol` is met.
        maxiter : int, optional
            The most iterations for each right-hand side. They are toggles for
            ``"toggle"``, ``"batched"`` and ``"kosz"``, and rounds for ``"recursive"``.
        callback : callable, optional
            Called as ``callback(x)`` after each iteration, column by column. Methods
            that count toggles call it only when they look at the residual.
        full_output : bool
            Whether to return ``(x, SolveInfo)``.

        Returns
        -------
        x : ndarray
            Shaped as b, in the type that `spsolve` would give.

        Warns
        -----
        ConvergenceWarning
            If `maxiter` or the rounding floor is reached short of the tolerance.
        UnbalancedSupplyWarning
            If b does not sum to zero on a floating component. Then x is the
            least-squares solution of least norm.
        """
        started = time.perf_counter()
        limits = check_limits(rtol, atol, maxiter, self._method.default_maxiter)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, got {callback!r}")
        b = read_vectors(b, self._system.size, "b")
        x0 = None if x0 is None else read_guess(x0, b, "x0")
        dtype = np.promote_types(self._dtype, b.dtype)
        if x0 is not None and x0.dtype.kind == "c" and dtype.kind != "c":
            raise ValueError("x0 is complex, but A and b are real")
        system, (method, _, workers, _) = self._system, self._recipe
        threads = thread_count(workers)
        is_wary = not self._method.is_steady or (
            system.given.largest_weight > HIGH_CONTRAST * system.given.smallest_weight
        )
        task = Task(system, limits, threads, callback, self._prove if is_wary else None)
        with self._method.workspace(threads) as workspace, explain_indefinite():
            x, outcomes = solve_columns(task, system.adapt(workspace), b, x0, dtype)
        warn_of_trouble(outcomes)
        if not full_output:
            return x
        prove = partial(_certificate, system, x.copy(), b.copy(), workers)
        times = self._setup_time, time.perf_counter() - started
        return x, summarise(outcomes, method, *times, prove)

    @cached_property
    def _certifier(self) -> Certifier | None:
        return _make_certifier(self._system)

    def _prove(self, supply: Floats, potentials: Floats) -> float:
        if self._certifier is None:
            return math.inf
        threads = thread_count(self._recipe.workers)
        return self._certifier.bound(supply, potentials, threads)[1]

    def aspreconditioner(self) -> LinearOperator:
        """A fixed, linear, symmetric, positive estimate of A's inverse, for ``M=``.

        A must be symmetric. If it is negated, this estimates the inverse of -A.
        """
        if not self._system.is_symmetric:
            raise UnsupportedMatrixError(
                "A is not symmetric, so no symmetric preconditioner fits it; "
                "dualkosz_solve and DualKOSZ.solve do take it"
            )
        apply = Preconditioner(self._system, self._method, self._recipe.workers)
        return SymmetricOperator(apply, self._system.size, self._dtype)

    def asinverse(self) -> LinearOperator:
        """An operator that solves, as ``eigsh(OPinv=)`` needs."""
        kind = SymmetricOperator if self._system.is_symmetric else Operator
        return kind(self.solve, self._system.size, self._dtype)

    def __repr__(self) -> str:
        graph, floating = self._system.graph, self._system.null_space.dimension
        return (
            f"DualKOSZ(method={self._recipe.method!r}): {graph.size:,} vertices, "
            f"{graph.entries // 2:,} edges, floating components: {floating:,}\n"
            f"{self._method.describe()}"
        )


def _make_certifier(system: System) -> Certifier | None:
    try:
        return Certifier(system)
    except UnsupportedMatrixError:
        return None


def _certificate(
    system: System, x: NDArray[Any], b: NDArray[Any], workers: int | None
) -> Certificate | None:
    certifier = _make_certifier(system)
    return certifier.certify(x, b, thread_count(workers)) if certifier else None
