"""The methods by name, each with its builder, its options and its abilities."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from .._core.method import Method
from .._ext.core.graph import Graph
from .._paper.algorithm import Algorithm
from .._paper.cycle import recursive_cycle
from .._paper.driver import PaperMethod
from .._paper.kosz import CycleToggling
from .._paper.options import RecursionOptions
from .._paper.recursive import Recursive
from .._paper.toggle import Batched, Toggle


class Task(NamedTuple):
    """What a builder may want to know, beside the graph."""

    threads: int
    seed: int
    options: dict[str, Any]


class MethodRecord(NamedTuple):
    # For an undirected graph. It may raise `Indefinite`. With None, the planner chooses
    # a method, and takes any matrix.
    build: Callable[[Graph, Task], Method] | None
    options: tuple[str, ...] = ()
    may_hand_over: bool = True  # to a factor of ours, where it fails or cannot start


def _recursive(graph: Graph, task: Task) -> Method:
    options = RecursionOptions(**task.options)
    if options.redraw:
        return PaperMethod(partial(Recursive, options=options), graph, task.seed)
    method = recursive_cycle(graph, task.threads, task.seed, options)
    method.name = method.name.replace("cycle", "recursive")
    return method


def _from_the_paper(algorithm: Callable[..., Algorithm]) -> MethodRecord:
    def build(graph: Graph, task: Task) -> Method:
        return PaperMethod(partial(algorithm, **task.options), graph, task.seed)

    return MethodRecord(build, _keywords(algorithm), may_hand_over=False)


def _keywords(function: Callable[..., object]) -> tuple[str, ...]:
    parameters = inspect.signature(function).parameters.values()
    return tuple(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)


METHODS = {
    "multilevel": MethodRecord(None, ("solves",)),
    "direct": MethodRecord(None),
    "toggle": _from_the_paper(Toggle),
    "batched": _from_the_paper(Batched),
    "recursive": MethodRecord(_recursive, _keywords(RecursionOptions), False),
    "kosz": _from_the_paper(CycleToggling),
}
