"""Checks that need too much time or memory for the tests. Linux only.

leaks   10,000 set-ups and solves do not grow the process
block   a block with over 2**31 entries is solved to its last column (9 GiB)
"""

import argparse
import resource
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from dualkosz_sparse import DualKOSZ, dualkosz_solve, gallery

ALLOWED_GROWTH = 2 * 2**20


def resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def leaks() -> bool:
    large, small = gallery.generate("grid3d-random", 5000), gallery.generate("knn", 300)
    walk = sp.identity(300) + 9 * sp.diags(1 / small.diagonal()) @ small
    systems = [
        (A, gallery.right_hand_side(A)) for A in (large, small, walk, abs(small))
    ]
    marks = []
    for count in range(11_000):
        if count in (1000, 10_999):  # the first thousand fill the allocators' pools
            marks.append(resident_bytes())
        _, info = dualkosz_solve(*systems[count % 4], rtol=1e-2, full_output=True)
        assert count % 7 or info.certificate is not None
    print(f"growth over 10,000 set-ups and solves: {marks[1] - marks[0]:,} bytes")
    return marks[1] - marks[0] <= ALLOWED_GROWTH


def block() -> bool:
    A = gallery.generate("grid2d-dirichlet", 2**16).astype(np.float32)
    b = np.zeros((2**16, 2**15 + 8), np.int8, order="F")
    columns = [0, 2**15 - 1, *range(2**15, 2**15 + 8)]
    b[:, columns] = np.random.default_rng(0).integers(-9, 10, (2**16, len(columns)))
    x = DualKOSZ(A).solve(b)
    unmet = np.linalg.norm(b[:, columns] - A @ x[:, columns].astype(float), axis=0)
    worst = (unmet / np.linalg.norm(b[:, columns], axis=0)).max()
    print(f"{x.size:,} entries; worst residual {worst:.1e}, in {x.dtype}")
    return bool(worst < 1e-4 and not x[:, 1 : 2**15 - 1].any())


def main() -> int:
    checks = {"leaks": leaks, "block": block}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("check", choices=checks)
    return not checks[parser.parse_args().check]()


if __name__ == "__main__":
    sys.exit(main())
