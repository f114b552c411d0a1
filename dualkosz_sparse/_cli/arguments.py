"""The flags of the command."""

import argparse
import math
import sys
from dataclasses import fields
from typing import Any, NoReturn

from .. import __version__
from .._core.threads import check_workers
from .._files.options import CHOICES, DELIMITERS, Options
from .._solve.methods import METHODS
from .status import tell

FILES = "an edge list (CSV, TSV, SNAP), or a .mtx, .npz or .mat file; may be gzipped"
PREFIXES = "", "rhs-", "fixed-"  # of the flags for each file
USAGE_ERROR = 2


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation would stop working once another flag shared it.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        tell("error", f"{message} (see {self.prog} --help)")
        self.exit(USAGE_ERROR)


def parse(words: list[str] | None) -> argparse.Namespace:
    parser = Parser(prog="dualkosz", description="Solve graph-Laplacian systems.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def add_command(name: str, purpose: str) -> argparse.ArgumentParser:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(name, help=purpose, description=description)

    solve = add_command("solve", "find the potentials, or an effective resistance")
    compare = add_command("compare", "race the installed solvers on one graph")
    _add_solve_flags(solve)
    _add_compare_flags(compare)
    for command in (solve, compare):
        command.add_argument("--workers", type=int, metavar="N", help="threads")
        command.add_argument("--json", action="store_true", help="print JSON")
        _add_graph_flags(command.add_argument_group("what the graph's file means"))
        _add_file_flags(command.add_argument_group("how the graph's file is read"), "")
        _add_file_flags(command.add_argument_group("how --rhs is read"), "rhs-")
    _add_file_flags(solve.add_argument_group("how --fixed is read"), "fixed-")
    run = add_command("run", "run a program with our solvers in the place of SciPy's")
    words = sys.argv[1:] if words is None else words
    if words[:1] == ["run"]:
        return _parse_run(run, words[1:])
    arguments = parser.parse_args(words)
    try:
        arguments.options = {p: _file_options(arguments, p) for p in PREFIXES}
    except ValueError as error:
        parser.error(str(error))
    if arguments.command == "solve":
        given = [getattr(arguments, name) is not None for name in ("source", "sink")]
        if given != [arguments.rhs is arguments.fixed is None] * 2:
            solve.error(
                "give either --rhs FILE or --fixed FILE or both, or else --source U "
                "and --sink V"
            )
        if arguments.directed and arguments.source:
            solve.error("a directed graph has no effective resistance; give --rhs FILE")
        if arguments.directed and METHODS[arguments.method].build:
            solve.error(f"--method {arguments.method} takes no directed graph")
        if arguments.json and arguments.output == "-":
            solve.error("--json and -o - cannot share standard output")
    return arguments


def _parse_run(run: argparse.ArgumentParser, words: list[str]) -> argparse.Namespace:
    """Our flags end where the program begins. argparse would take some of its flags."""
    run.usage = "%(prog)s [--iterative] [--workers N] (SCRIPT | -m MODULE) [ARGS]"
    run.add_argument(
        "--iterative",
        action="store_true",
        help="also take cg, minres, gmres, bicgstab, lgmres and lobpcg",
    )
    run.add_argument("--workers", type=int, metavar="N", help="threads")
    start = 0
    while start < len(words) and words[start][:1] == "-" and words[start] != "-m":
        start += 2 if words[start] == "--workers" else 1
    arguments = run.parse_args(words[:start])
    arguments.command, arguments.program = "run", words[start:]
    if arguments.program in ([], ["-m"]):
        run.error("give SCRIPT or -m MODULE, and then the program's own arguments")
    try:
        check_workers(arguments.workers)
    except ValueError as error:
        run.error(f"--{error}")
    return arguments


def _add_solve_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE", help=FILES)
    add("--rhs", metavar="FILE", help="rows of a label and values, or values in order")
    add("--balance", action="store_true", help="take supplies that do not sum to 0")
    add("--fixed", metavar="FILE", help="rows of a label and the potential to hold")
    add(
        "--source",
        action="append",
        metavar="U",
        help="where a unit current enters; repeat it to tie several vertices together",
    )
    add("--sink", action="append", metavar="V", help="where it leaves; may be repeated")
    add("-o", "--output", metavar="OUT", help="a .csv, .tsv, .json or .npy file, or -")
    add("--rtol", type=_positive, help="by default, as good as a direct solve")
    add("--method", choices=list(METHODS), default="multilevel")


def _add_compare_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE", help=f"a gallery name such as grid3d; or {FILES}")
    add("--size", type=int, default=50_000, help="gallery vertices (%(default)s)")
    add("--rhs", metavar="FILE", help="by default, a consistent Gaussian vector")
    add("--plot", metavar="OUT", help="draw the race to a .png, .svg or .pdf file")
    add("--rtol", type=_positive, default=1e-8, help="the goal (%(default)s)")
    add(
        "--peers", type=_words, metavar="A,B", help="by default, all that are installed"
    )
    add("--timeout", type=_positive, metavar="SECONDS", help="for one run of a peer")


def _add_graph_flags(group: Any) -> None:
    add = group.add_argument
    add("--as", dest="read_as", choices=CHOICES["read_as"], help="what the file holds")
    add("--weights", choices=CHOICES["weights"], help="what the edges' numbers are")
    add("--directed", action="store_true", help="keep each edge's direction")
    add(
        "--directions",
        choices=CHOICES["directions"],
        help="how the weights of u-v and v-u combine",
    )
    add(
        "--repeats",
        choices=CHOICES["repeats"],
        help="how an edge's repeats combine (sum if weighted, else max)",
    )
    add("--loops", choices=CHOICES["loops"], default="drop", help="(%(default)s)")
    for name, purpose in {
        "bipartite": "whether the two ends are numbered apart",
        "labels": "whether 7 and 7.0, or Oslo and OSLO, are two vertices or one",
        "rounded": "whether a system's small row sums come from printing few digits",
    }.items():
        add(f"--{name}", choices=CHOICES[name], help=purpose)


def _add_file_flags(group: Any, prefix: str) -> None:
    def add(name: str, **settings: Any) -> None:
        group.add_argument(f"--{prefix}{name}", choices=CHOICES.get(name), **settings)

    add(
        "columns",
        metavar="[LABEL,]VALUE[,...]" if prefix else "TAIL,HEAD[,WEIGHT]",
        help="by name, or counted from 1",
    )
    add("header", help="whether a header stands above the rows")
    add("comments", help="whether # and %% start comments")
    add("delimiter", metavar="MARK", help=", ".join(DELIMITERS))
    add("decimal", help="the decimal mark")
    add("skip", type=int, default=0, metavar="N", help="lines to pass over at the top")
    add("encoding", type=_encoding, metavar="NAME", help="if not UTF-8, such as cp1252")
    add("variable", metavar="NAME", help="the array to take from a .mat file")


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")


def _words(text: str) -> tuple[str, ...]:
    return tuple(word.strip() for word in text.split(","))


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"no encoding is named {name!r}") from None
    return name


def _file_options(arguments: argparse.Namespace, prefix: str) -> Options:
    start = prefix.replace("-", "_")
    flags = {f.name: getattr(arguments, start + f.name, None) for f in fields(Options)}
    return Options(**{k: v for k, v in flags.items() if v is not None}, prefix=prefix)
