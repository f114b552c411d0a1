"""Files past each limit must be refused under a cap on memory and time. Linux only.

python benchmarks/file_limits.py
"""

import bz2
import gzip
import io
import lzma
import os
import resource
import struct
import subprocess
import sys
import tempfile
import time
import zipfile
import zlib
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

MOST_BYTES, MOST_SECONDS = 2**30, 5  # of address space, and of processor time
LINE = 2**24 - 100  # just within the limit on a line's length
BANNER = b"%%MatrixMarket matrix coordinate real general\n"


def saved(save, *arrays, **options):
    save(file := io.BytesIO(), *arrays, **options)
    return file.getvalue()


def claiming(value, old, new):
    """A MATLAB file in which one pair of sizes is changed."""
    data = saved(scipy.io.savemat, {"A": value})
    return data.replace(struct.pack("2i", *old), struct.pack("2i", *new), 1)


def deflated(data):
    """The same MATLAB file, with its one array compressed."""
    packed = zlib.compress(data[128:])
    return data[:128] + struct.pack("2i", 15, len(packed)) + packed


def zipped(data, method):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        archive.writestr("A.npy", data)
    return file.getvalue()


def graph_files():
    zeros, blank = np.zeros((16_000, 16_000), np.uint8), b"\n" * 2**28
    for module in (gzip, bz2, lzma):
        yield f"256 MiB under {module.__name__}", module.compress(blank[: 2**24]) * 16
    yield "compressed .npz", (archive := saved(np.savez_compressed, zeros))
    yield "gzipped .npz", gzip.compress(archive)
    yield ".npz under bzip2", zipped(blank, zipfile.ZIP_BZIP2)
    yield "compressed .mat", saved(scipy.io.savemat, {"A": zeros}, do_compression=True)
    cells = claiming(np.empty((0, 7), object), (0, 7), (20_000, 20_000))
    yield ".mat that claims cells", cells
    yield "the same, compressed", deflated(cells)
    yield ".mat that claims structs", claiming({"a": 1}, (1, 1), (20_000, 20_000))
    yield ".mat that claims bytes", claiming(np.eye(3), (9, 72), (9, 2**31 - 8))
    yield ".mat with empty rows", claiming(sp.eye(7, 3), (7, 3), (2 * 10**9, 3))
    small = saved(np.save, np.eye(3))
    yield ".npy that claims rows", small.replace(b"(3, 3), }    ", b"(30000,30000)}")
    empty = sp.coo_matrix(([1.0], ([0], [1])), (10**9, 10**9))
    yield ".npz with empty rows", saved(sp.save_npz, empty)
    yield ".mtx with empty rows", BANNER + b"900000000 900000000 1\n1 2 1\n"
    yield ".mtx that claims entries", BANNER + b"3 3 99999999999\n1 2 1\n"
    yield ".mtx with blanks", BANNER + b"3 3 1\n" + b" " * LINE + b"x\n"
    yield "a line of 32 MiB", b"1,2\n2," + b"x" * 2**25
    for unit in (b"1,", b"a ", b"a\t", b"{", b"{' ", b"{}", b" {'a': 1}", b'"', b"1#"):
        yield f"a line of {unit.decode()!r}", b"1 2 " + unit * (LINE // len(unit))


def value_files():
    wide = sp.coo_matrix(([1.0], ([0], [1])), (3, 10**6))
    yield "--rhs with empty columns", saved(sp.save_npz, wide)
    yield "--rhs, a line of columns", b"1," * (LINE // 2)
    yield "--rhs, names over short rows", b"node" + b",x" * 9999 + b"\n1,2" * 10**6


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_SECONDS, MOST_SECONDS))


def is_refused(name, file, *words):
    command = [sys.executable, "-m", "dualkosz_sparse", "solve", *words]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    started = time.perf_counter()
    done = subprocess.run(
        command, env=environment, preexec_fn=cap, capture_output=True, text=True
    )
    seconds, error = time.perf_counter() - started, done.stderr.strip()
    cause = error.removeprefix(f"dualkosz: error: {file}").lstrip(":, ")[:90]
    print(f"| {name} | {file.stat().st_size:,} | {seconds:.1f} | {cause} |", flush=True)
    return done.returncode == 1 and "\n" not in error and "little memory" not in error


def main():
    print("| file | bytes | seconds | error |\n|---|--:|--:|---|")
    with tempfile.TemporaryDirectory() as folder:
        file, path, results = Path(folder, "file"), Path(folder, "path"), []
        path.write_text("from,to\n1,2\n2,3\n")
        for files, words in [
            (graph_files(), [file, "--source", "1", "--sink", "2"]),
            (value_files(), [path, "--rhs", file]),
        ]:
            for name, data in files:
                file.write_bytes(data)
                results.append(is_refused(name, file, *words))
    sys.exit(0 if all(results) else f"{results.count(False)} were not refused in time")


if __name__ == "__main__":
    main()
