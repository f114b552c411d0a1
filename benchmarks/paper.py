"""Measure the paper's methods, the tree and the certificate, and draw their plots.

python benchmarks/paper.py --plots docs/images --matrix power-pegase13659.npz
"""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import problems
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from dualkosz_sparse import (
    ConvergenceWarning,
    DualKOSZ,
    certify,
    dualkosz_solve,
    gallery,
    low_stretch_tree,
)
from dualkosz_sparse._compare.problem import relative_residual
from dualkosz_sparse._paper.network import dual_value

RTOL = 1e-6
METHODS = ["toggle", "batched", "redraw", "kosz", "recursive"]
SMALL_FAMILIES = ["grid2d", "grid2d-random", "grid2d-checkerboard", "power-law"]
# The paper's exponents of m, without logarithms, and the sizes that show ours.
SCALING = {
    "toggle": ("2", [500, 1000, 2000, 4000]),
    "batched": ("1.5", [500, 1000, 2000, 4000, 8000]),
    "redraw": ("1 + δ", [700, 1400, 2800]),
    "kosz": ("1", [1000, 4000, 16_000, 64_000]),
    "recursive": ("1 + δ", [4000, 16_000, 64_000, 256_000]),
    "multilevel": ("no claim", [4000, 16_000, 64_000, 256_000]),
}


def timed(work: Callable[[], Any], runs: int = 1) -> tuple[float, Any]:
    times = []
    for _ in range(runs):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def options(name: str) -> dict[str, Any]:
    if name == "redraw":
        return {"method": "recursive", "redraw": True}
    return {"method": name}


def solve_time(A: sp.csr_array, method: str) -> tuple[float, int]:
    b = gallery.right_hand_side(A)
    seconds, (x, info) = timed(
        partial(dualkosz_solve, A, b, rtol=RTOL, full_output=True, **options(method))
    )
    if not relative_residual(A, x, b) <= RTOL:
        raise SystemExit(f"{method} missed the tolerance")
    return seconds, info.iterations


def time_table(matrices: dict[str, sp.csr_array], methods: list[str]) -> None:
    print(f"\nSeconds (iterations) for set-up plus solve to {RTOL:g}\n")
    print("| graph | " + " | ".join(methods) + " |\n|---|" + "--:|" * len(methods))
    for name, A in matrices.items():
        cells = ["{:.2f} ({:,})".format(*solve_time(A, method)) for method in methods]
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


def preconditioner_counts() -> None:
    A = gallery.generate("grid2d-random", 1000)
    b = gallery.right_hand_side(A)
    operators = {"jacobi": sp.diags(1 / A.diagonal())}
    for method in ["toggle", "batched", "redraw", "recursive"]:
        operators[method] = DualKOSZ(A, **options(method)).aspreconditioner()
    print(f"\ncg iterations to {RTOL:g} on grid2d-random, 1,024 vertices")
    for name, M in operators.items():
        steps: list[np.ndarray] = []
        cg(A, b, rtol=RTOL, M=M, callback=steps.append)
        print(f"  {name}: {len(steps)}")


def tree_quality() -> None:
    A = gallery.generate("grid2d", 250_000)
    seconds, tree = timed(partial(low_stretch_tree, A))
    mean = tree.total_stretch / sp.triu(A, 1).nnz
    print(f"\n500 x 500 grid: mean stretch {mean:.1f}, in {seconds:.2f} s")


def energy_norm(A: sp.csr_array, x: np.ndarray) -> float:
    """Edge by edge, since x A x cancels on high-contrast graphs."""
    upper, ground = sp.triu(A, 1).tocoo(), A @ np.ones(len(x))
    ground[np.abs(ground) <= 1e-12 * A.diagonal()] = 0
    return math.sqrt(-upper.data @ (x[upper.row] - x[upper.col]) ** 2 + ground @ x**2)


