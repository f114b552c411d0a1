"""The factor of any matrix that needs no pivoting. It stores its diagonal."""

from typing import NamedTuple

import numpy as np

from .._core.types import Floats
from .._ext.core.graph import Graph
from .._ext.direct.exact import ExactSolve, PairedSolve, Substitution
from .._ext.direct.factor import Factor
from .._ext.direct.resistances import resistances
from .._ext.direct.structure import Structure
from .._system.complex_form import CONJUGATE, SAME
from .factorization import KERNELS
from .form import Form
from .low_degree import untouched
from .method import describe_structure

NEEDS_PIVOTING = "A needs pivoting"
# No vertex of low degree is eliminated first.
NOTHING = untouched(
    Graph(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0), np.empty(0))
)

# If A is complex: the 2 x 2 matrices that act on each entry of b, and then of x.
Turns = tuple[Floats, Floats] | None


def transposed_turns(turns: Turns) -> Turns:
    return turns and (turns[1].T @ CONJUGATE, CONJUGATE @ turns[0].T)


def factor_form(form: Form, structure: Structure, threads: int) -> Factor:
    return Factor(structure, form.graph, KERNELS, threads, form.reverse, True)


class GeneralFactor(NamedTuple):
    factor: Factor
    turns: Turns
    is_symmetric: bool  # whether the factor is

    @classmethod
    def of(cls, form: Form, factor: Factor) -> "GeneralFactor":
        turns = None if form.left is None else (form.left, SAME)
        return cls(factor, turns, form.reverse is None)

    @property
    def is_hermitian(self) -> bool:
        """Whether A is, up to rounding."""
        return self.is_symmetric and (not self.turns or np.array_equal(*self.turns))

    def transposed(self) -> "GeneralFactor":
        turns = transposed_turns(self.turns)
        return self._replace(factor=self.factor.transposed(), turns=turns)

    def pivot_inverses(self) -> Floats:
        return self.factor.pivot_inverses()

    def solver(self, is_block: bool, threads: int) -> Substitution:
        structure = self.factor.structure
        position, none = NOTHING.place(structure.position, structure.length, 1)
        exact = ExactSolve(self.factor, none, position, is_block, threads)
        return PairedSolve(exact, *self.turns) if self.turns else exact

    def inverse_diagonal(self) -> np.ndarray:
        """By selected inversion, which takes a symmetric factor."""
        structure, size = self.factor.structure, self.factor.structure.size
        position, none = NOTHING.place(structure.position, structure.length, 1)
        # One edge joins the two parts of each complex unknown.
        starts = (np.arange(size + 1, dtype=np.int64) + 1) // 2 * bool(self.turns)
        heads = np.arange(1, size, 2, dtype=np.int32)
        pairs = Graph(starts, heads, np.ones(len(heads)), np.zeros(size))
        beside, diagonal = resistances(self.factor, none, position, pairs, True)
        if not self.turns:
            return diagonal
        blocks = np.array([[diagonal[::2], beside], [beside, diagonal[1::2]]])
        before, after = self.turns
        real, imaginary = np.einsum("ij,jkn,k->in", after, blocks, before[:, 0])
        return np.asarray(real + 1j * imaginary)

    def describe(self) -> str:
        sides = 1 if self.is_symmetric else 2
        return f"factored: {describe_structure(self.factor.structure, sides)}"
