"""The picture of a race."""

import numpy as np

from .entrants import ENTRANTS
from .run import SolverRun, format_seconds

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch
except ImportError as error:
    raise ImportError("a plot needs matplotlib: pip install matplotlib") from error

# A direct solver's residual may be exactly zero, which a log scale cannot show.
LOWEST_SHOWN = 1e-17
SET_UP_ALPHA = 0.45


def colour_of(solver: str) -> str:
    """The same in every picture. A caller's own solvers are dark grey."""
    # These never race beside the two whose colours they take.
    solver = {"pyamg-air": "pyamg-sa", "jacobi-bicgstab": "jacobi-cg"}.get(
        solver, solver
    )
    return f"C{list(ENTRANTS).index(solver)}" if solver in ENTRANTS else "0.25"


def draw(runs: tuple[SolverRun, ...], goal: float, with_pyplot: bool) -> Figure:
    if with_pyplot:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(11, 4.2), layout="constrained")
    else:
        figure = Figure(figsize=(11, 4.2), layout="constrained")
    curves, bars = figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2)
    for number, run in enumerate(runs):
        _draw_history(curves, run, colour_of(run.solver))
        _draw_bar(bars, run, number)
    curves.axhline(goal, color="0.5", lw=1, ls=":", label="the goal")
    curves.set(xscale="log", yscale="log")
    curves.set(xlabel="seconds, with set-up", ylabel="relative residual")
    curves.grid(alpha=0.25)
    names = [run.solver for run in runs]
    bars.set_yticks(range(len(names)), names)
    longest = max(run.time or 0 for run in runs) or 1
    bars.set(xlabel="seconds", xlim=(0, 1.3 * longest), ylim=(len(names) - 0.4, -1.1))
    keys = [
        Patch(color="0.3", alpha=SET_UP_ALPHA, label="set-up"),
        Patch(color="0.3", label="solve"),
    ]
    bars.legend(handles=keys, loc="upper right", ncols=2, frameon=False)
    if curves.get_legend_handles_labels()[0]:
        curves.legend(loc="best", fontsize="small", frameon=False)
    return figure


def _draw_history(axes: Axes, run: SolverRun, colour: str) -> None:
    """A solver that shows no iterates gets a dashed line from start to end."""
    seconds, residuals = run.history[np.isfinite(run.history[:, 1])].T
    if len(seconds) < 2:
        return
    axes.plot(
        seconds,
        np.maximum(residuals, LOWEST_SHOWN),
        "-" if len(seconds) > 2 else "--",
        marker="o" if run.status == "solved" else "x",
        markevery=[len(seconds) - 1],
        color=colour,
        label=run.solver,
    )


def _draw_bar(axes: Axes, run: SolverRun, number: int) -> None:
    words = [] if run.status == "solved" else [run.status]
    if run.setup_time is not None and run.solve_time is not None:
        axes.barh(
            number, run.setup_time, color=colour_of(run.solver), alpha=SET_UP_ALPHA
        )
        axes.barh(
            number, run.solve_time, left=run.setup_time, color=colour_of(run.solver)
        )
        words.insert(0, format_seconds(run.time))
    axes.text(run.time or 0, number, " " + ", ".join(words), va="center")
