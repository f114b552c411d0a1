"""Plan a cycle for 10 billion edges on 4,096 ranks, and force it on a graph here.

mpiexec -n 2 python benchmarks/ranks_plan.py grid3d-random 2000000

The huge graph is taken to shrink from level to level as this one does.
"""

import sys
from unittest.mock import patch

import numpy as np
import petsc4py

petsc4py.init([])
from petsc4py import PETSc  # noqa: E402

from dualkosz_sparse import gallery  # noqa: E402
from dualkosz_sparse._multilevel.w_cycle import plan_visits, sweep_work  # noqa: E402
from dualkosz_sparse.petsc import DualKOSZPC, _hierarchy  # noqa: E402
from dualkosz_sparse.petsc._hierarchy import Shape, ranks_for  # noqa: E402
from dualkosz_sparse.petsc._plan import Cost, Plan, plan_cycle  # noqa: E402
from dualkosz_sparse.petsc._steps import Move  # noqa: E402
from dualkosz_sparse.petsc._sweep import Sweep  # noqa: E402

EDGES, RANKS = 10**10, 4096
# The most that a sweep and the removal of means make. Aggregates then span ranks.
SWEEP_EXCHANGES, MEAN_EXCHANGES = 3, 4
SERIAL_LEVELS = 4


def spread(name: str, size: int) -> tuple[PETSc.Mat, PETSc.Vec]:
    A, world = gallery.generate(name, size), PETSc.COMM_WORLD
    size = A.shape[0]
    own = slice(size * world.rank // world.size, size * (world.rank + 1) // world.size)
    rows = A[own]
    arrays = (
        *(a.astype(PETSc.IntType) for a in (rows.indptr, rows.indices)),
        rows.data,
    )
    matrix = PETSc.Mat().createAIJ([(rows.shape[0], size)] * 2, csr=arrays)
    supply = matrix.createVecLeft()
    supply.array[:] = gallery.right_hand_side(A)[own]
    return matrix, supply


def solve(matrix: PETSc.Mat, supply: PETSc.Vec) -> tuple[int, list]:
    """(iterations, each distributed stage and its shape), with no level on one rank."""
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setTolerances(rtol=1e-8, max_it=200)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(context := DualKOSZPC())
    with patch.multiple(_hierarchy, LEAST_NONZEROS=50, SERIAL_FRACTION=0):
        ksp.solve(supply, x := supply.duplicate())
    assert (supply - matrix * x).norm() < 2e-8 * supply.norm()
    hierarchy = context._hierarchy
    found = ksp.its, list(zip(hierarchy.stages, hierarchy.shapes, strict=True))[:-2]
    ksp.destroy()
    return found


def enlarged(stages: list) -> list[Cost]:
    """The levels of the huge graph. Small levels shrink too fast to go by."""
    swept = [shape for stage, shape in stages if isinstance(stage, Sweep)]
    sizes = np.array([(each.rows.sum(), each.entries.sum()) for each in swept], float)
    sizes = list(sizes[sizes[:, 0] > 2000] * 2 * EDGES / sizes[0, 1])
    shrinking, costs, ranks = sizes[-1] / sizes[-2], [], RANKS

    def shape(depth: int) -> Shape:
        while len(sizes) <= depth:
            sizes.append(sizes[-1] * shrinking)
        return Shape(*(np.full(ranks, int(each // ranks)) for each in sizes[depth]))

    top = shape(0)
    while sum(not cost.exchanges for cost in costs) < SERIAL_LEVELS:
        here, own = shape(len(costs)), ranks
        ranks = min(ranks, ranks_for(shape(len(costs) + 1), top))
        work = sweep_work(here.rows[0], here.entries[0])
        exchanges = SWEEP_EXCHANGES * (own > 1) + Move.exchanges * (ranks < own)
        costs.append(Cost(work * own, work, exchanges))
    return costs


def main() -> None:
    system = spread(sys.argv[1], int(sys.argv[2]))
    iterations, stages = solve(*system)
    costs = enlarged(stages)
    plan = plan_cycle(costs, MEAN_EXCHANGES)
    depth = sum(cost.exchanges > 0 for cost in costs)
    visits = [len(visit.steps) for visit in plan.visits]
    busiest = np.cumprod(visits) @ [cost.busiest for cost in costs] / costs[0].busiest

    def forced(levels: list[Cost], above: int) -> Plan:
        """Levels that cost nothing are visited twice, unless they are listed."""
        single = [k for k in range(depth) if visits[k] == 1]
        works = [1.0] + [0.0 if each.work < np.inf else np.inf for each in levels[1:]]
        return Plan(plan_visits(works, single), 0)

    with patch.object(_hierarchy, "plan_cycle", forced):
        forced_iterations, stages = solve(*system)
    here = [len(stage.visit.steps) for stage, _ in stages if isinstance(stage, Sweep)]
    PETSc.Sys.Print(
        f"{sys.argv[1]}: visits {visits[:depth]}, {plan.exchanges} exchanges, and "
        f"{busiest:.1f} times the top's work on the busiest rank. "
        f"Forced here as {here}: {forced_iterations} iterations, against {iterations} "
        "with its own plan."
    )


if __name__ == "__main__":
    main()
