"""The result of a race, as data and as a table."""

import dataclasses
import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .run import SolverRun, format_seconds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLES = "set-up", "solve", "total", "/ ours", "iterations", "residual", "error bound"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison:
    """What `compare` found. It prints as a table; ``result[name]`` is one row.

    Attributes
    ----------
    runs : tuple of SolverRun
        Ours comes first.
    vertices, nonzeros, threads : int
    rtol : float
    floor : float
        The residual that rounding alone can cause. It stands in for a smaller `rtol`.
    missing : tuple of str
        The packages that would add peers.
    directed : bool
        Whether A was solved as a directed graph, which has no energy norm.
    """

    runs: tuple[SolverRun, ...]
    vertices: int
    nonzeros: int
    threads: int
    rtol: float
    floor: float
    missing: tuple[str, ...]
    directed: bool = False

    def __getitem__(self, solver: str) -> SolverRun:
        return {run.solver: run for run in self.runs}[solver]

    def __repr__(self) -> str:
        goal = f"a relative residual of {self.rtol:g}"
        if self.floor > self.rtol:
            goal = f"the rounding floor, {self.floor:.0e}"
        width = 2 + max(len(run.solver) for run in self.runs)
        bounded = "the relative error in the energy norm"
        if self.directed:
            bounded = "the error in any entry"
        lines = [
            f"{self.vertices:,} vertices, {self.nonzeros:,} nonzeros; set-up plus "
            f"solve to {goal}; threads: {self.threads}",
            "",
            _line("solver", TITLES, width),
            *(self._row(run, width) for run in self.runs),
            "",
            f"error bound: a proved bound on {bounded}",
        ]
        if any(run.grounded and run.time is not None for run in self.runs):
            lines.append("*: given A without one vertex of each singular block")
        if self.missing:
            lines.append(f"not installed: {', '.join(self.missing)}")
        return "\n".join(lines)

    def _row(self, run: SolverRun, width: int) -> str:
        if run.time is None:
            return f"{run.solver:{width}}{run.status}: {run.detail}"
        ours = self.runs[0]
        are_alike = ours.status == run.status == "solved"
        bound = "max_error" if self.directed else "energy_error"
        cells = (
            *map(format_seconds, (run.setup_time, run.solve_time, run.time)),
            f"{run.time / ours.time:.1f}" if are_alike and ours.time else "-",
            "-" if run.iterations is None else f"{run.iterations:,}",
            f"{run.residual:.1e}",
            f"{getattr(run.certificate, bound):.1e}" if run.certificate else "none",
        )
        line = _line(run.solver + "*" * run.grounded, cells, width)
        remark = run.detail if run.status == "solved" else run.status
        return f"{line}  {remark}".rstrip()

    def to_dict(self) -> dict[str, Any]:
        """The attributes in types that JSON holds. NaN and infinity become None."""
        record: dict[str, Any] = to_plain(dataclasses.asdict(self))
        for entry, run in zip(record["runs"], self.runs, strict=True):
            entry["time"] = run.time
        return record

    def plot(self, file: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw residual against time, and bars of set-up and solve. Needs matplotlib.

        The figure is saved to `file`, or else left to `pyplot.show`.
        """
        figure = draw_comparison(self, with_pyplot=file is None)
        if file is not None:
            figure.savefig(file)
        return figure


def draw_comparison(result: Comparison, with_pyplot: bool) -> "Figure":
    from .plot import draw

    figure = draw(result.runs, max(result.rtol, result.floor), with_pyplot)
    figure.suptitle(f"{result.vertices:,} vertices, {result.nonzeros:,} nonzeros")
    return figure


def _line(name: str, cells: tuple[str, ...], width: int) -> str:
    return f"{name:{width}}" + "".join(
        cell.rjust(max(9, len(title) + 2))
        for cell, title in zip(cells, TITLES, strict=True)
    )


def to_plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: to_plain(entry) for key, entry in value.items()}
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return [to_plain(entry) for entry in value]
