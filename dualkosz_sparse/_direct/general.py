"""The factor of any matrix that needs no pivoting. It stores its diagonal."""

import numpy as np

from .._core.types import Floats
from .._ext.core.graph import Graph
from .._ext.direct.exact import ExactSolve, PairedSolve, Substitution
from .._ext.direct.factor import Factor
from .._ext.direct.resistances import resistances
from .._ext.direct.structure import Structure
from .factorization import KERNELS
from .form import Form, Pairing
from .low_degree import untouched
from .method import Factored, describe_structure

NEEDS_PIVOTING = "A needs pivoting"
# No vertex of low degree is eliminated first.
NOTHING = untouched(
    Graph(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0), np.empty(0))
)


def factor_form(form: Form, structure: Structure, threads: int) -> Factor:
    return Factor(structure, form.graph, KERNELS, threads, form.reverse, True)


class GeneralFactor(Factored):
    """`factor` is in stages if A is block triangular. It `is_symmetric` as L D Lᵀ."""

    name = "general factor"

    def __init__(
        self, factor: Factor | Factored, pairing: Pairing | None, is_symmetric: bool
    ) -> None:
        super().__init__()
        self.factor, self.pairing = factor, pairing
        self.has_swapped_rows = bool(pairing and not pairing.is_complex)
        self.is_symmetric = is_symmetric and not self.has_swapped_rows
        sides = 2 - is_symmetric
        self.values = (
            sides * factor.structure.values
            if isinstance(factor, Factor)
            else factor.values
        )

    @property
    def is_hermitian(self) -> bool:
        """Whether A is, up to rounding."""
        return self.is_symmetric and (
            not self.pairing or np.array_equal(self.pairing.before, self.pairing.after)
        )

    def transposed(self) -> "GeneralFactor":
        factor, pairing = self.factor.transposed(), self.pairing
        assert isinstance(factor, Factor | Factored)
        return GeneralFactor(
            factor, pairing and pairing.transposed(), self.is_symmetric
        )

    def pivot_inverses(self) -> Floats:
        return self.factor.pivot_inverses()

    def solver(self, is_block: bool, threads: int) -> Substitution:
        if isinstance(self.factor, Factor):
            structure = self.factor.structure
            position, none = NOTHING.place(structure.position, structure.length, 1)
            exact: Substitution = ExactSolve(
                self.factor, none, position, is_block, threads
            )
        else:
            exact = self.factor.solver(is_block, threads)
        return PairedSolve(exact, *self.pairing[:3]) if self.pairing else exact

    def inverse_diagonal(self) -> np.ndarray:
        """By selected inversion, which takes a symmetric factor."""
        assert isinstance(self.factor, Factor)
        structure, size = self.factor.structure, self.factor.structure.size
        position, none = NOTHING.place(structure.position, structure.length, 1)
        # One edge joins the two parts of each complex unknown.
        starts = (np.arange(size + 1, dtype=np.int64) + 1) // 2 * bool(self.pairing)
        heads = np.arange(1, size, 2, dtype=np.int32)
        pairs = Graph(starts, heads, np.ones(len(heads)), np.zeros(size))
        beside, diagonal = resistances(self.factor, none, position, pairs, True)
        if not self.pairing:
            return diagonal
        blocks = np.array([[diagonal[::2], beside], [beside, diagonal[1::2]]])
        _, before, after, _ = self.pairing
        real, imaginary = np.einsum("ij,jkn,k->in", after, blocks, before[:, 0])
        return np.asarray(real + 1j * imaginary)

    def describe(self) -> str:
        if isinstance(self.factor, Factored):
            return self.factor.describe()
        sides = 2 - self.is_symmetric
        return f"factored: {describe_structure(self.factor.structure, sides)}"
