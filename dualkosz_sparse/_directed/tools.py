"""Reading a directed graph takes solves, by a method that the solver chooses."""

from collections.abc import Callable
from typing import Protocol

from .._core.errors import UnsupportedMatrixError, refusal
from .._core.types import Floats
from .._ext.core.graph import Indefinite
from .._system.system import System
from .digraph import Digraph
from .mapping import DirectedMapping
from .method import Directed
from .response import Grounded

# Takes b, and whether to solve with the transpose. Gives None if it fails.
Solve = Callable[[Floats, bool], Floats | None]


class Tools(Protocol):
    """What reading needs from the solver."""

    threads: int
    checks_only_residuals: bool  # whether the one answer is to be judged by rtol

    def method(self, digraph: Digraph, must_factor: bool = False) -> Directed: ...

    def solver(self, system: System) -> Solve: ...


def not_an_m_matrix(evidence: str) -> UnsupportedMatrixError:
    cause = "A is not symmetric, and is not an M-matrix, or is too close to singular"
    return refusal(cause, evidence)


def set_up_mapping(
    digraph: Digraph, grounded: Grounded, tools: Tools, must_factor: bool = False
) -> DirectedMapping:
    try:
        method = tools.method(digraph, must_factor)
    except Indefinite as finding:
        raise not_an_m_matrix(str(finding)) from None
    if not (method.has_positive_pivots or digraph.is_dominant):
        raise not_an_m_matrix("a pivot is negative")
    return DirectedMapping(digraph, grounded, method, tools.threads)
