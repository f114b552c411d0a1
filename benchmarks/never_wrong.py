"""Solve generated systems with exactly known answers, and count what goes wrong.

Of every five undirected ones, one is large, and at times has negative weights. One is
large and constrained. Three are small integer matrices, which take turns at the entry
points. Of every five directed ones, two are large. Each row is written as it ends, and
a second run with the same --log goes on from there.
"""

import argparse
import json
import sys
import time
from collections import Counter
from multiprocessing import get_context
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import directed_systems
import exact_systems
import small_systems

FAULTS = (*exact_systems.FAULTS, "error moved")


def run(seed: int) -> dict:
    """Negative seeds are those of directed systems."""
    turn, family = divmod(~seed if seed < 0 else seed, 5)
    if family < 2 and seed < 0:
        turn = 2 * turn + family
        case, judge = directed_systems.large(turn), exact_systems.judge
    elif family < 2:
        generate = exact_systems.constrained if family else exact_systems.generate
        generate = exact_systems.signed if seed % 25 == 0 else generate
        case, judge = generate(turn), exact_systems.judge
    elif seed < 0:
        turn = 3 * turn + family - 2
        case, judge = directed_systems.small(turn), directed_systems.judge
    else:
        turn = 3 * turn + family - 2
        case, judge = small_systems.generate(turn), small_systems.judge
    started = time.perf_counter()
    faults, warned = judge(case, turn)
    seconds = round(time.perf_counter() - started, 3)
    return dict(seed=seed, kind=case.kind, faults=faults, warned=warned, time=seconds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=50_000, help="undirected")
    parser.add_argument("--directed", type=int, default=20_000, metavar="COUNT")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--log", type=Path, default=Path("build/never-wrong.jsonl"))
    options = parser.parse_args()
    options.log.parent.mkdir(exist_ok=True)
    options.log.touch()
    rows = [json.loads(line) for line in options.log.read_text().splitlines()]
    wanted = set(range(-options.directed, options.count))
    seeds = sorted(wanted - {row["seed"] for row in rows})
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
