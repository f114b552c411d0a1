"""The stationary distribution of a Markov chain."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._core.errors import quiet_arithmetic, refusal
from .._core.scaling import TINY, exponent_of
from .._core.threads import check_workers, thread_count
from .._core.types import Floats, Indices, Mask, Matrix
from .._direct.method import Factored
from .._directed.digraph import read_digraph
from .._directed.system import DirectedSystem
from .._ext.system.rows import row_sums
from .._solve.acceptance import Need
from .._solve.attempt import Attempt
from .._solve.planner import Planner
from .._solve.request import Request
from .._solve.rooting import Rooted, root_classes
from .._solve.settings import DEFAULT_SETTINGS
from .._system.singularity import SINGULAR, Components
from .._system.stored import StoredMatrix, read_matrix
from .._system.validation import Rows, as_matrix, read_rows
from .state_reduction import by_state_reduction

# A row may miss its sum by this fraction, as after rounding to float32 or in print.
SUM_SLACK = 1e-5
# Each entry is right to this fraction of itself, or of the second if it is smaller.
ACCURACY, SMALLEST = 1e-6, 1e-300
# What a factor loses to underflow at each state, in units of the smallest entry.
UNDERFLOW = 1e-322 / SMALLEST


@quiet_arithmetic
def stationary_distribution(P: Matrix, *, workers: int | None = None) -> Floats:
    """The probabilities π of a Markov chain's states in the long run.

    Only the entries off the diagonal are used, and none is ever subtracted. So wherever
    a factor fits in memory, each probability is accurate to its own size, down to
    1e-300, however weakly the parts of the chain are coupled. A larger chain is solved
    by iteration, as accurately as `dualkosz_solve` would. Where underflow could spoil
    the result, a slower elimination with wider exponents takes over.

    Parameters
    ----------
    P : sparse or dense matrix, shape (n, n)
        A transition matrix, whose rows sum to 1, or a generator, whose rows sum to 0.
    workers : int, optional
        Threads, as in `DualKOSZ`.

    Returns
    -------
    ndarray, shape (n,)
        In float64. It sums to 1, and is 0 on the transient states.

    Raises
    ------
    ValueError
        If P is neither kind of matrix, or has several closed classes.
    UnsupportedMatrixError
        If the chain is large and that accuracy cannot be reached, as when the chance
        of passing from one likely state to another underflows.

    Examples
    --------
    >>> from dualkosz_sparse import stationary_distribution
    >>> stationary_distribution([[0.9, 0.1], [0.3, 0.7]]).round(12)
    array([0.75, 0.25])
    """
    rates = _read_rates(read_rows(as_matrix(P), thread_count(check_workers(workers))))
    states, result = _closed_class(rates), np.zeros(rates.shape[0])
    if len(states) < len(result):
        rates = rates[states][:, states]
    pi = _of_irreducible(rates, workers) if len(states) > 1 else np.ones(1)
    result[states] = np.ldexp(pi.clip(min=0), -exponent_of(pi))
    result /= result.sum()
    return result


def _read_rates(rows: Rows) -> sp.csr_array:
    """The entries off the diagonal, once P is known to be a chain's."""
    if not rows.size:
        raise ValueError("P has no states")
    P = rows.as_sparse()
    if not rows.survey.finite:
        state = int(np.argmax(np.isinf(P.diagonal())))
        raise ValueError(f"P[{state}, {state}] is infinite; it must be finite")
    is_rate = rows.indices != np.arange(rows.size).repeat(np.diff(rows.indptr))
    for entry in np.flatnonzero(is_rate & (rows.data < 0))[:1]:
        row, column = rows.place(entry)
        is_laplacian = (rows.data[is_rate] <= 0).all()
        raise ValueError(
            f"P[{row}, {column}] is {rows.data[entry]:g}, but no chance or rate of a "
            "transition is negative" + "; for a Laplacian, pass -P" * bool(is_laplacian)
        )
    if not _is_a_chain(P).all():
        sums, row = P @ np.ones(rows.size), int(np.argmin(_is_a_chain(P)))
        advice = "; its columns do, so pass P.T" * bool(_is_a_chain(P.T).all())
        raise ValueError(
            "the rows of P must all sum to 1, or all to 0 for a generator, but row "
            f"{row} sums to {sums[row]:.9g}{advice}"
        )
    rates = sp.csr_array(
        (rows.data * is_rate, rows.indices, rows.indptr), P.shape, copy=True
    )
    rates.eliminate_zeros()
    return rates


