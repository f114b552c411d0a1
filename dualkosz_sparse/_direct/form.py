"""The real matrix that the general factor is made from."""

from typing import NamedTuple

import numpy as np

from .._core.types import Floats, Indices, Vertices
from .._ext.core.graph import Graph
from .._ext.core.reverse import transpose
from .._ext.system.signs import compare_mirrors, sample_signs
from .._system.complex_form import CONJUGATE, SAME, real_form, reflection
from .._system.stored import StoredMatrix, read_matrix

# Assembly leaves mirror entries this far apart. The factor then reads only one of them.
ASYMMETRY = 4e-15


class Pairing(NamedTuple):
    """The 2 x 2 matrices that act on pairs of entries of b, and then of x. A pair is
    the two parts of a complex number, or two rows that were swapped."""

    pairs: Vertices
    before: Floats
    after: Floats
    is_complex: bool

    def transposed(self) -> "Pairing":
        """The transpose of a real form is that of the adjoint."""
        flip = CONJUGATE if self.is_complex else SAME
        return self._replace(before=self.after.T @ flip, after=flip @ self.before.T)


class Form(NamedTuple):
    """Its diagonal stands in the place of the ground."""

    graph: Graph
    reverse: Graph | None  # its transpose, unless it is symmetric up to rounding
    is_mirrored: bool  # whether its pattern is symmetric
    pairing: Pairing | None = None

    @classmethod
    def of(cls, stored: StoredMatrix, swaps: Indices | None, threads: int) -> "Form":
        """`swaps` are pairs of rows to exchange."""
        matrix, graph = stored.complex_matrix, stored.with_diagonal()
        if swaps is not None:
            order = np.arange(stored.size)
            order[swaps] = swaps[:, ::-1]
            swapped = read_matrix(stored.in_own_unit()[order], threads)
            graph = swapped.with_diagonal()
            if swapped.exponent:  # the unit must stay that of the other rows
                weights = np.ldexp(graph.arrays()[2], swapped.exponent)
                diagonal = np.ldexp(swapped.diagonal, swapped.exponent)
                graph = Graph(*graph.arrays()[:2], weights, diagonal)
            pairs = np.ascontiguousarray(swaps, np.int32)
            pairing = Pairing(pairs, SAME[::-1].copy(), SAME, False)
            return cls.real(graph)._replace(pairing=pairing)
        form = cls(graph, None, True)
        if matrix is None:
            return form if stored.symmetric else cls.real(graph)
        is_hermitian, is_mirrored, left = True, True, SAME
        if not stored.symmetric:
            is_hermitian, is_mirrored = compare_mirrors(
                graph, stored.diagonal, ASYMMETRY, False
            )
        form = form._replace(is_mirrored=is_mirrored)
        if not is_hermitian:
            left = reflection(matrix.diagonal())
            turned = read_matrix(
                real_form(matrix, np.ldexp(left, -stored.exponent)), threads
            )
            form = cls.real(turned.with_diagonal())
            left = np.ldexp(left, -turned.exponent)
        pairs = np.arange(graph.size, dtype=np.int32).reshape(-1, 2)
        return form._replace(pairing=Pairing(pairs, left, SAME, True))

    @classmethod
    def real(cls, graph: Graph) -> "Form":
        diagonal = graph.arrays()[3]
        # In what may be an M-matrix, even the lightest entry decides small ones of x.
        by_entry = not sample_signs(graph, diagonal)[3]
        is_symmetric, is_mirrored = compare_mirrors(
            graph, diagonal, ASYMMETRY, by_entry
        )
        if is_symmetric:
            return cls(graph, None, is_mirrored)
        reverse = transpose(graph, diagonal)
        return cls(graph, reverse, reverse.has_pattern_of(graph))

    def times(self, number: float) -> "Form":
        def multiple(graph: Graph) -> Graph:
            starts, heads, weights, diagonal = graph.arrays()
            return Graph(starts, heads, number * weights, number * diagonal)

        reverse = self.reverse and multiple(self.reverse)
        return self._replace(graph=multiple(self.graph), reverse=reverse)
