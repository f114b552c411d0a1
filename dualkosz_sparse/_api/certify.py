"""`certify`: bounds on the error of an answer from any solver."""

from .._core.threads import thread_count
from .._core.types import Matrix
from .._solve.bounds import ReportedBounds
from .._solve.certificate import Certificate
from .._system.stored import read_matrix
from .._system.validation import as_matrix, read_guess, read_vectors


def certify(A: Matrix, x: Matrix, b: Matrix) -> Certificate:
    """Bound the error of an approximate solution of ``A @ x = b``.

    The residual is routed along a spanning forest, in O(nonzeros). The energy of that
    flow is twice the paper's duality gap, and is at least the squared error. A directed
    graph takes one loose solve instead, for a positive y with ``A @ y > 0``. If A is
    singular and b is not consistent, x* is the least-squares solution.

    Raises
    ------
    UnsupportedMatrixError
        If no bound holds, as with negative weights. The message says why.

    Examples
    --------
    >>> from dualkosz_sparse import certify
    >>> path = [[1, -1, 0], [-1, 2, -1], [0, -1, 1]]
    >>> round(certify(path, [1.001, 0, -1], [1, 0, -1]).max_error, 6)
    0.001
    """
    A, threads = as_matrix(A), thread_count(None)
    b = read_vectors(b, A.shape[0], "b")
    x = read_guess(x, b, "x")
    return ReportedBounds(read_matrix(A, threads)).require(x, b)
