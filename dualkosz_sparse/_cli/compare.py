"""`dualkosz compare`."""

import argparse
import importlib
import json
import os
from pathlib import Path

from .. import gallery
from .._compare.race import compare
from .._compare.result import draw_comparison
from .._files.graph import GraphFile
from .._files.labels import Labels
from .._files.output import replacing, require_writable
from .inputs import load_graph, load_supplies
from .status import Status

PICTURE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def run_compare(arguments: argparse.Namespace, status: Status) -> None:
    if arguments.plot is not None:
        require_writable(arguments.plot, [arguments.file, arguments.rhs])
        picture_format = Path(arguments.plot).suffix.lower()[1:]
        if picture_format not in PICTURE_FORMATS:
            raise ValueError(f"--plot must end in .{', .'.join(PICTURE_FORMATS)}")
        importlib.import_module(".._compare.plot", __package__)
    graph = _load_or_generate(arguments, status)
    b = None
    if arguments.rhs is not None:
        b, _ = load_supplies(arguments, graph, status)
        if b.ndim > 1:
            raise ValueError(
                f"{arguments.rhs} has {b.shape[1]} right-hand sides, but a race takes "
                "one; choose it with --rhs-columns [LABEL,]VALUE"
            )
    result = compare(
        graph.A,
        b,
        rtol=arguments.rtol,
        peers=arguments.peers,
        timeout=arguments.timeout,
        workers=arguments.workers,
        progress=lambda name: status.begin(f"running {name}"),
    )
    status.begin("")
    status.notes = []
    if arguments.json:
        print(json.dumps(result.to_dict() | {"notes": graph.notes}, indent=2))
    else:
        print(*graph.notes, "", result, sep="\n")
    if arguments.plot is not None:
        with replacing(arguments.plot) as stream:
            figure = draw_comparison(result, with_pyplot=False)
            figure.savefig(stream, format=picture_format)


def _load_or_generate(arguments: argparse.Namespace, status: Status) -> GraphFile:
    name = arguments.file
    families = gallery.names(negative_weights=True, directed=True, general=True)
    if name in families and not os.path.isfile(name):
        status.begin(f"generating {name}")
        A = gallery.generate(name, arguments.size)
        labels = Labels(range(A.shape[0]), options=arguments.options[""])
        return GraphFile(name, A, labels, "system", [f"{name}: from the gallery"])
    if name != "-" and not os.path.exists(name):
        raise ValueError(
            f"{name} is neither a file nor in the gallery, which has "
            f"{', '.join(families)}"
        )
    return load_graph(arguments, status)
