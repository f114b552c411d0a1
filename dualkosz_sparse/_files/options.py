"""The flags that say how a file is read, for the command and for `read_graph`."""

import re
from dataclasses import dataclass
from typing import Any

# The rarer a mark is inside a cell, the earlier it stands. " " is any run of blanks.
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
YES_OR_NO = "directed", "bipartite", "rounded", "header", "comments"
CHOICES = {
    "read_as": ["system", "adjacency", "edges"],
    "weights": ["conductance", "resistance", "none"],
    "directions": ["max", "sum", "mean"],
    "repeats": ["sum", "max"],
    "loops": ["drop", "ground"],
    "labels": ["exact", "loose"],
    "decimal": ["point", "comma"],
} | dict.fromkeys(YES_OR_NO, ("yes", "no"))
VALUES: dict[Any, Any] = {"yes": True, "no": False, "point": ".", "comma": ","}


@dataclass
class Options:
    """None leaves a choice to the file, or to a question."""

    read_as: str | None = None
    weights: str | None = None
    directed: bool = False
    directions: str | None = None
    repeats: str | None = None
    loops: str = "drop"
    bipartite: bool | None = None
    labels: str | None = None
    rounded: bool | None = None
    columns: tuple[str, ...] = ()
    header: bool | None = None
    comments: bool | None = None
    skip: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    variable: str | None = None
    prefix: str = ""  # of this file's flags, such as "rhs-"

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            given = getattr(self, name)
            if given not in [None, *choices, *map(VALUES.get, choices)]:
                raise ValueError(f"{name} must be one of {choices}, got {given!r}")
            setattr(self, name, VALUES.get(given, given))
        given = self.columns if self.columns is not None else ()
        words = given.split(",") if isinstance(given, str) else given
        self.columns = tuple(str(word).strip() for word in words)
        if not (isinstance(self.skip, int) and 0 <= self.skip < 2**31):
            raise ValueError(f"skip must be a number of lines, got {self.skip!r}")
        if (text := self.delimiter) is not None:
            self.delimiter = DELIMITERS.get(text, text.replace("\\t", "\t"))
            if not re.fullmatch(r'[\x01-\x7f](?<!["\n\r])', self.delimiter):
                raise ValueError(f"delimiter {text!r} is no ASCII mark, or its name")
