"""Precondition SciPy's cg on a 3-D grid with rough weights, beside pyamg."""

import time

import matplotlib.pyplot as plt
import numpy as np
import pyamg
from scipy.sparse.linalg import cg

from dualkosz_sparse import dualkosz_preconditioner, gallery

# Dropping one vertex grounds the graph, which pyamg prefers. We take either form.
A = gallery.generate("grid3d-random", 30_000)[1:, 1:]
b = gallery.right_hand_side(A)
set_ups = {
    "dualkosz": dualkosz_preconditioner,
    "pyamg, Ruge-Stüben": lambda A: pyamg.ruge_stuben_solver(
        A, CF=("RS", {"second_pass": True})
    ).aspreconditioner(),
}


def residuals(M):
    history = [1.0]

    def record(x):
        history.append(np.linalg.norm(b - A @ x) / np.linalg.norm(b))

    _, code = cg(A, b, rtol=1e-8, M=M, callback=record)
    assert code == 0 and history[-1] < 2e-8
    return history


figure, axes = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
for name, set_up in set_ups.items():
    started = time.perf_counter()
    history = residuals(set_up(A))
    axes.semilogy(history, label=f"{name}: {time.perf_counter() - started:.2f} s")
axes.set(xlabel="iteration", ylabel="relative residual")
axes.legend(title="set-up plus solve")
figure.savefig("cg_beside_pyamg.png", dpi=80)
