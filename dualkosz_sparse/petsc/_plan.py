"""Which distributed levels are visited twice. Each such visit doubles all below it."""

from itertools import pairwise
from typing import NamedTuple

from .._multilevel.w_cycle import Visit, plan_visits

# Exchanges in one application, beyond which latency would rule.
MOST_EXCHANGES = 190
# The busiest rank may do this many times its work on the top level, ...
MOST_WORK = 12
# ... which counts as this at least: any less is over in a few milliseconds.
LEAST_WORK = 1_000_000
# A visit with less work than this on each rank costs only its exchanges.
LATENCY_WORK = 100_000


class Cost(NamedTuple):
    """Of one visit to a level. The levels of the serial cycle have no exchanges."""

    work: float  # on all ranks together, and infinite for an exact solve
    busiest: float  # on one rank
    exchanges: int  # in its sweeps and transfers, and in the exact stages below it


class Plan(NamedTuple):
    visits: list[Visit]
    exchanges: int


def plan_cycle(levels: list[Cost], above: int) -> Plan:
    """`above` are the exchanges before the first level.

    As many distributed levels get a second visit as the limits allow. They are spread
    evenly, since a long run of single visits would cost the most iterations.
    """
    works = [levels[0].work] + [
        0 if _is_bound_by_latency(level, higher) else level.work
        for higher, level in pairwise(levels)
    ]
    depth = sum(level.exchanges > 0 for level in levels)
    allowed = MOST_WORK * max(levels[0].busiest, LEAST_WORK)
    for doubled in range(max(depth - 1, 0), -1, -1):
        twice = {round(depth * (k + 1) / (doubled + 1)) for k in range(doubled)}
        visits = plan_visits(works, set(range(depth)) - twice)
        count, exchanges, busiest = 1, above, 0.0
        for level, visit in zip(levels, visits, strict=True):
            is_twice = len(visit.steps) > 1
            exchanges += count * (is_twice and level.exchanges > 0)  # between the two
            count *= 1 + is_twice
            exchanges += count * level.exchanges
            busiest += count * level.busiest
        if exchanges <= MOST_EXCHANGES and busiest <= allowed:
            break
    return Plan(visits, exchanges)


def _is_bound_by_latency(level: Cost, higher: Cost) -> bool:
    is_light = level.busiest < LATENCY_WORK and 2 * level.work <= higher.work
    return is_light and level.exchanges > 0
