"""Solve with constraints, through a small Schur complement.

Pinned unknowns are known first, and their multipliers last. What is left is

    [ L  B ] [ x ]   [ f ]
    [ C  D ] [ y ] = [ g ],

where the interior L is a Laplacian or a relative. If L is singular, let the columns of
N and M be its right and left null vectors. Then x = L⁺f - L⁺B y + N z, and

    [ D - C L⁺B   C N ] [ y ]   [ g - C L⁺f ]
    [    Mᵀ B      0  ] [ z ] = [    Mᵀ f   ].
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from .._core.errors import explain_indefinite, refusal
from .._core.method import Correction, Goal, Method, Workspace
from .._core.scaling import EPS, ldexp, norm, rescale
from .._core.types import Floats
from .._ext.system.rows import split_off
from .constraints import Constraints
from .mapping import MappedWorkspace, Mapping, Restricted
from .singularity import GROUNDED, Components
from .stored import StoredMatrix, read_matrix
from .system import Kind, System

# The solves for L⁺B shrink their residuals by this, ...
RESPONSE_DEPTH = 1e-13
# ... so a Schur complement counts as singular if errors this large could make it so.
SCHUR_NOISE = 1e-12


class Border(Mapping):
    """The blocks of a constrained matrix. They are in the stored matrix's unit."""

    is_identity = is_diagonal = False
    interior: System  # which `system` takes, once the caller has reduced the interior

    def __init__(self, stored: StoredMatrix, constraints: Constraints) -> None:
        self.stored, self.is_symmetric = stored, stored.symmetric
        self.constraints = constraints
        border, multipliers, pinned = constraints
        self.set_up_solves = len(border)
        is_inner = np.ones(stored.graph.size, bool)
        is_inner[np.concatenate(constraints)] = False
        self.inner = np.flatnonzero(is_inner)
        renamed = np.where(is_inner, np.cumsum(is_inner, dtype=np.int32), 0) - 1
        block, rest = split_off(stored.graph, stored.diagonal, renamed)
        L = sp.csr_array(block, (len(self.inner),) * 2)
        A = sp.csr_array(rest, (len(is_inner),) * 2)  # without L
        self.interior_matrix = read_matrix(L, 1, stored.dtype)
        self.rows, self.columns = A[border], A[:, border].T.toarray()
        self.pinned_rows, self.pinned_columns = A[pinned], A[:, pinned]
        self.pin_entries = self.pinned_columns[multipliers].diagonal()
        self.multiplier_entries = self.pinned_rows[:, multipliers].diagonal()

    def system(self, interior: System) -> System:
        self.interior, width = interior, len(self.constraints.border)
        if interior.null_space.dimension > width:
            raise refusal("A is singular", "its constraints leave some blocks free")
        whole = Components.all(GROUNDED, np.zeros(self.stored.size, np.int32))
        parts = self.stored, Kind.BORDERED, interior.graph, self, whole, True
        return System(*parts, keeps_small_entries=not width)

    def multiplier_error(self, x: Floats) -> float:
        """From the rounding of the Dirichlet unknowns, which no correction sees."""
        if (rows := self.interior.dirichlet) is None:
            return 0.0
        entries = np.r_[abs(self.columns).max(axis=1), abs(self.multiplier_entries)]
        _, heads, weights, _ = self.interior_matrix.graph.arrays()
        sizes = np.zeros(len(self.inner))
        sizes[rows] = x[self.inner[rows]]
        pull = abs(weights * sizes[heads]).max(initial=0)
        return EPS * ldexp(float(pull / entries.min()), self.interior.exponent)

    def transposed(self, stored: StoredMatrix) -> "Border":
        other = Border(stored, self.constraints)
        other.interior = self.interior.transposed(other.interior_matrix)
        return other

    def adapter(self, method: Method, threads: int) -> Callable[[Workspace], Workspace]:
        adapt = self.interior.mapping.adapter(method, threads)
        with method.workspace(threads) as workspace, explain_indefinite():
            schur = SchurComplement(self, adapt(workspace), method.default_maxiter)
        return lambda workspace: MappedWorkspace(schur.restrict, adapt(workspace))

    def interior_correction(self, f: Floats, goal: Goal) -> tuple[Correction, Floats]:
        """(the request for L⁺f, Mᵀf). `finish_interior` completes its answer."""
        interior, residual = self.interior, f.copy()
        imbalance = interior.left_null_space.remove(residual)
        if interior.dirichlet is not None:
            interior.solve_dirichlet_rows(residual.copy(), 0 * f, residual, True, 1)
        goal = goal._replace(move=ldexp(goal.move, interior.exponent))
        return Correction(residual, goal, np.zeros(len(f)), None), imbalance

    def finish_interior(self, f: Floats, found: Floats) -> Floats:
        x = found.copy()
        self.interior.null_space.remove(x)
        self.interior.equations.settle(f, x)
        return rescale(x, -self.interior.exponent, x)


