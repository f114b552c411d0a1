"""`dualkosz solve`."""

import argparse
import json
import math
import re
import sys
import warnings
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._api.functions import dualkosz_solve
from .._compare.result import to_plain
from .._core.errors import ConvergenceWarning, UnbalancedSupplyWarning
from .._files.graph import GraphFile
from .._files.output import format_of, require_writable, write_potentials
from .._files.source import quoted
from .._solve.report import SolveInfo
from .inputs import load_graph, load_supply
from .status import Status, with_figures


def run_solve(
    arguments: argparse.Namespace, status: Status, caught: list[warnings.WarningMessage]
) -> None:
    if arguments.output not in (None, "-"):
        require_writable(arguments.output, [arguments.file, arguments.rhs])
        format_of(arguments.output)
    graph = load_graph(arguments, status)
    if arguments.rhs is None:
        source, sink = _find(graph, arguments.source), _find(graph, arguments.sink)
        b = np.zeros(len(graph.labels))
        b[source] += 1
        b[sink] -= 1
    else:
        b = load_supply(arguments, graph, status)
    status.begin("solving")
    x, info = dualkosz_solve(
        graph.A,
        b,
        rtol=arguments.rtol,
        method=arguments.method,
        workers=arguments.workers,
        full_output=True,
    )
    _name_vertices(caught, graph)
    status.begin("proving the accuracy")
    components, component_of = connected_components(graph.A != 0, directed=False)
    facts = _describe(graph, int(components), info)
    if arguments.rhs is None:
        is_unbalanced = any(w.category is UnbalancedSupplyWarning for w in caught)
        if is_unbalanced and component_of[source] != component_of[sink]:
            raise ValueError(
                f"{quoted(arguments.source)} and {quoted(arguments.sink)} are in "
                "different components, so the effective resistance is infinite; "
                f"{graph.labels.describe()}"
            )
        facts["effective_resistance"] = float(x[source] - x[sink])
    if arguments.output is not None and info.converged:
        status.begin(f"writing {arguments.output}")
        write_potentials(arguments.output, graph.labels, x)
    status.begin("")
    status.notes = []
    if arguments.json:
        texts = [with_figures(w.message) for w in caught]
        remarks = {"notes": graph.notes, "warnings": texts}
        print(json.dumps(to_plain(facts | remarks), indent=2))
    else:
        _print_report(graph, facts, arguments.output == "-")
    if not info.converged:
        causes = [w.message for w in caught if w.category is ConvergenceWarning]
        cause = (causes or [w.message for w in caught] or ["no convergence"])[-1]
        unwritten = "; nothing was written" * bool(arguments.output)
        raise ValueError(with_figures(cause) + unwritten)


def _find(graph: GraphFile, label: str) -> int:
    vertex = graph.labels.find(label)
    if vertex is None:
        raise ValueError(
            f"{graph.name} has no vertex {quoted(label)}; {graph.labels.describe()}"
        )
    return vertex


def _name_vertices(caught: list[warnings.WarningMessage], graph: GraphFile) -> None:
    """The solver counts rows from 0, but the user knows labels."""

    def labelled(match: re.Match[str]) -> str:
        return f"holds vertex {quoted(str(graph.labels.names[int(match[1])]))}"

    for each in caught:
        if isinstance(each.message, Warning):
            text = re.sub(r"holds vertex (\d+)", labelled, str(each.message))
            each.message.args = (text,)


def _describe(graph: GraphFile, components: int, info: SolveInfo) -> dict[str, Any]:
    certificate = info.certificate
    return {
        "read_as": graph.read_as,
        "vertices": len(graph.labels),
        "edges": graph.count_edges(),
        "components": components,
        "method": info.method,
        "converged": bool(info.converged),
        "iterations": int(info.iterations),
        "residual": info.residual,
        "energy_error": certificate and certificate.energy_error,
        "max_error": certificate and certificate.max_error,
    }


def _print_report(graph: GraphFile, facts: dict[str, Any], is_aside: bool) -> None:
    bounds = "none holds for this matrix"
    if facts["energy_error"] == math.inf:
        bounds = f"{facts['max_error']:.1e} in any potential"
    elif facts["energy_error"] is not None:
        bounds = (
            f"{facts['energy_error']:.1e} relative, in the energy norm; "
            f"{facts['max_error']:.1e} in any potential"
        )
    rows = {name: f"{facts[name]:,}" for name in ("vertices", "edges", "components")}
    rows["converged"] = "yes" if facts["converged"] else "no"
    rows["iterations"] = f"{facts['iterations']:,} ({facts['method']})"
    rows["residual"] = f"{facts['residual']:.1e}"
    rows["error bound"] = bounds
    if "effective_resistance" in facts:
        rows["effective resistance"] = f"{facts['effective_resistance']:.12g}"
    lines = [*graph.notes, "", *(f"{name:22}{text}" for name, text in rows.items())]
    print("\n".join(lines), file=sys.stderr if is_aside else sys.stdout)
