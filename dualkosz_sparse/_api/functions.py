"""The functions that stand where SciPy's stood."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._core.types import Matrix, Seed
from .._solve.costs import TO_A_TOLERANCE
from .._solve.path import ROUTES, set_up
from .._solve.report import Answer
from .._solve.request import Callback, Request
from .._solve.settings import Settings, check_settings, expecting
from .._solve.small import small_answer
from .._solve.solver import Solver
from .._system.validation import (
    as_matrix,
    from_pydata_sparse,
    is_pydata_sparse,
    read_vectors,
    slabs,
)
from .dualkosz import DualKOSZ
from .fallback import with_fallback
from .fixed import FixedSystem, sparse_class, without_undetermined
from .slabs import read_sparse_columns, solve_in_slabs


def dualkosz_solve(
    A: Matrix,
    b: Matrix,
    permc_spec: str | None = None,
    use_umfpack: bool = True,
    *,
    fixed: tuple[Matrix, Matrix] | None = None,
    x0: Matrix = None,
    rtol: float | None = None,
    atol: float = 0.0,
    maxiter: int | None = None,
    method: str = "multilevel",
    callback: Callback | None = None,
    fallback: bool = True,
    rng: Seed = 0,
    workers: int | None = None,
    full_output: bool = False,
    **options: Any,
) -> Any:
    """Solve ``A @ x = b`` in place of SciPy's `spsolve`.

    By default, x is as accurate as a direct solver's. `DualKOSZ.solve` describes the
    arguments `x0`, `rtol`, `atol`, `maxiter`, `callback` and `full_output`. `DualKOSZ`
    describes `method`, `rng`, `workers` and the other options.

    Parameters
    ----------
    A : sparse or dense matrix, shape (n, n)
        A Laplacian, connected or not, or any matrix that needs no pivoting.
    b : array_like or sparse matrix, shape (n,) or (n, k)
        One or many right-hand sides.
    permc_spec, use_umfpack : optional
        `permc_spec` is passed to SuperLU in a fallback. `use_umfpack` has no effect.
    fixed : (vertices, values), optional
        Holds ``x[vertices]`` at `values`, as a Dirichlet condition. The rows of A and b
        at those vertices are ignored. `vertices` are indices or a boolean mask.
        `values` is one number, or one for each fixed vertex, or a row of k for each. A
        component with no fixed vertex and no ground has no potentials, and gets NaN
        with a `MatrixRankWarning`.
    fallback : bool
        What happens to a matrix that this package cannot solve. If true, it goes to
        SciPy's SuperLU with a `FallbackWarning`. If false, an `UnsupportedMatrixError`
        is raised.

    Returns
    -------
    x : ndarray or sparse matrix
        It has the shape and the type that `spsolve` would return. On each singular
        block of a Laplacian, x has mean zero.
    info : SolveInfo
        Returned only with ``full_output=True``.

    Raises
    ------
    UnsupportedMatrixError
        If no `rtol`, `atol` or `maxiter` was given, and no solver finds an accurate x.

    Examples
    --------
    >>> import numpy as np
    >>> from dualkosz_sparse import dualkosz_solve, gallery
    >>> A = gallery.generate("grid2d", 10_000)
    >>> b = gallery.right_hand_side(A)
    >>> x = dualkosz_solve(A, b, rtol=1e-8)
    >>> bool(np.linalg.norm(b - A @ x) <= 1e-8 * np.linalg.norm(b))
    True
    >>> path = [[1, -1, 0], [-1, 2, -1], [0, -1, 1]]
    >>> dualkosz_solve(path, [0, 0, 0], fixed=([0, 2], [1, 5])).round(12)
    array([1., 3., 5.])
    """
    settings = check_settings(method, rng, workers, options)
    reduced = None if fixed is None else FixedSystem(A, b, fixed)
    if reduced:
        A, b = reduced.A, reduced.b
    request = Request(x0, rtol, atol, maxiter, callback)
    routes = with_fallback((permc_spec,), is_spsolve=True) if fallback else ROUTES

    def build(A: Matrix, solves: float, is_single: bool) -> Solver:
        return set_up(A, settings, solves, routes, is_single=is_single)

    x, answer, supplies = solve_once(A, b, settings, request, build, full_output)
    if reduced and answer.outcomes and (doubt := reduced.find_doubt(settings)):
        answer.outcomes[0].doubt = doubt
        answer = answer._replace(certify=None)
    elif reduced and answer.certify:
        answer = answer._replace(certify=reduced.certify)
    info = answer.report(supplies) if full_output else None
    if reduced and answer.undetermined:
        x = without_undetermined(x, answer)
    answer.warn_of_trouble()
    return (x, info) if full_output else x


def solve_once(
    A: Matrix,
    b: Matrix,
    settings: Settings,
    request: Request,
    build: Callable[[Matrix, float, bool], Solver],
    is_reported: bool = False,
) -> tuple[Any, Answer, Matrix]:
    """Set up and solve. Returns (x in `spsolve`'s shape, the `Answer`, the checked b).

    `build` takes A, the solves to expect, and whether b is a single column.
    """
    _, rtol, _, maxiter, callback, _ = request
    A, pydata_class = as_matrix(A), None
    if is_pydata_sparse(b):
        b, pydata_class = from_pydata_sparse(b), type(b)
    in_slabs = sp.issparse(b) and b.ndim == 2 and len(slabs(b.shape)) > 1
    size = A.shape[0]
    supplies = read_sparse_columns(b, size) if in_slabs else read_vectors(b, size, "b")
    is_plain = settings.method == "multilevel" and not settings.options
    is_plain = is_plain and request.is_default()
    if is_plain and (answer := small_answer(A, supplies, is_reported)):
        return answer.x, answer, supplies
    columns = math.prod(supplies.shape[1:]) * (1 + (supplies.dtype.kind == "c"))
    solves = max(columns, 1) * (1 if rtol is None else TO_A_TOLERANCE)
    if maxiter is not None or callback is not None:  # the caller expects an iteration
        solves = 0
    solver = build(A, solves, columns == 1)
    if in_slabs:
        answer = solve_in_slabs(solver.solve, supplies, request)
    else:
        answer = solver.solve(supplies, request)
    x = answer.x
    if x.ndim == 2 and x.shape[1] == 1:
        x = np.ravel(x)
    elif x.ndim == 2 and sp.issparse(b):
        x = sparse_class(A)(x)
        x = x if pydata_class is None else pydata_class.from_scipy_sparse(x)
    return x, answer, supplies


def dualkosz_preconditioner(
    A: Matrix,
    *,
    method: str = "multilevel",
    rng: Seed = 0,
    workers: int | None = None,
    **options: Any,
) -> LinearOperator:
    """Make a multigrid preconditioner, to pass as ``M=`` to SciPy's iterative solvers.

    If A is symmetric, the preconditioner is symmetric and positive definite, even for
    a singular A. It then suits `cg`, `minres` and `lobpcg`. For a directed graph, it
    suits `gmres` and `bicgstab`, and it has the transpose that `bicg` needs.

    It applies one multigrid cycle, unless `solves` or `method` asks for a factor. A
    matrix that is no Laplacian is always factored. The arguments are those of
    `DualKOSZ`.

    Examples
    --------
    >>> from scipy.sparse.linalg import cg
    >>> from dualkosz_sparse import dualkosz_preconditioner, gallery
    >>> A = gallery.generate("grid2d-random", 10_000)
    >>> b = gallery.right_hand_side(A)
    >>> x, code = cg(A, b, rtol=1e-8, maxiter=45, M=dualkosz_preconditioner(A))
    >>> code
    0
    """
    options = expecting(0, method, options)
    solver = DualKOSZ(A, method=method, rng=rng, workers=workers, **options)
    return solver.aspreconditioner()
