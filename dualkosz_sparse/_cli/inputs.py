"""The files that both commands read, and the notes on how they were read."""

import argparse

import numpy as np

from .._core.errors import quiet_arithmetic
from .._core.types import Floats, Indices
from .._files.graph import GraphFile, read_graph
from .._files.source import Source
from .._files.values import read_values
from .status import Status


def load_graph(arguments: argparse.Namespace, status: Status) -> GraphFile:
    status.begin(f"reading {arguments.file}")
    graph = read_graph(arguments.file, arguments.options[""])
    graph.notes = status.notes = [f"{graph.name}: {note}" for note in graph.notes]
    return graph


@quiet_arithmetic
def load_values(
    arguments: argparse.Namespace, flag: str, graph: GraphFile, status: Status
) -> tuple[Indices, Floats, list[str]]:
    """The file of --rhs or of --fixed. Its notes join the graph's."""
    path = getattr(arguments, flag)
    status.begin(f"reading {path}")
    source = Source(path, arguments.options[f"{flag}-"])
    values = read_values(source, graph.labels)
    graph.notes += [f"{source.name}: {note}" for note in source.notes]
    return values


def load_supplies(
    arguments: argparse.Namespace, graph: GraphFile, status: Status
) -> tuple[Floats, list[str]]:
    """(b, with 0 where the file gives none, and a vector if it can be; its titles)."""
    vertices, columns, titles = load_values(arguments, "rhs", graph, status)
    b = np.zeros((len(graph.labels), len(titles)))
    b[vertices] = columns
    return b if len(titles) > 1 else b[:, 0], titles
