"""Time the reading of a long edge list, from the file to the checked Laplacian.

python benchmarks/loading.py
"""

import argparse
import gzip
import tempfile
import time
from pathlib import Path

import numpy as np

from dualkosz_sparse import read_graph

EDGES_PER_VERTEX = 10
# File name: (header, a row from the two ends and a weight, encoding).
STYLES = {
    "snap.txt": ("# FromNodeId\tToNodeId", "{}\t{}", None),
    "snap.txt.gz": ("# FromNodeId\tToNodeId", "{}\t{}", None),
    "weighted.csv": ("source,target,weight", "{},{},{:.6f}", None),
    "named.csv": ("source,target,weight", '"user {}","user {}",{!r}', None),
    "spreadsheet.csv": ("From;To;Weight", "Köln {};Köln {};{:.3f}", "utf-16"),
}


def write(file: Path, edges: int) -> None:
    """Random ends, so that no lookup of a label finds the cache warm."""
    header, row, encoding = STYLES[file.name]
    rng = np.random.default_rng(0)
    ends = rng.integers(edges // EDGES_PER_VERTEX, size=(2, edges)).tolist()
    rows = map(row.format, *ends, rng.uniform(1, 10, edges).tolist())
    text = "\n".join([header, *rows, ""])
    data = (text.replace(".", ",") if ";" in header else text).encode(
        encoding or "utf-8"
    )
    file.write_bytes(gzip.compress(data, 1) if file.suffix == ".gz" else data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, default=10_000_000)
    edges = parser.parse_args().edges
    print("| file | MB | vertices | edges | seconds |\n|---|--:|--:|--:|--:|")
    for name in STYLES:
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, name)
            write(file, edges)
            started = time.perf_counter()
            graph = read_graph(file, encoding=STYLES[name][2], directions="max")
            seconds = time.perf_counter() - started
            print(
                f"| {name} | {file.stat().st_size / 1e6:.0f} | {len(graph.labels):,} | "
                f"{(graph.matrix.nnz - len(graph.labels)) // 2:,} | {seconds:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