def _is_a_chain(P: Matrix) -> Mask:
    """For each row, as a transition matrix's or a generator's: whichever more are."""
    sums, diagonal = P @ np.ones(P.shape[0]), P.diagonal()
    is_stochastic = (abs(sums - 1) <= SUM_SLACK) & (diagonal >= -SUM_SLACK)
    is_generator = abs(sums) <= SUM_SLACK * abs(diagonal)
    likelier: Mask = max(is_stochastic, is_generator, key=np.count_nonzero)
    return likelier


def _laplacian(rates: sp.csr_array, threads: int) -> StoredMatrix:
    starts = rates.indptr.astype(np.int64)
    totals = -row_sums(starts, rates.data, np.zeros(rates.shape[0]))  # rounded once
    diagonal = sp.dia_array((totals[None], 0), rates.shape)
    return read_matrix(sp.csr_array(diagonal - rates), threads)


def _closed_class(rates: sp.csr_array) -> Indices:
    count, labels = connected_components(rates, connection="strong")
    is_closed, tails = np.ones(count, bool), labels.repeat(np.diff(rates.indptr))
    is_closed[tails[tails != labels[rates.indices]]] = False
    closed = np.flatnonzero(is_closed)
    if len(closed) > 1:
        first, second = (np.argmax(labels == label) for label in closed[:2])
        raise ValueError(
            f"P has {len(closed):,} closed classes, so its stationary distribution is "
            f"not unique: no path leads from state {first} to state {second}, or back"
        )
    return np.flatnonzero(labels == closed[0])


def _of_irreducible(rates: sp.csr_array, workers: int | None) -> Floats:
    """A multiple of π."""
    pi = _in_float64(rates, workers)
    if pi is None and (pi := by_state_reduction(rates)) is None:
        raise refusal(
            "the stationary distribution was not found",
            "parts of the chain are coupled too weakly for float64, or for an "
            "iteration where no factor fits, and it is too large for wider numbers",
        )
    return pi


def _in_float64(rates: sp.csr_array, workers: int | None) -> Floats | None:
    threads = thread_count(workers)
    stored = _laplacian(rates, threads)
    if stored.is_too_wide:
        return None
    digraph = read_digraph(stored, threads)
    system = DirectedSystem.of(
        stored, digraph, Components.all(SINGULAR, digraph.labels)
    )
    planner = Planner(DEFAULT_SETTINGS._replace(workers=workers), math.inf)
    rooted = root_classes(system, stored.sums, planner)
    if not (rooted and (attempt := rooted.grounded.attempt)):
        return None
    if isinstance(method := attempt.method.transposed(), Factored):
        return (
            rooted.left
            if _survives_underflow(rooted.left, method, stored.diagonal)
            else None
        )
    return _with_small_entries(
        rooted, attempt.transposed(attempt.system.stored.transposed())
    )


def _survives_underflow(pi: Floats, factor: Factored, diagonal: Floats) -> bool:
    """What underflowed acts as a supply, whose effect one more solve bounds."""
    if not factor.pivot_inverses().max() < 1 / TINY:  # a subnormal pivot is not kept
        return False
    lost = UNDERFLOW * np.maximum(diagonal, 1) * max(pi.max(), 1)
    with factor.workspace(1) as workspace:
        workspace.precondition([lost], [lost])
    allowed = ACCURACY * np.maximum(pi / SMALLEST, pi.sum())
    return bool((lost <= allowed).all() and np.isfinite(lost).all())


def _with_small_entries(rooted: Rooted, attempt: Attempt) -> Floats | None:
    attempt.system.keeps_small_entries = True
    b = np.ldexp(rooted.supply, attempt.system.exponent)[:, None]
    x, outcomes = attempt.solve(b, request := Request(rooted.left[:, None]))
    if outcomes[0].need is Need.SMALL_ENTRIES:
        x, outcomes = attempt.settle(b, x, outcomes, request)
    return None if outcomes[0].shortfall else x[:, 0]
