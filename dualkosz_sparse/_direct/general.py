"""The factor of any matrix that needs no pivoting. It stores its diagonal."""

from typing import NamedTuple

import numpy as np

from .._core.errors import refusal
from .._core.types import Floats
from .._ext.core.graph import Graph, Indefinite
from .._ext.direct.exact import ExactSolve, PairedSolve, Substitution
from .._ext.direct.factor import Factor
from .._ext.direct.resistances import resistances
from .._ext.directed.arcs import transpose, undirected
from .._ext.system.signs import compare_mirrors
from .._system.complex_form import CONJUGATE, SAME, real_form, reflection
from .._system.stored import StoredMatrix
from .factorization import KERNELS
from .low_degree import untouched
from .method import describe_structure
from .plan import FactorPlan

# Assembly leaves mirror entries this far apart. The factor then reads only one of them.
ASYMMETRY = 4e-15
NEEDS_PIVOTING = "A needs pivoting"


class Form(NamedTuple):
    """The real matrix that is factored, with its diagonal in the ground's place."""

    graph: Graph
    reverse: Graph | None  # its transpose, unless it is symmetric up to rounding
    pattern: Graph  # of the two together
    left: Floats | None  # what multiplies each entry, if A is complex

    @classmethod
    def of(cls, stored: StoredMatrix, threads: int) -> "Form":
        graph = Graph(*stored.graph.arrays()[:3], stored.diagonal, stored.graph)
        left = None if (matrix := stored.complex_matrix) is None else SAME
        if stored.symmetric:
            return cls(graph, None, graph, left)
        is_symmetric, is_mirrored = compare_mirrors(graph, stored.diagonal, ASYMMETRY)
        if matrix is not None and not is_symmetric:
            left = reflection(matrix.diagonal())
            real = real_form(matrix, -np.ldexp(left, -stored.exponent))
            starts, heads = real.indptr.astype(np.int64), real.indices.astype(np.int32)
            graph = Graph(starts, heads, real.data, diagonal := -real.diagonal())
            is_symmetric, is_mirrored = compare_mirrors(graph, diagonal, ASYMMETRY)
        if is_mirrored:
            return cls(graph, None, graph, left)
        reverse = transpose(graph, graph.arrays()[3])
        is_mirrored = reverse.has_pattern_of(graph)
        pattern = graph if is_mirrored else undirected(graph, reverse, threads)
        return cls(graph, None if is_symmetric else reverse, pattern, left)


class GeneralFactor(NamedTuple):
    factor: Factor
    # If A is complex: the 2 x 2 matrices that act on each entry of b, and then of x.
    turns: tuple[Floats, Floats] | None
    is_symmetric: bool  # whether the factor is

    @classmethod
    def of(cls, form: Form, plan: FactorPlan, threads: int) -> "GeneralFactor":
        assert plan.structure is not None
        try:
            factor = Factor(
                plan.structure, form.graph, KERNELS, threads, form.reverse, True
            )
        except Indefinite as finding:
            raise refusal(f"{NEEDS_PIVOTING}, or is singular", str(finding)) from None
        turns = None if form.left is None else (form.left, SAME)
        return cls(factor, turns, form.reverse is None)

    @property
    def is_hermitian(self) -> bool:
        """Whether A is, up to rounding."""
        turns = self.turns or (SAME, SAME)
        return self.is_symmetric and np.array_equal(*turns)

    def transposed(self) -> "GeneralFactor":
        turns = self.turns and (
            self.turns[1].T @ CONJUGATE,
            CONJUGATE @ self.turns[0].T,
        )
        return self._replace(factor=self.factor.transposed(), turns=turns)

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


NOTHING = untouched(
    Graph(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0), np.empty(0))
)