def certificate_quality(size: int, names: list[str]) -> None:
    print(
        "\n| graph | energy_error / true error | certify / solve time |\n|---|--:|--:|"
    )
    for name in names:
        A = gallery.generate(name, problems.vertices(name, size))
        b = gallery.right_hand_side(A)
        solving, x = timed(partial(dualkosz_solve, A, b, rtol=1e-8), 3)
        proving, _ = timed(partial(certify, A, x, b), 3)
        exact = dualkosz_solve(A, b)
        x = dualkosz_solve(A, b, rtol=RTOL)
        error = energy_norm(A, x - exact) / energy_norm(A, exact)
        tightness = "-"  # where x is about as good as the answer it is compared with
        if error > 10 * certify(A, exact, b).energy_error:
            tightness = f"{certify(A, x, b).energy_error / error:.1f}"
        print(f"| {name} | {tightness} | {proving / solving:.2f} |", flush=True)


def plot_gap(file: Path, seeds: int = 10, epochs: int = 20) -> None:
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True, layout="tight")
    for panel, name in zip(
        panels, ["grid2d", "grid2d-random", "power-law"], strict=True
    ):
        A = gallery.generate(name, 1000)
        b = gallery.right_hand_side(A)
        method = DualKOSZ(A, method="toggle")._solver.method
        network, supply = method.network, method.to_network(b)
        optimum, tau = b @ dualkosz_solve(A, b) / 2, network.stretch
        toggles = round(tau / 2) * np.arange(2 * epochs + 1)
        curves = np.zeros((2, len(toggles)))
        for seed in range(seeds):
            advance = method.algorithm.start(supply, np.random.default_rng(seed))
            for k, count in enumerate(np.diff(toggles, prepend=0)):
                x = advance(count)
                unmet = network.residual(supply, x)
                curves[:, k] += (
                    network.tree.gap(unmet),
                    optimum - dual_value(supply, x, unmet),
                )
        gap, error = curves / (seeds * optimum)
        bound = (1 - 1 / tau) ** toggles
        panel.semilogy(toggles / tau, gap, "C0", label="duality gap")
        panel.semilogy(toggles / tau, tau * bound, "C0--", label=r"$\tau(1-1/\tau)^t$")
        panel.semilogy(toggles / tau, error, "C1", label="B(x*) - B(x)")
        panel.semilogy(toggles / tau, bound, "C1--", label=r"$(1-1/\tau)^t$")
        panel.set(title=rf"{name}, $\tau$ = {tau:,.0f}", xlabel=r"toggles t / $\tau$")
    panels[0].set(ylabel=f"share of B(x*), mean of {seeds} seeds", ylim=(1e-12, 1e5))
    panels[0].legend()
    figure.savefig(file, dpi=90)


def plot_scaling(file: Path) -> None:
    figure, panel = plt.subplots(figsize=(9.5, 4.6), layout="tight")
    print("\nFitted exponents of time against edges, on 2-D grids")
    for method, (claim, sizes) in SCALING.items():
        grids = [gallery.generate("grid2d", size) for size in sizes]
        edges = [sp.triu(A, 1).nnz for A in grids]
        times = [solve_time(A, method)[0] for A in grids]
        exponent = np.polyfit(np.log(edges), np.log(times), 1)[0]
        label = f"{method}: fitted {exponent:.2f}, paper {claim}"
        print(f"  {label}", flush=True)
        panel.loglog(edges, times, "o-", label=label)
    panel.set(xlabel="edges m", ylabel=f"seconds to a residual of {RTOL:g}")
    panel.legend(
        title="exponent of m", fontsize="small", loc="upper left", bbox_to_anchor=(1, 1)
    )
    figure.savefig(file, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--plots", type=Path, help="folder for gap.png and scaling.png")
    parser.add_argument("--matrix", type=Path, help="a larger .npz matrix to solve")
    parser.add_argument("--size", type=int, default=250_000, help="for certificates")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)  # at the rounding floor
    time_table({name: gallery.generate(name, 1000) for name in SMALL_FAMILIES}, METHODS)
    if arguments.matrix:
        time_table({arguments.matrix.stem: problems.load(arguments.matrix)}, METHODS)
    preconditioner_counts()
    tree_quality()
    if arguments.plots:
        arguments.plots.mkdir(parents=True, exist_ok=True)
        plot_gap(arguments.plots / "gap.png")
        plot_scaling(arguments.plots / "scaling.png")
    if arguments.size:
        certificate_quality(arguments.size, gallery.names())


if __name__ == "__main__":
    main()
