"""Time the reading of a long edge list, from the file to the checked Laplacian.

python benchmarks/loading.py
"""

import argparse
import gzip
import tempfile
import time
from pathlib import Path

import numpy as np

from dualkosz_sparse._files.graph import read_graph
from dualkosz_sparse._files.network import GraphOptions
from dualkosz_sparse._files.source import FileOptions

EDGES_PER_VERTEX = 10
# File name: (header, a row from the two ends and a weight, encoding).
STYLES = {
    "snap.txt": ("# FromNodeId\tToNodeId", "{}\t{}", "ascii"),
    "snap.txt.gz": ("# FromNodeId\tToNodeId", "{}\t{}", "ascii"),
    "weighted.csv": ("source,target,weight", "{},{},{:.6f}", "ascii"),
    "named.csv": ("source,target,weight", '"user {}","user {}",{!r}', "ascii"),
    "spreadsheet.csv": ("Von;Nach;Gewicht", "Köln {};Köln {};{:.3f}", "utf-16"),
}


def write(file: Path, edges: int) -> None:
    """Random ends, so that no lookup of a label finds the cache warm."""
    header, row, encoding = STYLES[file.name]
    rng = np.random.default_rng(0)
    ends = rng.integers(edges // EDGES_PER_VERTEX, size=(2, edges)).tolist()
    rows = map(row.format, *ends, rng.uniform(1, 10, edges).tolist())
    text = "\n".join([header, *rows, ""])
    data = (text.replace(".", ",") if ";" in header else text).encode(encoding)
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
            graph = read_graph(str(file), FileOptions(), GraphOptions())
            seconds = time.perf_counter() - started
            print(
                f"| {name} | {file.stat().st_size / 1e6:.0f} | {len(graph.labels):,} | "
                f"{graph.count_edges():,} | {seconds:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
