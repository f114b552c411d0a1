"""Solve generated systems with exactly known answers, and count what goes wrong.

Each row is written as it ends, and a second run with the same --log goes on from there.
"""

import argparse
import json
import sys
import time
from collections import Counter
from multiprocessing import get_context
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from exact_systems import FAULTS, generate, judge


def run(seed: int) -> dict:
    case, started = generate(seed), time.perf_counter()
    faults, warned = judge(case, seed)
    seconds = round(time.perf_counter() - started, 3)
    return dict(seed=seed, kind=case.kind, faults=faults, warned=warned, time=seconds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=20_000)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--log", type=Path, default=Path("build/never-wrong.jsonl"))
    options = parser.parse_args()
    options.log.parent.mkdir(exist_ok=True)
    options.log.touch()
    rows = [json.loads(line) for line in options.log.read_text().splitlines()]
    seeds = sorted(set(range(options.count)) - {row["seed"] for row in rows})
    with (
        options.log.open("a") as log,
        get_context("spawn").Pool(options.processes) as pool,
    ):
        for row in pool.imap_unordered(run, seeds):
            rows.append(row)
            print(json.dumps(row), file=log, flush=True)
    counts = Counter(word for row in rows for word in row["faults"] + row["warned"])
    print(f"{len(rows):,} systems")
    for name in (*FAULTS, *sorted(counts.keys() - FAULTS)):
        print(f"{counts[name]:7,}  {name}")
    return any(row["faults"] for row in rows)


if __name__ == "__main__":
    sys.exit(main())
