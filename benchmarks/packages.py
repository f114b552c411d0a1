"""Run each recipe of docs/packages.md as shipped and under the patch, and compare.

Results must agree, or the exit code is 1. The first run of each kind is off the clock,
and then the two alternate. The median of the rounds' ratios counts.
"""

import argparse
import fnmatch
import gc
import logging
import re
import statistics
import sys
import time
import warnings
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np

from dualkosz_sparse import patch_scipy

PAGE = Path(__file__).resolve().parents[1] / "docs" / "packages.md"
ADDED_LINE = r"(?m)^.*# added.*$"  # to make a package call SciPy
AGREEMENT = 1e-8  # of the largest entry
ITERATIVE = "## Recipes that need `iterative=True`"
# As shipped, these stop an iteration at a tolerance, and are themselves this far off.
LOOSER = {
    "PoreSpy, tortuosity": 1e-3,
    "scikit-image, random walker at its defaults": 5e-2,
    "networkx, Fiedler vector by lobpcg": 1e-4,
    "scikit-learn, spectral embedding by lobpcg": 1e-4,
}


def recipes() -> dict[str, str]:
    pattern = r"(?ms)^### ([^\n]+)\n.*?^```python\n(.*?)^```"
    return dict(re.findall(pattern, PAGE.read_text("utf-8")))


def run(code: str, is_patched: bool, calls_scipy: bool = False):
    is_iterative = code in PAGE.read_text("utf-8").partition(ITERATIVE)[2]
    gc.collect()  # or one run pays for the garbage of the one before
    names, started = {}, time.perf_counter()
    with patch_scipy(is_iterative) if is_patched else nullcontext() as patch:
        exec(code if is_patched or calls_scipy else re.sub(ADDED_LINE, "", code), names)
    return time.perf_counter() - started, np.asarray(names["result"], float), patch


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="0 only compares results")
    parser.add_argument("--only", default="*", help="titles, as a shell pattern")
    parser.add_argument("--report", action="store_true", help="print each patch's")
    parser.add_argument(
        "--scipy",
        action="store_true",
        help="against SciPy's solver, not the shipped one",
    )
    arguments, failed = parser.parse_args(), []
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    print("| job | solved | passed on | difference | seconds | as shipped / patched |")
    print("|---|--:|--:|--:|--:|--:|")
    for title in fnmatch.filter(recipes(), arguments.only):
        code = recipes()[title]
        theirs, ours = (
            partial(run, code, False, arguments.scipy),
            partial(run, code, True),
        )
        (_, shipped, _), (_, result, patch) = theirs(), ours()
        miss = np.abs(result - shipped).max() / np.abs(shipped).max()
        allowed = LOOSER.get(title, AGREEMENT)
        if not (miss <= allowed and patch.solved + patch.passed_on):
            failed.append(title)
        times = [(theirs()[0], ours()[0]) for _ in range(arguments.rounds)]
        figures = " | "
        if times:
            ratio = statistics.median(before / after for before, after in times)
            figures = f"{min(times)[0]:.2f} | {ratio:.2f}"
        counts = f"{patch.solved} | {patch.passed_on}"
        print(f"| {title} | {counts} | {miss:.0e} | {figures} |", flush=True)
        if arguments.report:
            print(patch, file=sys.stderr)
    if failed:
        print(
            "These differ, or never called SciPy:", *failed, sep="\n", file=sys.stderr
        )
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
