"""`DualKOSZ`: set up once, solve many times."""

from copy import copy
from typing import Any, Literal, overload

from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from .._core.types import Matrix, Seed
from .._solve.determinant import log_determinant
from .._solve.inverse_diagonal import inverse_diagonal
from .._solve.path import set_up, updated
from .._solve.report import SolveInfo
from .._solve.request import Callback, Request
from .._solve.settings import check_settings, refuse_misplaced
from .._solve.solver import Solver
from .._system.validation import as_matrix, read_vectors
from .operators import InverseOperator, PreconditionerOperator
from .pickling import pack, unpack


class DualKOSZ:
    """A solver for one matrix and any number of right-hand sides.

    Many threads may use one solver at once. A pickled solver holds its matrix and its
    options, and repeats the set-up when it is loaded.

    Parameters
    ----------
    A : sparse or dense matrix, shape (n, n)
        Any matrix that needs no pivoting, real or complex: definite, quasi-definite or
        diagonally dominant. Or a Laplacian, which may be singular, cotangent, negated,
        normalised, row-scaled, signed or directed, and may have identity rows and a few
        constraints. The solver copies it, so you may change it afterwards.
    method : str
        ``"multilevel"`` chooses between a factorisation and a multigrid cycle.
        ``"direct"`` always factors. ``"recursive"`` is the paper's cut-toggling method.
        ``"toggle"``, ``"batched"`` and ``"kosz"`` are the paper's simpler algorithms,
        which are far slower. Only the first two methods take directed graphs, and
        matrices that are not Laplacians.
    rng : int or anything that `numpy.random.default_rng` takes
        The seed for the paper's methods. The first two methods make no random choice.
    workers : int, optional
        The number of threads, or -1 for all cores. The default is all cores, within
        ``OMP_NUM_THREADS``. Results are the same, bit for bit, for any number.
    **options
        ``"multilevel"`` takes `solves`, the number of right-hand sides to expect. It is
        100 by default, and 0 asks for the multigrid cycle. ``"toggle"`` takes
        `table_bytes`, and ``"batched"`` takes `block_size`. ``"recursive"`` takes `d`
        or `delta`, `gamma`, `n0`, `redraw` and `epsilon`. The manual's page on the
        paper explains those.

    Raises
    ------
    ValueError
        If A is not square, is not finite, or has corrupt index arrays.
    UnsupportedMatrixError
        If A needs pivoting, or is singular and no Laplacian. Sometimes only `solve`
        finds that out.
    MemoryError
        If A needs a factor that cannot fit. The message gives its size.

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

        If only the weights have changed, the solver reuses its ordering or its
        aggregates, which is faster than a new set-up. It starts afresh if the sparsity
        pattern has changed, or if the old aggregates no longer suit the weights. If
        this call raises an error, the solver keeps its old matrix. Operators that were
        made earlier keep theirs in any case.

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
        self._solver = updated(self._solver, A)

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
        return self._solver.stored.size, self._solver.stored.size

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
        """Solve ``A @ x = b``. On a singular block, x has mean zero.

        Parameters
        ----------
        b : array_like, shape (n,) or (n, k)
            One or many right-hand sides.
        x0 : array_like, optional
            A first guess, shaped as b.
        rtol : float or None
            Stop once ``norm(b - A @ x) <= max(rtol * norm(b), atol)``, judged on the
            true residual. With ``rtol=None``, go on until x is as accurate as a direct
            solver's, or until `atol` is met.
        atol : float
            A residual norm that is small enough, whatever the size of b.
        maxiter : int, optional
            The most iterations for each right-hand side. ``"toggle"``, ``"batched"``
            and ``"kosz"`` count toggles, and ``redraw=True`` counts rounds.
        callback : callable, optional
            Called as ``callback(x)`` after each iteration, column by column. Methods
            that count toggles call it only when they look at the residual.
        full_output : bool
            Whether to return ``(x, SolveInfo)``.

        Returns
        -------
        x : ndarray
            It has the shape of b, and the type that `spsolve` would give.
        info : SolveInfo
            Returned only with ``full_output=True``.

        Raises
        ------
        UnsupportedMatrixError
            If no `rtol`, `atol` or `maxiter` was given, and no accurate x is found.

        Warns
        -----
        ConvergenceWarning
            If one of those was given, and the solve stops short of the tolerance.
        UnbalancedSupplyWarning
            If b does not sum to zero on a singular block. Then x is the
            least-squares solution of least norm.
        NearlySingularWarning
            If rounding in A leaves it open whether A is singular, or decides x.
        """
        if unknown:
            refuse_misplaced(unknown)
            raise TypeError(f"solve() has no argument {next(iter(unknown))!r}")
        request = Request(x0, rtol, atol, maxiter, callback)
        is_plain = not full_output and request.is_default()
        if is_plain and (x := self._solver.at_once(b)) is not None:
            return x
        b = read_vectors(b, self.shape[0], "b")
        answer = self._solver.solve(b, request)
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
            If rounding leaves it open whether A is singular, or if the result cannot be
            verified.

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
        matrix that is not symmetric, or has constraints, takes one solve for each row.

        Raises
        ------
        MemoryError
            If the factor cannot fit. The message gives its size.
        UnsupportedMatrixError
            If rounding leaves it open whether A is singular.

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
        """Make a preconditioner that shares this solver's set-up, to pass as ``M=``.

        If A is symmetric, the preconditioner is symmetric and positive definite. So for
        a negated Laplacian, it approximates the inverse of -A. If A is not symmetric,
        the preconditioner has an exact transpose.
        """
        return PreconditionerOperator(self._solver, copy(self))

    def asinverse(self) -> LinearOperator:
        """Make an operator that applies A's inverse, as ``eigsh(OPinv=)`` needs.

        If A is singular, it takes only vectors that sum to zero on each singular block,
        and raises an `UnsupportedMatrixError` for others. For `eigsh`, then give a
        small negative `sigma`, and set up ``A - sigma * I``.
        """
        return InverseOperator(self._solver, copy(self))

    def __repr__(self) -> str:
        solver = self._solver
        return f"DualKOSZ(method={solver.settings.method!r}): {solver.describe()}"


def solver_of(public: DualKOSZ) -> Solver:
    return public._solver