class SchurComplement:
    """L⁺B, which takes a solve for each column, and the inverse of the small matrix."""

    def __init__(self, border: Border, workspace: Workspace, maxiter: int) -> None:
        nulls, count = border.interior.null_space, len(border.columns)
        B, rows = border.columns.take(border.inner, axis=1), border.rows.toarray()
        C, D = rows.take(border.inner, axis=1), rows[:, border.constraints.border]
        self.border, self.responses = border, np.empty_like(B)
        matrix, sizes = np.zeros((2, count + nulls.dimension, count + nulls.dimension))
        for k, column in enumerate(B):
            goal = Goal(RESPONSE_DEPTH * norm(column), 0.0, maxiter)
            wanted, matrix[count:, k] = border.interior_correction(column, goal)
            if norm(wanted.residual) > 8 * EPS * norm(column):  # L⁺ sends ones to zero
                workspace.restart()
                workspace.correct([wanted])
            self.responses[k] = border.finish_interior(column, wanted.out)
            matrix[k, count:] = nulls.means(C[k]) * nulls.sizes
            sizes[count:, k] = border.interior.constants.means(np.abs(column))
            sizes[k, count:] = border.interior.constants.means(abs(C[k])) * nulls.sizes
        matrix[:count, :count] = D - np.einsum("ik,jk->ij", C, self.responses)
        largest = np.abs(self.responses).max(axis=1, initial=0)
        sizes[:count, :count] = np.abs(D) + np.outer(np.abs(C).sum(axis=1), largest)
        self.inverse = _inverse(matrix, SCHUR_NOISE * sizes)
        # An error in the interior's unknowns grows by this on its way to a multiplier.
        gains = np.einsum("ij,j", np.abs(self.inverse[:, :count]), abs(C).sum(axis=1))
        pulls = abs(border.pinned_rows) @ np.ones(rows.shape[1])
        self.gain = np.r_[1, gains, pulls / np.abs(border.multiplier_entries)].max()

    def restrict(self, wanted: Correction) -> Restricted:
        border, (b, goal, out, _) = self.border, wanted
        dense, multipliers, pinned = border.constraints
        pins = b[multipliers] / border.pin_entries
        f = (b - border.pinned_columns @ pins)[border.inner]
        goal = goal._replace(move=goal.move / self.gain)
        inner, imbalance = border.interior_correction(f, goal)

        def prolong() -> None:
            x, out[:] = border.finish_interior(f, inner.out), 0
            out[pinned], out[border.inner] = pins, x
            small = np.r_[b[dense] - border.rows @ out, imbalance]
            y, z = np.split(np.einsum("ij,j", self.inverse, small), [len(dense)])
            x -= np.einsum("k,kj", y, self.responses)
            border.interior.null_space.remove(x, z)
            out[dense], out[border.inner] = y, x
            pulls = b[pinned] - border.pinned_rows @ out
            out[multipliers] = pulls / border.multiplier_entries

        return inner, prolong


def _inverse(matrix: Floats, errors: Floats) -> Floats:
    """Refuses a matrix that `errors` could make singular, whatever its rows' units."""
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(matrix).astype(np.float64)
        growth = np.einsum("ik,kj->ij", np.abs(inverse), errors)
        # Rounding in the inversion can hide that the matrix is singular as it stands.
        misses = np.einsum("ik,kj->ij", inverse, matrix) - np.eye(len(matrix))
        if np.abs(np.linalg.eigvals(growth + 2 * abs(misses))).max(initial=0) < 1:
            return inverse
    raise refusal("A is singular", "its constraints do not fix the solution")
