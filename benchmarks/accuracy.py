"""Measure max|x - x*| / max|x*| at default settings, beside spsolve's own error.

x* comes from SuperLU's factors, refined with residuals in extended precision. The exit
code is 1 if any error is above both 1e-8 and 10 times spsolve's.
"""

import argparse
import sys

import numpy as np
import problems
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from dualkosz_sparse import dualkosz_solve, gallery
from dualkosz_sparse._compare.entrants import factor_with_superlu
from dualkosz_sparse._compare.problem import Problem

ALLOWED, ALLOWED_RATIO = 1e-8, 10
REFINEMENTS = 30


def direct_answers(A: sp.csr_array, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(SuperLU's answer, x*), with mean zero on singular blocks."""
    kept, (_, labels) = Problem(A, b).kept, connected_components(A, False)
    floats = np.isin(labels, np.delete(labels, kept))
    solve = factor_with_superlu(sp.csc_array(A[kept][:, kept])).solve
    entries = A.astype(np.longdouble)
    rows = np.arange(len(b)).repeat(np.diff(A.indptr))
    ground = np.where(floats, 0, entries @ np.ones(len(b), np.longdouble))

    def centred(vector: np.ndarray) -> np.ndarray:
        totals = np.zeros(labels.max() + 1, np.longdouble)
        np.add.at(totals, labels, vector)
        return vector - floats * (totals / np.bincount(labels))[labels]

    x, answers = np.zeros(len(b), np.longdouble), []
    for _ in range(REFINEMENTS):
        unmet = b - ground * x  # edge by edge, so that floating rows sum to exactly 0
        np.add.at(unmet, rows, entries.data * (x[rows] - x[A.indices]))
        correction = solve(centred(unmet)[kept].astype(float))
        x[kept] += correction
        answers.append(centred(x).astype(float))
        if np.abs(correction).max() <= 1e-14 * np.abs(x).max():
            break
    return answers[0], answers[-1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    problems.add_arguments(parser)
    parser.set_defaults(size=20_000)  # SuperLU needs minutes for more
    if np.finfo(np.longdouble).nmant < 63:
        parser.error("x* needs a longdouble that is wider than float64")
    print(f"{'problem':24} iterations     ours  spsolve")
    missed = []
    for name, load in problems.select(parser.parse_args()).items():
        A = load()
        b = gallery.right_hand_side(A)
        x, info = dualkosz_solve(A, b, full_output=True)
        direct, exact = direct_answers(A, b)
        ours, theirs = (
            np.abs(y - exact).max() / np.abs(exact).max() for y in (x, direct)
        )
        print(f"{name:24} {info.iterations:10} {ours:8.0e} {theirs:8.0e}", flush=True)
        if not ours <= max(ALLOWED, ALLOWED_RATIO * theirs):
            missed.append(name)
    print(f"{len(missed)} missed", *missed)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
