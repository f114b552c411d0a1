"""The real matrix that the general factor is made from."""

from typing import NamedTuple

import numpy as np

from .._core.types import Floats
from .._ext.core.graph import Graph
from .._ext.core.reverse import transpose
from .._ext.system.signs import compare_mirrors
from .._system.complex_form import SAME, real_form, reflection
from .._system.stored import StoredMatrix, read_matrix

# Assembly leaves mirror entries this far apart. The factor then reads only one of them.
ASYMMETRY = 4e-15


class Form(NamedTuple):
    """A, or a real form of it. Its diagonal stands in the place of the ground."""

    graph: Graph
    reverse: Graph | None  # its transpose, unless it is symmetric up to rounding
    is_mirrored: bool  # whether its pattern is symmetric
    left: Floats | None  # what multiplies each entry, if A is complex

    @classmethod
    def of(cls, stored: StoredMatrix, threads: int) -> "Form":
        matrix = stored.complex_matrix
        graph = stored.with_diagonal()
        if stored.symmetric:
            return cls(graph, None, True, None if matrix is None else SAME)
        if matrix is None:
            return cls.real(graph)
        is_hermitian, is_mirrored = compare_mirrors(graph, stored.diagonal, ASYMMETRY)
        if is_hermitian:
            return cls(graph, None, is_mirrored, SAME)
        left = reflection(matrix.diagonal())
        turned = read_matrix(
            real_form(matrix, np.ldexp(left, -stored.exponent)), threads
        )
        form = cls.real(turned.with_diagonal())
        return form._replace(left=np.ldexp(left, -turned.exponent))

    @classmethod
    def real(cls, graph: Graph) -> "Form":
        diagonal = graph.arrays()[3]
        is_symmetric, is_mirrored = compare_mirrors(graph, diagonal, ASYMMETRY)
        if is_symmetric:
            return cls(graph, None, is_mirrored, None)
        reverse = transpose(graph, diagonal)
        return cls(graph, reverse, reverse.has_pattern_of(graph), None)
