"""The diagonal of the inverse or the pseudoinverse, by selected inversion."""

import numpy as np

from .._core.errors import SlowMethodWarning, quiet_arithmetic, warn
from .._core.types import Array, Floats, Indices
from .._direct.method import Direct
from .._ext.direct.resistances import resistances
from .._system.shift import refuse_a_hidden_shift
from .._system.singularity import heaviest
from .._system.system import UNDIRECTED, Kind, System
from .._system.validation import slabs
from .attempt import Attempt
from .factored import ODD, FactoredMatrix, factored_matrix, general_multiple
from .general import GeneralAttempt
from .plan import Plan
from .solver import Solver

# Selected inversion loses the square of a factor's largest multiplier, in roundings.
MOST_GROWTH = 1e3
# Its results must agree this closely with verified solves.
AGREEMENT, GENERAL_AGREEMENT = 1e-8, 1e-7
FEW_ROWS = 64  # which are always worth a solve each
# A singular block is grounded anew if terms this much larger cancel in an entry.
MOST_CANCELLATION = 1e3
# About what a solve takes for each nonzero, on two threads.
SECONDS_PER_NONZERO = 1e-7


@quiet_arithmetic
def inverse_diagonal(solver: Solver) -> Array:
    stored, attempt = solver.stored, solver.first
    if isinstance(attempt, GeneralAttempt) and not attempt.method.is_symmetric:
        graph = solver.plan.get(Plan.graph_method)  # a scaling may make it symmetric
        attempt = graph if isinstance(graph, Attempt) else attempt
    system = attempt.system
    refuse_a_hidden_shift(system, "inverse_diagonal")
    is_symmetric = system.kind in UNDIRECTED and not system.mapping.has_unequal_mirrors
    if isinstance(attempt, GeneralAttempt):
        is_symmetric = attempt.method.is_symmetric
    cause = "A is not symmetric, or has constraints"
    if is_symmetric:
        factored = factored_matrix(solver, attempt)
        if isinstance(factored, GeneralAttempt):
            found, agreement = _from_general_factor(solver, factored), GENERAL_AGREEMENT
        else:
            found, agreement = _by_inversion(factored), AGREEMENT
        if found is not None and _passes_a_sample(solver, found, agreement):
            return found
        cause = "the factor of A is not accurate enough to invert"
    minutes = SECONDS_PER_NONZERO * stored.size * stored.graph.entries / 60
    if minutes > 1:
        warn(
            f"{cause}, so inverse_diagonal takes a solve for each of its "
            f"{stored.size:,} rows: some {minutes:,.0f} minutes",
            SlowMethodWarning,
        )
    return _by_solves(solver, np.arange(stored.size))[0]


def _from_general_factor(solver: Solver, attempt: GeneralAttempt) -> Array | None:
    """Small pivots spoil some entries. A second inversion shows which, and solves
    replace those."""
    stored, factor, unit = solver.stored, attempt.method, 2.0**-solver.stored.exponent
    found = stored.without_infinite_rows(factor.inverse_diagonal() * unit)
    is_definite = not np.ptp(np.sign(factor.pivot_inverses()))
    if not (is_definite and attempt.contraction <= GENERAL_AGREEMENT):
        again = ODD * unit * general_multiple(solver, ODD).method.inverse_diagonal()
        gaps = stored.without_infinite_rows(abs(again - found))
        rows = np.flatnonzero(~(gaps <= GENERAL_AGREEMENT * abs(found)))
        if len(rows) > max(FEW_ROWS, stored.size / 10):
            return None
        found[rows] = _by_solves(solver, rows)[0]
    return found.real if factor.is_hermitian else found


