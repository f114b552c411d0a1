"""The plan of visits, for sizes that cannot be run."""

import numpy as np
import pytest
from launching import NEEDS_PETSC

pytestmark = NEEDS_PETSC


def planned(nonzeros, ranks, shrinking):
    """Levels stay on all ranks down to a million nonzeros, with 5 exchanges each."""
    from dualkosz_sparse.petsc._plan import Cost, plan_cycle

    works = nonzeros / shrinking ** np.arange(30.0)
    levels = [
        Cost(work, work / ranks, 5) if work > 1e6 else Cost(work, work, 0)
        for work in works[works > 1e4]
    ]
    plan = plan_cycle(levels, 4)
    visits = [len(each.steps) for each in plan.visits]
    return visits[: sum(works > 1e6)], plan.exchanges


@pytest.mark.parametrize("shrinking", [2.5, 3, 5, 8])
def test_ten_billion_edges_take_under_200_exchanges(shrinking):
    visits, exchanges = planned(2.3e10, 4096, shrinking)
    counts = np.cumprod(visits)
    between = sum(count // 2 for count, n in zip(counts, visits, strict=True) if n == 2)
    assert exchanges == 4 + 5 * counts.sum() + between < 200
    gaps = np.diff([0, *np.flatnonzero(np.equal(visits, 2)), len(visits)])
    assert gaps.size > 1
    assert np.ptp(gaps) <= 1, "the second visits are spread evenly"


def test_a_shallow_cycle_keeps_every_second_visit():
    assert planned(2e8, 16, 8)[0] == [1, 2, 2]
