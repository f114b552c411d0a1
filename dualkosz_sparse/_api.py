"""The functions that stand where SciPy's stood."""

import time
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ._errors import UnsupportedMatrixError
from ._fallback import solve_with_superlu
from ._given import read_given
from ._input import as_matrix, read_vectors
from ._methods import check_recipe
from ._prepared import Callback, prepare
from ._small import is_small, solve_small
from ._solver import DualKOSZ
from ._threads import thread_count
from ._types import Matrix, Seed


def dualkosz_solve(
    A: Matrix,
    b: Matrix,
    permc_spec: str | None = None,
    use_umfpack: bool = True,
    *,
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
    """Solve ``A @ x = b`` for a graph Laplacian, in place of SciPy's `spsolve`.

    By default, x is as good as a direct solve's. `x0`, `rtol`, `atol`, `maxiter`,
    `callback` and `full_output` are as in `DualKOSZ.solve`, and `method`, `rng`,
    `workers` and the other options as in `DualKOSZ`. `permc_spec` and `use_umfpack`
    are passed to `spsolve` in a fallback, and otherwise unused.

    Parameters
    ----------
    A : sparse or dense matrix, shape (n, n)
        A Laplacian, connected or not, or one of the relatives that `DualKOSZ` takes.
    b : array_like or sparse matrix, shape (n,) or (n, k)
        One or many right-hand sides.
    fallback : bool
        What a matrix outside our reach gets: `spsolve` and a
        `FallbackWarning` if true, an `UnsupportedMatrixError` if false.

    Returns
    -------
    x : ndarray or sparse matrix
        Shaped and typed as `spsolve` returns it. On a component whose rows sum to
        zero, x has mean zero. With `full_output`, ``(x, SolveInfo)``.

    Examples
    --------
    >>> import numpy as np
    >>> from dualkosz_sparse import dualkosz_solve, gallery
    >>> A = gallery.generate("grid2d", 10_000)
    >>> b = gallery.right_hand_side(A)
    >>> x = dualkosz_solve(A, b, rtol=1e-8)
    >>> bool(np.linalg.norm(b - A @ x) <= 1e-8 * np.linalg.norm(b))
    True
    """
    started = time.perf_counter()
    A = as_matrix(A)
    is_default = (
        all(each is None for each in (x0, rtol, maxiter, callback, workers))
        and not (full_output or options)
        and (type(atol), type(rng), type(method)) == (float, int, str)
        and (atol, rng, method) == (0, 0, "multilevel")
    )
    if is_default and is_small(A, b) and (x := solve_small(A, b)) is not None:
        return x
    supplies = read_vectors(b, A.shape[0], "b")
    try:
        recipe = check_recipe(method, rng, workers, options)
        given = read_given(A, thread_count(recipe.workers))
        one_shot = supplies.size == len(supplies)
        # No name holds the set-up, so its memory is free before the report is made.
        answer = prepare(given, recipe, started, one_shot).solve(
            supplies, x0, rtol, atol, maxiter, callback
        )
        x = answer.x
        info = answer.report(supplies) if full_output else None
    except UnsupportedMatrixError as error:
        if not fallback:
            raise
        x, info = solve_with_superlu(
            A, supplies, permc_spec, use_umfpack, rtol, atol, str(error), started
        )
    if x.ndim == 2 and x.shape[1] == 1:
        x = np.ravel(x)
    elif x.ndim == 2 and sp.issparse(b):
        x = _sparse_class(A)(x)
    return (x, info) if full_output else x


def _sparse_class(A: Matrix) -> Any:
    """spsolve keeps CSR and CSC, and turns everything else into a CSC array."""
    return type(A) if sp.issparse(A) and A.format in ("csr", "csc") else sp.csc_array


def dualkosz_preconditioner(
    A: Matrix,
    *,
    method: str = "multilevel",
    rng: Seed = 0,
    workers: int | None = None,
    **options: Any,
) -> LinearOperator:
    """One fixed, linear, symmetric, positive estimate of A's inverse.

    It serves as ``M=`` in SciPy's `cg`, `minres` and `lobpcg`, for a singular A too.
    The arguments are those of `DualKOSZ`.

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
    solver = DualKOSZ(A, method=method, rng=rng, workers=workers, **options)
    return solver.aspreconditioner()
