"""The general factor of a block triangular matrix, one strong component at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.types import Floats
from .._direct.form import Form
from .._direct.general import Turns, transposed_turns
from .._direct.low_degree import SMALL_SIZE
from .._ext.core.graph import Graph
from .._ext.direct.exact import PairedSolve, Substitution
from .._ext.direct.factor import Factor
from .._ext.directed.arcs import split_edges
from .._ext.directed.searches import strong_components
from .._system.complex_form import SAME
from .block import Block
from .digraph import Digraph
from .method import DirectedFactor
from .schedule import Scheduler


class StagedFactor(NamedTuple):
    """As `GeneralFactor`. The entries between components fill nothing in."""

    stages: DirectedFactor
    turns: Turns
    is_symmetric: bool = False
    is_hermitian: bool = False

    @classmethod
    def of(
        cls, form: Form, factor: Callable[[Form], Factor], threads: int
    ) -> "StagedFactor | None":
        """None unless A is block triangular. `factor` takes each large component."""
        if form.is_mirrored or form.reverse is None or form.graph.size <= SMALL_SIZE:
            return None
        count, labels = strong_components(form.graph)
        if count == 1:
            return None
        diagonal = form.graph.arrays()[3]
        inner, couplings = split_edges(form.graph, diagonal, labels, threads)
        block = Block(Graph(*inner.arrays()[:3], diagonal), diagonal, None, True)
        ones = np.ones(len(diagonal))
        digraph = Digraph(
            ones, ones, form.graph, count, labels, block, couplings, True, False
        )
        scheduler = Scheduler(digraph, lambda b: factor(Form.real(b.graph)), threads)
        stages = DirectedFactor(scheduler.schedule(), scheduler.factors, [])
        return cls(stages, None if form.left is None else (form.left, SAME))

    def transposed(self) -> "StagedFactor":
        stages = self.stages.transposed
        assert isinstance(stages, DirectedFactor)
        return StagedFactor(stages, transposed_turns(self.turns))

    def solver(self, is_block: bool, threads: int) -> Substitution:
        staged = self.stages.solver(is_block, threads)
        return PairedSolve(staged, *self.turns) if self.turns else staged

    def pivot_inverses(self) -> Floats:
        return self.stages.pivot_inverses()

    def describe(self) -> str:
        return self.stages.describe()
