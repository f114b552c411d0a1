"""The files that both commands read, and the notes on how they were read."""

import argparse

from .._core.types import Floats
from .._files.graph import GraphFile, read_graph
from .._files.supply import read_supply
from .arguments import file_options, graph_options
from .status import Status


def load_graph(arguments: argparse.Namespace, status: Status) -> GraphFile:
    status.begin(f"reading {arguments.file}")
    graph = read_graph(
        arguments.file, file_options(arguments), graph_options(arguments)
    )
    graph.notes = status.notes = [f"{graph.name}: {note}" for note in graph.notes]
    return graph


def load_supply(
    arguments: argparse.Namespace, graph: GraphFile, status: Status
) -> Floats:
    """Its notes join the graph's."""
    status.begin(f"reading {arguments.rhs}")
    b, notes = read_supply(arguments.rhs, file_options(arguments, "rhs-"), graph)
    graph.notes += [f"{arguments.rhs}: {note}" for note in notes]
    return b
