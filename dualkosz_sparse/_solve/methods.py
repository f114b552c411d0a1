"""The methods by name, each with its builder, its options and its abilities."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from .._core.method import Method
from .._directed.digraph import Digraph
from .._directed.method import Directed
from .._ext.core.graph import Graph
from .._multilevel.jacobi_first import JacobiFirst, suits_jacobi
from .._paper.algorithm import Algorithm
from .._paper.cycle import recursive_cycle
from .._paper.driver import PaperMethod
from .._paper.kosz import CycleToggling
from .._paper.options import RecursionOptions
from .._paper.recursive import Recursive
from .._paper.toggle import Batched, Toggle
from .._system.system import System
from .choice import Needs, Planner
from .directed_choice import choose_directed, factor_directed_regardless


class Task(NamedTuple):
    """What a builder may want to know, beside the graph."""

    system: System
    threads: int
    seed: int
    options: dict[str, Any]
    planner: Planner
    needs: Needs
    is_single: bool  # whether one right-hand side is all that it will see


class MethodRecord(NamedTuple):
    build: Callable[[Graph, Task], Method]  # may raise `Indefinite`
    options: tuple[str, ...] = ()
    may_hand_over: bool = True  # to a factor of ours, where it fails or cannot start
    # For a directed graph, which it refuses without one. It takes the threads too.
    build_directed: Callable[[Digraph, Planner, int], Directed] | None = None

    @property
    def takes_any_matrix(self) -> bool:
        return self.build_directed is not None


def _multilevel(graph: Graph, task: Task) -> Method:
    if task.is_single and not task.options and suits_jacobi(task.system):
        return JacobiFirst(task.system, task.threads)
    return task.planner.factor_or_cycle(graph, task.threads, task.needs)


def _direct(graph: Graph, task: Task) -> Method:
    return task.planner.factor_regardless(graph, task.threads, task.needs)


def _recursive(graph: Graph, task: Task) -> Method:
    options = RecursionOptions(**task.options)
    if options.redraw:
        return PaperMethod(partial(Recursive, options=options), graph, task.seed)
    return recursive_cycle(graph, task.threads, task.seed, options)


def _from_the_paper(algorithm: Callable[..., Algorithm]) -> MethodRecord:
    def build(graph: Graph, task: Task) -> Method:
        return PaperMethod(partial(algorithm, **task.options), graph, task.seed)

    return MethodRecord(build, _keywords(algorithm), may_hand_over=False)


def _keywords(function: Callable[..., object]) -> tuple[str, ...]:
    parameters = inspect.signature(function).parameters.values()
    return tuple(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)


METHODS = {
    "multilevel": MethodRecord(_multilevel, ("solves",), True, choose_directed),
    "direct": MethodRecord(_direct, (), False, factor_directed_regardless),
    "toggle": _from_the_paper(Toggle),
    "batched": _from_the_paper(Batched),
    "recursive": MethodRecord(_recursive, _keywords(RecursionOptions), False),
    "kosz": _from_the_paper(CycleToggling),
}
