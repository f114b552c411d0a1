"""The files that both commands read, and the notes on how they were read."""

import argparse

from .._files.graph import GraphFile, read_graph
from .._files.values import Values, read_values
from .arguments import file_options, graph_options
from .status import Status


def load_graph(arguments: argparse.Namespace, status: Status) -> GraphFile:
    status.begin(f"reading {arguments.file}")
    graph = read_graph(
        arguments.file, file_options(arguments), graph_options(arguments)
    )
    graph.notes = status.notes = [f"{graph.name}: {note}" for note in graph.notes]
    return graph


def load_values(
    arguments: argparse.Namespace, flag: str, graph: GraphFile, status: Status
) -> Values:
    """The file of --rhs or of --fixed. Its notes join the graph's."""
    path = getattr(arguments, flag)
    status.begin(f"reading {path}")
    values, notes = read_values(path, file_options(arguments, f"{flag}-"), graph)
    if flag == "rhs" and len(values.vertices) < len(graph.labels):
        notes[-1] += "; the others get 0"
    graph.notes += [f"{path}: {note}" for note in notes]
    return values
