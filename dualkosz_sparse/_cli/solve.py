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
from .._core.types import Floats, Indices
from .._files.graph import GraphFile
from .._files.output import format_of, require_writable, write_potentials
from .._files.source import quoted
from .._graphs.resistance import effective_resistance
from .._graphs.terminals import tied_together
from .._solve.report import SolveInfo
from .inputs import load_graph, load_supplies, load_values
from .status import Status, with_figures


def run_solve(
    arguments: argparse.Namespace, status: Status, caught: list[warnings.WarningMessage]
) -> None:
    if arguments.output not in (None, "-"):
        inputs = [arguments.file, arguments.rhs, arguments.fixed]
        require_writable(arguments.output, inputs)
        format_of(arguments.output)
    graph = load_graph(arguments, status)
    A, fixed, titles = graph.A, None, ["1"]
    if arguments.source:
        sources, sinks = _terminals(graph, arguments.source, arguments.sink)
        source, sink, b = sources[0], sinks[0], np.zeros(len(graph.labels))
        b[source] += 1
        b[sink] -= 1
        if len(sources) + len(sinks) > 2:
            A = tied_together(A, sources, sinks)
        if graph.read_as == "system":
            effective_resistance(graph.A, [])  # refuses a matrix that has none
    else:
        b, fixed, titles = _load_sides(arguments, graph, status)
    status.begin("solving")
    x, info = dualkosz_solve(
        A,
        b,
        fixed=fixed,
        rtol=arguments.rtol,
        method=arguments.method,
        workers=arguments.workers,
        full_output=True,
    )
    _name_vertices(caught, graph)
    for each in caught:
        if each.category is UnbalancedSupplyWarning:
            _refuse_imbalance(arguments, each.message)
    status.begin("proving the accuracy")
    components, component_of = connected_components(graph.A != 0, directed=False)
    facts = _describe(graph, int(components), info, arguments.directed)
    if fixed and (free := components - len(set(component_of[fixed[0]]))):
        graph.notes.append(f"components with no fixed vertex: {free:,}")
    if not (arguments.source or arguments.output):
        graph.notes.append("to see the potentials, pass -o FILE or -o -")
    if arguments.source:
        for name, vertices in (("source", sources), ("sink", sinks)):
            facts[name] = [str(graph.labels.names[vertex]) for vertex in vertices]
        facts["effective_resistance"] = float(x[source] - x[sink])
    # A least-squares answer has not converged, but is the one that was asked for.
    causes = [w.message for w in caught if w.category is ConvergenceWarning]
    has_failed = bool(causes) or math.isnan(info.residual)
    if arguments.output is not None and not has_failed:
        status.begin(f"writing {arguments.output}")
        write_potentials(arguments.output, graph.labels, x, titles)
    status.begin("")
    status.notes = []
    if arguments.json:
        texts = [with_figures(w.message) for w in caught]
        remarks = {"notes": graph.notes, "warnings": texts}
        print(json.dumps(to_plain(facts | remarks), indent=2))
    else:
        _print_report(graph, facts, arguments.output == "-")
    if has_failed:
        cause = (causes or [w.message for w in caught])[-1]
        unwritten = "; nothing was written" * bool(arguments.output)
        raise ValueError(with_figures(cause) + unwritten)


def _refuse_imbalance(arguments: argparse.Namespace, warning: Warning | str) -> None:
    """`dualkosz_solve` only warns of it, as `spsolve` would."""
    if arguments.source:
        raise ValueError(
            f"{_listed(arguments.source)} and {_listed(arguments.sink)} are in "
            "different components, so the effective resistance is infinite"
        )
    if not arguments.balance:
        raise ValueError(
            f"{with_figures(warning).rpartition('; ')[0]}; a demand must be negative, "
            "or pass --balance for the least-squares answer"
        )


