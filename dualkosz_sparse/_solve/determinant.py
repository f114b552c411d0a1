"""The logarithm of a determinant, from the pivots of a factor."""

import math

import numpy as np

from .._core.errors import NearlySingularWarning, quiet_arithmetic, refusal, warn
from .._core.scaling import uneven_vector
from .._core.types import Array, Floats
from .._directed.system import DirectedSystem
from .._system.shift import refuse_a_hidden_shift
from .._system.system import System
from .acceptance import backward_error
from .factored import ODD, FactoredMatrix, factored_matrix, general_multiple
from .general import GeneralAttempt
from .solver import Solver

# One substitution must match a verified solve this closely, or the factor is not A's.
AGREEMENT = 1e-7
# Or this closely, if the factor is meant to leave out A's rounding or slight asymmetry.
LOOSE_AGREEMENT = 1e-4


@quiet_arithmetic
def log_determinant(solver: Solver) -> float:
    if solver.stored.infinite is not None:
        return math.inf
    refuse_a_hidden_shift(solver.system, "logdet")
    factored = factored_matrix(solver, solver.first)
    if isinstance(factored, GeneralAttempt):
        return _from_general_factor(solver, factored)
    system, inverses = factored.attempt.system, factored.method.pivot_inverses()
    rank = system.size - system.null_space.dimension
    total = -_sum_of_logs(inverses[inverses != 0])
    total -= _sum_of_logs(factored.left) + _sum_of_logs(factored.right)
    if isinstance(system, DirectedSystem):
        total += _closed_classes(factored, system)
    else:
        total += _singular_blocks(system, factored.left * factored.right)
    _verify(factored)
    return total + rank * system.exponent * math.log(2)


def _from_general_factor(solver: Solver, attempt: GeneralAttempt) -> float:
    """With a factor F, the error is about the trace of I - F⁻¹A. If the largest
    eigenvalue leaves that open, a second factor shows it."""
    stored, factor = solver.stored, attempt.method
    own, size = -_sum_of_logs(factor.pivot_inverses()), stored.graph.size
    before = factor.pairing.before if factor.pairing else np.eye(2)
    turn = math.log(abs(np.linalg.det(before))) / 2
    # A real form has the determinant squared.
    total = stored.size * (own / size - turn + stored.exponent * math.log(2))
    allowed = min(AGREEMENT * max(abs(total), 1), LOOSE_AGREEMENT)
    if (error := attempt.prover.rate) <= allowed < size * error:
        error = abs(
            own
            + _sum_of_logs(general_multiple(solver, ODD).method.pivot_inverses() * ODD)
        )
    if not error <= allowed:
        raise refusal(
            "logdet cannot be verified",
            f"A is so ill-conditioned that it may be off by {error:.0e}",
        )
    return total


def _sum_of_logs(values: Array) -> float:
    return float(np.log(np.abs(values)).sum())


def _singular_blocks(system: System, weights: Floats) -> float:
    """The nonzero eigenvalues multiply to the trace of the adjugate. Each of its
    diagonal entries is the product of the nonzero pivots, times the vertex's weight."""
    blocks = system.constants
    means = blocks.means(weights)
    _refuse_if_defective(means, blocks.means(np.abs(weights)))
    return _sum_of_logs(means * blocks.sizes)


def _refuse_if_defective(totals: Array, magnitudes: Array) -> None:
    """The weights cancel if a block's left and right null vectors are orthogonal."""
    if (np.abs(totals) <= AGREEMENT * magnitudes).any():
        raise refusal("logdet is not defined", "A has a defective eigenvalue 0")


def _closed_classes(factored: FactoredMatrix, system: DirectedSystem) -> float:
    """The same for a directed graph, whose factor has a ground at one root in each
    singular block. A supply as large as that ground gives a null vector."""
    if not system.null_space.dimension:
        return 0.0
    left, right, grounds = factored.left, factored.right, np.asarray(system.root_ground)
    weights = right * factored.substitute(left * grounds)
    weights *= left * factored.substitute(right * grounds, is_transposed=True)
    roots, labels = np.flatnonzero(grounds), system.labels
    totals = np.bincount(labels, weights)[labels[roots]]
    _refuse_if_defective(totals, np.bincount(labels, abs(weights))[labels[roots]])
    return _sum_of_logs(totals) - _sum_of_logs(grounds[roots])


def _verify(factored: FactoredMatrix) -> None:
    """Rounding or a scaling may have made the factor that of a nearby matrix."""
    system = factored.attempt.system
    is_free = np.ones(factored.attempt.system.size, bool)
    if system.dirichlet is not None:  # the factor may leave out their couplings
        is_free[system.dirichlet] = False
    b = is_free * uneven_vector(system.size) * system.row_scales
    system.left_null_space.remove(b)
    supply = np.ldexp(b, system.exponent)[:, None]
    x, (outcome,) = factored.attempt.solve(supply)
    once = factored.right * factored.substitute(factored.left * b)
    system.null_space.remove(once)
    errors, sizes = (np.abs(v[is_free]) for v in (once - x[:, 0], x[:, 0]))
    error = errors.max(initial=0) / (sizes.max(initial=0) or 1.0)
    is_loose = system.components.is_float32 or system.is_symmetrised
    allowed = LOOSE_AGREEMENT if is_loose else AGREEMENT
    is_verified = not outcome.shortfall and error <= allowed
    if system.components.is_float32 and not factored.attempt.prover.may_be_singular():
        is_verified |= backward_error(system, b, once) <= 1
    if not is_verified:
        raise refusal(
            "logdet cannot be verified",
            "the factor of A failed a trial solve, as it does if A is singular to "
            "working precision in a way that no row sum shows",
        )
    if system.has_doubts or outcome.doubt:
        warn(
            "some rows of A sum to so little that rounding may decide its smallest "
            "eigenvalue. logdet is that of A as stored",
            NearlySingularWarning,
            floating=bool(system.null_space.dimension),
        )
