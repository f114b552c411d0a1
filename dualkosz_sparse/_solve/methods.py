"""The methods by name, each with its builder, its options and its abilities."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from .._core.method import Method
from .._ext.core.graph import Graph
from .._multilevel.jacobi_first import JacobiFirst, suits_jacobi
from .._paper.algorithm import Algorithm
from .._paper.driver import PaperMethod
from .._paper.kosz import CycleToggling
from .._paper.recursive import Recursive
from .._paper.toggle import Batched, Toggle
from .._system.system import System
from .choice import Needs, Planner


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
    # Whether entries far below the largest are made right relative to themselves.
    keeps_small_entries: bool = True
    may_hand_over: bool = True  # to a factor of ours, where it fails or cannot start


def _multilevel(graph: Graph, task: Task) -> Method:
    if task.is_single and not task.options and suits_jacobi(task.system):
        return JacobiFirst(task.system, task.threads)
    return task.planner.factor_or_cycle(graph, task.threads, task.needs)


def _direct(graph: Graph, task: Task) -> Method:
    return task.planner.factor_regardless(graph, task.threads, task.needs)


def _from_the_paper(algorithm: Callable[..., Algorithm]) -> MethodRecord:
    """Its options are its keyword-only arguments. It runs as the paper has it."""
    parameters = inspect.signature(algorithm).parameters.values()
    return MethodRecord(
        lambda graph, task: PaperMethod(algorithm, graph, task.seed, task.options),
        tuple(each.name for each in parameters if each.kind is each.KEYWORD_ONLY),
        keeps_small_entries=False,
        may_hand_over=False,
    )


METHODS = {
    "multilevel": MethodRecord(_multilevel, ("solves",)),
    "direct": MethodRecord(_direct, may_hand_over=False),
    "toggle": _from_the_paper(Toggle),
    "batched": _from_the_paper(Batched),
    "recursive": _from_the_paper(Recursive),
    "kosz": _from_the_paper(CycleToggling),
}