def _load_sides(
    arguments: argparse.Namespace, graph: GraphFile, status: Status
) -> tuple[Floats, tuple[Indices, Floats] | None, list[str]]:
    """(b, the fixed potentials, a title for each column of x)."""
    size, titles = len(graph.labels), ["1"]
    b = np.zeros(size)
    if arguments.rhs is not None:
        b, titles = load_supplies(arguments, graph, status)
    if arguments.fixed is None:
        return b, None, titles
    vertices, values, own_titles = load_values(arguments, "fixed", graph, status)
    if len(own_titles) == 1:
        return b, (vertices, values[:, 0]), titles
    if len(titles) == 1:
        return np.tile(b[:, None], len(own_titles)), (vertices, values), own_titles
    if len(titles) != len(own_titles):
        raise ValueError(
            f"{arguments.rhs} has {len(titles)} columns of values, but "
            f"{arguments.fixed} has {len(own_titles)}; they need the same number"
        )
    order = _paired(titles, own_titles)
    pairs = (
        f"{title} with {own_titles[k]}" for title, k in zip(titles, order, strict=True)
    )
    graph.notes.append(f"columns are paired: {', '.join(pairs)}")
    return b, (vertices, values[:, order]), titles


def _paired(titles: list[str], others: list[str]) -> list[int]:
    """For each title, its place among the others: by name, or else in order."""
    if sorted(titles) != sorted(others):  # a unit, as in "summer (V)", may differ
        titles, others = (
            [re.sub(r"\s*[(\[].*", "", title.casefold()) for title in each]
            for each in (titles, others)
        )
    if sorted(titles) == sorted(set(others)):
        return [others.index(title) for title in titles]
    if any(t in others and t != own for t, own in zip(titles, others, strict=True)):
        raise ValueError("only some columns of --rhs and --fixed pair by name")
    return list(range(len(titles)))


def _terminals(graph: GraphFile, *named: list[str]) -> tuple[list[int], list[int]]:
    sources, sinks = (
        list(dict.fromkeys(_find(graph, label) for label in labels)) for labels in named
    )
    if len(sources) + len(sinks) > 2 and (both := set(sources) & set(sinks)):
        label = quoted(str(graph.labels.names[min(both)]))
        raise ValueError(f"the vertex {label} is both a source and a sink")
    return sources, sinks


def _listed(labels: list[str]) -> str:
    return " + ".join(map(quoted, labels))


def _find(graph: GraphFile, label: str) -> int:
    vertex = graph.labels.find(label)
    if vertex is None:
        raise ValueError(f"{graph.name} {graph.labels.describe(label)}")
    return vertex


def _name_vertices(caught: list[warnings.WarningMessage], graph: GraphFile) -> None:
    """The solver counts rows from 0, but the user knows labels."""

    def labelled(match: re.Match[str]) -> str:
        return f"holds vertex {quoted(str(graph.labels.names[int(match[1])]))}"

    for each in caught:
        if isinstance(each.message, Warning):
            text = re.sub(r"holds vertex (\d+)", labelled, str(each.message))
            each.message.args = (text,)


def _describe(
    graph: GraphFile, components: int, info: SolveInfo, is_directed: bool
) -> dict[str, Any]:
    certificate, pattern = info.certificate, graph.A != 0
    if graph.read_as == "system" and not is_directed:
        pattern = pattern + pattern.T
    arcs = int(pattern.nnz - np.count_nonzero(graph.A.diagonal()))
    return {
        "read_as": graph.read_as,
        "vertices": len(graph.labels),
        "edges": arcs if is_directed else arcs // 2,
        "components": components,
        "method": info.method,
        "algorithm": info.algorithm,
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
    rows["iterations"] = f"{facts['iterations']:,} ({facts['algorithm']})"
    rows["residual"] = f"{facts['residual']:.1e}"
    rows["error bound"] = bounds
    if "effective_resistance" in facts:
        if len(facts["source"] + facts["sink"]) > 2:
            rows |= {name: _listed(facts[name]) for name in ("source", "sink")}
        rows["effective resistance"] = f"{facts['effective_resistance']:.12g}"
    lines = [*graph.notes, "", *(f"{name:22}{text}" for name, text in rows.items())]
    print("\n".join(lines), file=sys.stderr if is_aside else sys.stdout)
