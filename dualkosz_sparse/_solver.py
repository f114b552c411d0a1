"""`DualKOSZ`: set up once, solve many times."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from ._certificate import Certificate, Certifier
from ._columns import precondition_columns, solve_columns
from ._errors import UnsupportedMatrixError, explain_indefinite
from ._info import SolveInfo, summarise, warn_of_trouble
from ._input import read_guess, read_vectors
from ._methods import choose_method
from ._operators import SymmetricOperator
from ._refine import Limits, Refinement
from ._system import GraphSystem, read_system
from ._threads import check_workers, thread_count
from ._types import Matrix, Seed

Callback = Callable[[NDArray[Any]], object]


class DualKOSZ:
    """A solver for one graph-Laplacian matrix and any number of right-hand sides.

    Parameters
    ----------
    A : sparse or dense matrix, shape (n, n)
        A Laplacian, a grounded Laplacian or a cotangent Laplacian, connected or not.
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
        If A is complex, not symmetric, or not positive semidefinite.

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
        build = choose_method(method, rng, options)
        self._method_name = method
        self._workers = check_workers(workers)
        threads = thread_count(self._workers)
        self._system = read_system(A, threads)
        self._dtype = self._system.dtype
        with explain_indefinite():
            self._method = build(self._system.graph, threads)
        self._setup_time = time.perf_counter() - started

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
        limits = Limits.checked(rtol, atol, maxiter, self._method.default_maxiter)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, got {callback!r}")
        b = read_vectors(b, self._system.size, "b")
        x0 = None if x0 is None else read_guess(x0, b, "x0")
        dtype = np.promote_types(self._dtype, b.dtype)
        if x0 is not None and x0.dtype.kind == "c" and dtype.kind != "c":
            raise ValueError("x0 is complex, but A and b are real")
        threads = thread_count(self._workers)
        with self._method.workspace(threads) as workspace, explain_indefinite():
            refinement = Refinement(self._system, workspace, limits, threads, callback)
            x, outcomes = solve_columns(refinement, b, x0, dtype)
        warn_of_trouble(outcomes)
        if not full_output:
            return x
        prove = partial(_certificate, self._system, x.copy(), b.copy(), self._workers)
        times = self._setup_time, time.perf_counter() - started
        return x, summarise(outcomes, self._method_name, *times, prove)

    def aspreconditioner(self) -> LinearOperator:
        """A fixed, linear, symmetric, positive estimate of A's inverse, for ``M=``."""
        self._method.prepare_preconditioner()
        return SymmetricOperator(self._precondition, self._system.size, self._dtype)

    def asinverse(self) -> LinearOperator:
        """An operator that solves, as ``eigsh(OPinv=)`` needs."""
        return SymmetricOperator(self.solve, self._system.size, self._dtype)

    def _precondition(self, vectors: NDArray[Any]) -> NDArray[Any]:
        dtype = np.promote_types(self._dtype, vectors.dtype)
        threads = thread_count(self._workers, beside_blas=True)
        with self._method.workspace(threads) as workspace:
            return precondition_columns(self._system, workspace, vectors, dtype)

    def __repr__(self) -> str:
        graph, floating = self._system.graph, self._system.null_space.dimension
        return (
            f"DualKOSZ(method={self._method_name!r}): {graph.size:,} vertices, "
            f"{graph.entries // 2:,} edges, floating components: {floating:,}\n"
            f"{self._method.describe()}"
        )


def _certificate(
    system: GraphSystem, x: NDArray[Any], b: NDArray[Any], workers: int | None
) -> Certificate | None:
    try:
        certifier = Certifier(system, thread_count(workers))
    except UnsupportedMatrixError:
        return None
    return certifier.certify(x, b)
