"""The real matrix that the general factor is made from."""

from typing import NamedTuple

import numpy as np

from .._core.types import Floats
from .._ext.core.graph import Graph
from .._ext.core.reverse import transpose
from .._ext.system.signs import compare_mirrors
from .._system.complex_form import SAME, real_form, reflection
from .._system.stored import StoredMatrix
from .._system.validation import kernel_indices

# Assembly leaves mirror entries this far apart. The factor then reads only one of them.
ASYMMETRY = 4e-15


class Form(NamedTuple):
    """A, or a real form of it. Its diagonal stands in the place of the ground."""

    graph: Graph
    reverse: Graph | None  # its transpose, unless it is symmetric up to rounding
    is_mirrored: bool  # whether its pattern is symmetric
    left: Floats | None  # what multiplies each entry, if A is complex

    @classmethod
    def of(cls, stored: StoredMatrix) -> "Form":
        graph = Graph(*stored.graph.arrays()[:3], stored.diagonal, stored.graph)
        left = None if (matrix := stored.complex_matrix) is None else SAME
        if stored.symmetric:
            return cls(graph, None, True, left)
        is_symmetric, is_mirrored = compare_mirrors(graph, stored.diagonal, ASYMMETRY)
        if matrix is not None and not is_symmetric:
            left = reflection(matrix.diagonal())
            real = real_form(matrix, -np.ldexp(left, -stored.exponent))
            graph = Graph(
                *kernel_indices(real), real.data, diagonal := -real.diagonal()
            )
            is_symmetric, is_mirrored = compare_mirrors(graph, diagonal, ASYMMETRY)
        if is_symmetric:
            return cls(graph, None, is_mirrored, left)
        reverse = transpose(graph, graph.arrays()[3])
        return cls(graph, reverse, reverse.has_pattern_of(graph), left)
