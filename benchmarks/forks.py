"""Fork again and again beside two solving threads. Every child must solve and end."""

import argparse
import os
import signal
import sys
import threading
import warnings

import numpy as np
import scipy.sparse as sp

from dualkosz_sparse import DualKOSZ, dualkosz_solve, gallery, splu

SECONDS_FOR_A_CHILD = 20
GRID = gallery.generate("grid2d-dirichlet", 6000)
SCALED = sp.csr_array(sp.diags(np.linspace(1, 2, GRID.shape[0])) @ GRID)
B = gallery.right_hand_side(GRID)


def solve_in_several_ways() -> bool:
    x, info = dualkosz_solve(GRID, B, rtol=1e-9, solves=0, full_output=True)
    products = GRID @ x, SCALED.T @ splu(SCALED).solve(B, "T")
    products += (GRID @ DualKOSZ(GRID).solve(B),)
    return bool(info.certificate) and np.allclose(products, B, atol=1e-6)


def keep_solving(done: threading.Event) -> None:
    while not done.is_set():
        solve_in_several_ways()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    count, done, failures = parser.parse_args().count, threading.Event(), 0
    warnings.filterwarnings("ignore", ".*multi-threaded")  # as it is meant to be
    for _ in range(2):
        threading.Thread(target=keep_solving, args=[done]).start()
    for _ in range(count):
        if os.fork() == 0:
            signal.alarm(SECONDS_FOR_A_CHILD)
            os._exit(not solve_in_several_ways())
        failures += os.wait()[1] != 0
    done.set()
    print(f"{count - failures:,} of {count:,} children solved and ended")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
