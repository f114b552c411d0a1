"""What a column of numbers says about the edges: its name tells, or the user must."""

import re

import numpy as np

from .._core.types import Floats
from .network import GraphOptions
from .table import Table

# Each is looked for among the words of a column's name, and the first found counts.
MEANINGS = {
    "conductance": r"conductance|siemens|\bmhos?\b",
    "unclear per unit": r"resistivity|\bper\b.*\b(k?m|miles?)\b|/ ?k?m\b",
    "resistance": r"resistance|\b[km]?(ohms?|ω)\b",
    "unclear": (
        r"length|distance|cost|impedance|reactance|duration|delay|latency|travel|"
        r"\b(len|dist|km|miles?|(kilo)?met(er|re)s?|minutes|seconds|hours|r)\b|^x\b"
    ),
}


def words_of(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).casefold()


def meaning_of(name: str) -> str | None:
    words = words_of(name)
    return next((k for k, v in MEANINGS.items() if re.search(v, words)), None)


def read_weights(table: Table, column: int, options: GraphOptions) -> Floats | None:
    """Conductances, or with `--as system` a matrix's entries."""
    if options.read_as == "system":
        return table.numbers(column)
    name = table.names[column] if table.names else table.source.weight_name
    meaning = options.weights or meaning_of(name)
    if meaning and meaning.startswith("unclear"):
        raise table.source.fault(
            f"{table.title(column)} may hold resistances; pass --weights resistance, "
            "conductance or none"
        )
    table.source.notes.append(describe_weights(meaning))
    if meaning == "none":
        return None
    weights = values = table.numbers(column)
    if meaning == "resistance":
        with np.errstate(all="ignore"):
            weights = 1 / values
    for position in np.flatnonzero((weights < 0) | np.isinf(weights))[:1]:
        raise table.fault(
            f"an edge cannot have a {meaning or 'weight'} of {values[position]:g}; "
            "--weights none leaves the weights out, and --as system reads the rows as "
            "a matrix's entries",
            position,
        )
    return weights


def describe_weights(meaning: str | None) -> str:
    fates = {"none": "not used", "resistance": "resistances, and are inverted"}
    fate = fates.get(meaning or "", "read as conductances")
    return f"the weights are {fate} (--weights)"