def _by_inversion(factored: FactoredMatrix) -> Floats | None:
    system, method = factored.attempt.system, factored.method
    assert isinstance(method, Direct)
    if system.may_hide_null_vectors and not method.growth() <= MOST_GROWTH:
        return None
    # A scaling rounds the weights, which matters if they nearly cancel.
    is_rounded = system.may_hide_null_vectors and system.kind is Kind.SCALED
    checked = factored.attempt.checked if is_rounded else None
    if checked and checked.trust.reach == np.inf:
        return None
    found, terms = _projected(factored)
    if (terms > MOST_CANCELLATION * np.abs(found)).any():
        found, _ = _projected(factored.with_ground(_central_ground(factored, found)))
    return system.stored.without_infinite_rows(np.ldexp(found, -system.exponent))


def _projected(factored: FactoredMatrix) -> tuple[Floats, Floats]:
    """(the diagonal, the size of the terms that cancel in it).

    Let X be the inverse of A with one vertex of a singular block grounded, and let u
    and v be its block's unit null vectors. The pseudoinverse is (I - uuᵀ) X (I - vvᵀ).
    """
    system, (_, _, method, graph, left, right) = factored.attempt.system, factored
    assert isinstance(method, Direct)
    parts = method.factor, method.pivots, method.position, graph
    grounded = left * right * resistances(*parts, across_edges=False)[1]
    if not system.null_space.dimension:
        return grounded, np.abs(grounded)
    u, v = _unit_vectors(system, right), _unit_vectors(system, left)
    Xv = right * factored.substitute(left * v)
    Xt_u = left * factored.substitute(right * u)
    found = grounded - u * Xt_u - Xv * v + u * v * _block_sums(system, u * Xv)
    return found, np.abs(grounded)


def _block_sums(system: System, values: Floats) -> Floats:
    """At each vertex, the sum over its singular block, or 0 if it is in none."""
    blocks = system.constants
    return blocks.combination(system.size, blocks.means(values) * blocks.sizes)


def _unit_vectors(system: System, scaling: Floats) -> Floats:
    squares = _block_sums(system, scaling**2)
    return np.where(squares > 0, scaling / np.sqrt(squares), 0.0)


def _central_ground(factored: FactoredMatrix, diagonal: Floats) -> Floats:
    """A firm ground at the vertex of each singular block that is nearest the others."""
    system, ground = factored.attempt.system, np.zeros(factored.attempt.system.size)
    units = factored.left * factored.right
    is_singular = system.components.is_singular()
    centres = heaviest(-diagonal / units, system.labels, is_singular)
    ground[centres] = system.size * np.abs(units * system.stored.diagonal).max()
    return ground


def _passes_a_sample(solver: Solver, diagonal: Array, agreement: float) -> bool:
    if not np.isfinite(diagonal).all():
        return False
    size, sizes = len(diagonal), np.abs(diagonal)
    sample = [sizes.argmax(), sizes.argmin(), size // 3, size - 1] if size else []
    rows = np.array(sample, np.intp)
    solved, largest = _by_solves(solver, rows)
    return bool((np.abs(solved - diagonal[rows]) <= agreement * largest).all())


def _by_solves(solver: Solver, rows: Indices) -> tuple[Array, Floats]:
    """(those entries of the diagonal, the largest magnitude in each one's column)."""
    size, is_real = solver.stored.size, solver.stored.complex_matrix is None
    found = np.empty(len(rows), float if is_real else complex)
    largest = np.empty(len(rows))
    for slab in slabs((size, len(rows))):
        places = rows[slab], np.arange(len(rows[slab]))
        supplies = np.zeros((size, len(rows[slab])), order="F")
        supplies[places] = 1
        for supply in supplies.T:  # the pseudoinverse ignores this part
            solver.system.left_null_space.remove(supply)
        answer = solver.solve(supplies)
        for outcome in answer.outcomes:  # only rounding is left of it
            outcome.imbalance = None
        answer.warn_of_trouble()
        found[slab] = answer.x.real[places] if is_real else answer.x[places]
        largest[slab] = np.abs(answer.x).max(axis=0)
    return found, largest
