"""Solve generated systems with exactly known answers, and count what goes wrong.

A wrong answer at default accuracy is a fault even if a warning came with it, unless the
stored matrix itself leaves the answer open. The families take turns, as `FAMILIES`
lists them. Each row is written as it ends, and a second run with the same --log goes on
from there.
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
import general_systems
import rough_systems
import small_systems

FAULTS = (*exact_systems.FAULTS, "error moved")


# Each is (the generator, the judge).
LARGE = exact_systems.generate, exact_systems.judge
CONSTRAINED = exact_systems.constrained, exact_systems.judge
SIGNED = exact_systems.signed, exact_systems.judge
ONE_CALL = exact_systems.tiny, exact_systems.judge
SMALL = small_systems.generate, small_systems.judge
ROUGH = rough_systems.generate, rough_systems.judge
UNDIRECTED = [
    SIGNED,
    ONE_CALL,
    *[ONE_CALL, ROUGH] * 2,
    *[LARGE, CONSTRAINED] * 4,
    *[SMALL] * 11,
]
DIRECTED = [
    *[(exact_systems.one_way, exact_systems.judge)] * 2,
    *[(directed_systems.large, exact_systems.judge)] * 3,
    *[(directed_systems.small, directed_systems.judge)] * 4,
    (directed_systems.near_underflow, directed_systems.judge_chain),
]
GENERAL = [(general_systems.generate, general_systems.judge)]
FAMILIES = {
    "undirected": UNDIRECTED,
    "directed": DIRECTED,
    "general": GENERAL,
    "cycle": [(exact_systems.for_the_cycle, exact_systems.judge)],
}


def draw(group: str, seed: int) -> tuple:
    """(the case, its judge, its number in its family)."""
    families = FAMILIES[group]
    rounds, place = divmod(seed, len(families))
    generate, judge = family = families[place]
    turn = rounds * families.count(family) + families[:place].count(family)
    return generate(turn), judge, turn


def run(name: tuple[str, int]) -> dict:
    case, judge, turn = draw(*name)
    started = time.perf_counter()
    faults, warned = judge(case, turn)
    seconds = round(time.perf_counter() - started, 3)
    return dict(name=name, kind=case.kind, faults=faults, warned=warned, time=seconds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=50_000, help="undirected")
    parser.add_argument("--directed", type=int, default=20_000, metavar="COUNT")
    parser.add_argument("--general", type=int, default=20_000, metavar="COUNT")
    parser.add_argument("--cycle", type=int, default=2000, metavar="COUNT")
    parser.add_argument("--first", type=int, default=0, help="seed, for fresh systems")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--log", type=Path, default=Path("build/never-wrong.jsonl"))
    options = parser.parse_args()
    options.log.parent.mkdir(exist_ok=True)
    options.log.touch()
    rows = [json.loads(line) for line in options.log.read_text().splitlines()]
    counts = options.count, options.directed, options.general, options.cycle
    wanted = {
        (group, options.first + k)
        for group, count in zip(FAMILIES, counts, strict=True)
        for k in range(count)
    }
    names = sorted(wanted - {tuple(row["name"]) for row in rows})
    with (
        options.log.open("a") as log,
        get_context("spawn").Pool(options.processes) as pool,
    ):
        for row in pool.imap_unordered(run, names):
            rows.append(row)
            print(json.dumps(row), file=log, flush=True)
    words = Counter(word for row in rows for word in row["faults"] + row["warned"])
    print(f"{len(rows):,} systems")
    for name in (*FAULTS, *sorted(words.keys() - FAULTS)):
        print(f"{words[name]:7,}  {name}")
    return any(row["faults"] for row in rows)


if __name__ == "__main__":
    sys.exit(main())
