"""`DualKOSZ`: set up once, solve many times."""

from copy import copy
from typing import Any, Literal, overload

from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from .._core.types import Matrix, Seed
from .._solve.determinant import log_determinant
from .._solve.driver import Callback, Request
from .._solve.inverse_diagonal import inverse_diagonal
from .._solve.report import SolveInfo
from .._solve.settings import check_settings, refuse_tol
from .._solve.solver import Solver, set_up
from .._system.validation import as_matrix, read_vectors
from .operators import InverseOperator, PreconditionerOperator
from .pickling import pack, unpack


class DualKOSZ:
    """A solver for one graph-Laplacian matrix and any number of right-hand sides.

    Many threads may use it at once. It pickles as its matrix and its options.

    Parameters
    ----------
    A : sparse or dense matrix, shape (n, n)
        A Laplacian, connected or not, or a relative: grounded, cotangent, negated,
        normalised, row-scaled, signed, directed, or with rows that fix an unknown. It
        may have a few constraints, such as a Lagrange multiplier or a row of ones.
        It is copied, so it may change afterwards.
    method : str
        ``"multilevel"`` chooses between a factor and a multigrid cycle, and
        ``"direct"`` always factors. ``"recursive"`` is the paper's method, as a
        cycle of cut toggles. Its simpler ones are far slower: ``"toggle"``,
        ``"batched"`` and ``"kosz"``. Only the first two methods take directed graphs.
    rng : int or anything that `numpy.random.default_rng` takes
        The source of a method's random choices. ``"multilevel"`` makes none.
    workers : int, optional
        Threads. The default follows ``OMP_NUM_THREADS``, and -1 means all cores.
        Results are the same, bit for bit, for any count.
    **options
        The method's own options: `solves` for ``"multilevel"``, which is the number of
        right-hand sides to expect (100 by default; 0 asks for the cycle); `table_bytes`
        for ``"toggle"``; `block_size` for ``"batched"``; `d` or `delta`, `gamma`,
        `n0`, `redraw` and, with it, `epsilon` for ``"recursive"``.

    Raises
    ------
    ValueError
        If A is not square, not finite, or has corrupt index arrays.
    UnsupportedMatrixError
        If A is complex, indefinite, or far from every Laplacian, directed or not. Some
        of these only `solve` finds.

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
        settings = check_settings(method, rng, workers, options)
        self._solver = set_up(as_matrix(A), settings)

    def update(self, A: Matrix) -> None:
        """Change to another matrix of the same shape.

        New weights on the same pattern reuse the structure, which is much faster than
        a set-up. It is rebuilt if the pattern has changed, or if the weights have moved
        so far that iterations would rise. After an error, the solver is as it was.
        Operators that were made earlier keep the earlier matrix.

        Examples
        --------
        >>> from dualkosz_sparse import DualKOSZ
        >>> solver = DualKOSZ([[2, -1], [-1, 2]])
        >>> solver.update([[3, -1], [-1, 3]])
        >>> solver.solve([8, 0]).round(12)
        array([3., 1.])
        """
        A = as_matrix(A)
        if A.shape != self.shape:
            raise ValueError(f"A must keep the shape {self.shape}, but has {A.shape}")
        self._solver = self._solver.updated(A)

    def __copy__(self) -> "DualKOSZ":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))  # the set-up never changes, so it can be shared
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return pack(self._solver)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._solver = unpack(state)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of A."""
        return self._solver.system.size, self._solver.system.size

    @overload
    def solve(
        self, b: Matrix, *, full_output: Literal[False] = False, **limits: Any
    ) -> NDArray[Any]: ...

    @overload
    def solve(
        self, b: Matrix, *, full_output: Literal[True], **limits: Any
    ) -> tuple[NDArray[Any], SolveInfo]: ...

    def solve(
        self,
        b: Matrix,
        *,
        x0: Matrix = None,
        rtol: float | None = None,
        atol: float = 0.0,
        maxiter: int | None = None,
        callback: Callback | None = None,
        full_output: bool = False,
        **unknown: Any,
    ) -> NDArray[Any] | tuple[NDArray[Any], SolveInfo]:
        """Solve ``A @ x = b``. On a floating component, x has mean zero.

        Parameters
        ----------
        b : array_like, shape (n,) or (n, k)
            One or many right-hand sides.
        x0 : array_like, optional
            A first guess, shaped as b.
        rtol : float or None
            Stop once ``norm(b - A @ x) <= max(rtol * norm(b), atol)``, judged on the
            true residual. With ``rtol=None``, go on until x is as good as a direct
            solve's, or until `atol` is met.
        atol : float
            A residual norm that is small enough, whatever the size of b.
        maxiter : int, optional
            The most iterations for each right-hand side. They are toggles for
            ``"toggle"``, ``"batched"`` and ``"kosz"``, and rounds with `redraw`.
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
        NearlySingularWarning
            If rounding in A leaves it open whether A is singular, or decides x.
        """
        if unknown:
            refuse_tol(unknown)
            raise TypeError(f"solve() has no argument {next(iter(unknown))!r}")
        b = read_vectors(b, self.shape[0], "b")
        answer = self._solver.solve(b, Request(x0, rtol, atol, maxiter, callback))
        answer.warn_of_trouble()
        return (answer.x, answer.report(b)) if full_output else answer.x

    def logdet(self) -> float:
        """The natural logarithm of the absolute value of A's determinant.

        A singular block contributes the product of its nonzero eigenvalues. So for a
        connected Laplacian, ``exp(logdet) / n`` counts its weighted spanning trees.
        The result comes from the pivots of a factor, which is checked by a trial solve.
        A solver that iterates makes a factor for each call.

        Raises
        ------
        MemoryError
            If the factor cannot fit. The message gives its size.
        UnsupportedMatrixError
            If A has constraints, such as a Lagrange multiplier.

        Examples
        --------
        >>> import math
        >>> from dualkosz_sparse import DualKOSZ
        >>> triangle = [[2, -1, -1], [-1, 2, -1], [-1, -1, 2]]
        >>> round(math.exp(DualKOSZ(triangle).logdet()) / 3, 9)  # spanning trees
        3.0
        """
        return log_determinant(self._solver)

    def inverse_diagonal(self) -> NDArray[Any]:
        """The diagonal of A's inverse, or of its pseudoinverse if A is singular.

        If A is the precision matrix of a Gaussian field, these are the variances. They
        come from selected inversion of a factor, and a few are checked by solves. A
        directed graph, or a matrix with constraints, takes one solve for each row.

        Raises
        ------
        MemoryError
            If the factor cannot fit. The message gives its size.

        Warns
        -----
        SlowMethodWarning
            Before solves for each row that would take over a minute.

        Examples
        --------
        >>> from dualkosz_sparse import DualKOSZ
        >>> DualKOSZ([[2, -1], [-1, 1]]).inverse_diagonal().round(12)
        array([1., 2.])
        """
        return inverse_diagonal(self._solver)

    def aspreconditioner(self) -> LinearOperator:
        """A fixed, linear estimate of A's inverse, for ``M=``.

        For a symmetric A it is symmetric and positive, so if A is negated, it
        estimates the inverse of -A. For any other A it has a transpose.
        """
        return PreconditionerOperator(self._solver, copy(self))

    def asinverse(self) -> LinearOperator:
        """An operator that solves, as ``eigsh(OPinv=)`` needs.

        For a singular A it is the pseudoinverse, which cannot find the eigenvalue 0.
        Give `eigsh` a small negative `sigma`, and set up ``A - sigma * I``.
        """
        return InverseOperator(self._solver, copy(self))

    def __repr__(self) -> str:
        solver = self._solver
        graph, floating = solver.system.graph, solver.system.null_space.dimension
        is_directed = solver.system.unconstrained.mapping.is_directed
        edges = (
            f"{graph.entries:,} directed" if is_directed else f"{graph.entries // 2:,}"
        )
        reason = solver.method.reason and f"\nchosen since {solver.method.reason}"
        return (
            f"DualKOSZ(method={solver.settings.method!r}): {graph.size:,} vertices, "
            f"{edges} edges, floating components: {floating:,}\n"
            f"{solver.method.describe()}{reason}"
        )


def solver_of(public: DualKOSZ) -> Solver:
    return public._solver
