"""What test_petsc.py runs under mpiexec. Rank 0 pickles what each check found."""

import pickle
import sys
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import petsc4py

OPTIONS = "-pc_type python -pc_python_type dualkosz_sparse.petsc.DualKOSZPC"
petsc4py.init(["checks", *OPTIONS.split()])

from petsc4py import PETSc  # noqa: E402

from dualkosz_sparse.petsc import _hierarchy, _sweep  # noqa: E402
from dualkosz_sparse.petsc._halo import Halo  # noqa: E402
from dualkosz_sparse.petsc._team import Team  # noqa: E402

WORLD = PETSc.COMM_WORLD


def spread(A, shares=None):
    """`shares` are the ranks' parts of the rows."""
    shares = np.resize(1 if shares is None else shares, WORLD.size) + (WORLD.size == 1)
    bounds = np.append(0, shares.cumsum()) * A.shape[0] // shares.sum()
    own = A[bounds[WORLD.rank] : bounds[WORLD.rank + 1]]
    arrays = (
        own.indptr.astype(PETSc.IntType),
        own.indices.astype(PETSc.IntType),
        own.data,
    )
    sizes = own.shape[0], A.shape[0]
    return PETSc.Mat().createAIJ((sizes, sizes), csr=arrays)


def gathered(vector):
    scatter, whole = PETSc.Scatter.toAll(vector)
    scatter.scatter(vector, whole)
    return whole.array.copy()


def solver_for(matrix):
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setTolerances(rtol=1e-8, max_it=100)
    ksp.setFromOptions()
    return ksp


def applied(operator, matrix, values):
    is_nest = matrix.getType() == "nest"
    result, given = (matrix.getNestSubMatrix(0, 0) if is_nest else matrix).createVecs()
    given.array[:] = values[slice(*given.getOwnershipRange())]
    operator(*(PETSc.Vec().createNest([v]) if is_nest else v for v in (given, result)))
    assert np.array_equal(gathered(given), values)
    return gathered(result)


def solve(A, b, shares=None):
    ksp = solver_for(matrix := spread(A, shares))
    x = applied(ksp.solve, matrix, b)
    shapes = ksp.pc.getPythonContext()._hierarchy.shapes
    return {"x": x, "iterations": ksp.its, "rows": [shape.rows for shape in shapes]}


def of_type(A, kind):
    if kind == "sbaij":
        (matrix := spread(A)).setOption(PETSc.Mat.Option.SYMMETRIC, True)
    elif kind == "shell":
        matrix = PETSc.Mat().createPython(spread(A).getSizes(), object())
        return matrix.setUp()
    elif kind == "nest":
        (matrix := PETSc.Mat().createNest([[spread(A)]])).assemble()
        return matrix
    else:
        matrix = spread(A)
    return matrix.convert(kind)


def solve_as(A, b, options, kind):
    words = options.split()
    PETSc.Options().insertString(options)
    ksp = solver_for(matrix := of_type(A, kind))
    x = applied(ksp.solve, matrix, b)
    for word in words:
        if word.startswith("-"):
            PETSc.Options().delValue(word)
    PETSc.Options().insertString(OPTIONS)
    bits = 8 * np.dtype(PETSc.IntType).itemsize
    return {"x": x, "iterations": ksp.its, "index bits": bits}


def solve_beside(A, b, P, is_reused):
    """With a preconditioner made from P, under GMRES and PETSc's default norm."""
    ksp = solver_for(other := spread(P))
    ksp.setType("gmres")
    ksp.setNormType(PETSc.KSP.NormType.PRECONDITIONED)
    ksp.setTolerances(rtol=1e-11)
    if is_reused:
        applied(ksp.solve, other, b)
        ksp.pc.setReusePreconditioner(True)
        spread(A).copy(other, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    else:
        ksp.setOperators(spread(A), other)
    return applied(ksp.solve, other, b)


def verdict(A, b, kind, norm):
    ksp = solver_for(matrix := spread(A))
    ksp.setType(kind)
    ksp.setNormType(getattr(PETSc.KSP.NormType, norm))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        x = applied(ksp.solve, matrix, b)
    return x, ksp.reason, [each.category.__name__ for each in caught]


def deeply(check, *arguments):
    """With the many distributed levels that a huge graph would have."""
    least = max(arguments[0].nnz // 200, 20)
    with patch.multiple(_hierarchy, SERIAL_FRACTION=0, LEAST_NONZEROS=least):
        return check(*arguments)


def dense_map(A):
    ksp = solver_for(matrix := spread(A))
    ksp.setUp()
    return np.array([applied(ksp.pc.apply, matrix, e) for e in np.eye(A.shape[0])])


def change(A, b, changes):
    """New values in the same Mat where the pattern allows, or else another Mat."""
    ksp, found = solver_for(matrix := spread(A)), []
    applied(ksp.solve, matrix, b)
    for B in changes:
        if B.nnz == A.nnz:
            spread(B).copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        else:
            ksp.setOperators(matrix := spread(B))
        x, A = applied(ksp.solve, matrix, b), B
        updates = ksp.pc.getPythonContext()._hierarchy.updates
        fresh = solve(B, b)["iterations"]
        found.append(
            {"x": x, "iterations": ksp.its, "fresh": fresh, "updates": updates}
        )
    return found


def corners(A):
    """(the corners of slivers on the top level, their number on each swept level)."""
    with patch.object(_sweep, "cut_across", wraps=_sweep.cut_across) as spy:
        solver_for(spread(A)).setUp()
    masks = [
        gathered(PETSc.Vec().createWithArray(1.0 * call.args[-1]))
        for call in spy.call_args_list
    ]
    return np.flatnonzero(masks[:1]), [mask.sum() for mask in masks]


def count_exchanges(A):
    """(as the plan counts them, as they are made)."""
    ksp = solver_for(matrix := spread(A))
    ksp.setUp()
    with ExitStack() as stack:
        spies = [
            stack.enter_context(
                patch.object(kind, name, autospec=True, side_effect=getattr(kind, name))
            )
            for kind, name in ((Halo, "exchange"), (Halo, "collect"), (Team, "total"))
        ]
        applied(ksp.pc.apply, matrix, np.ones(A.shape[0]))
    planned = ksp.pc.getPythonContext()._hierarchy.exchanges
    return planned, sum(spy.call_count for spy in spies)


def errors(A, kind="aij"):
    """Each rank's message, as a solve raises it twice over."""
    ksp = solver_for(matrix := of_type(A, kind))
    messages = []
    for _ in range(2):
        try:
            applied(ksp.solve, matrix, np.ones(A.shape[0]))
        except (PETSc.Error, ValueError) as error:
            cause = error.__cause__ or error
            messages.append(f"{type(cause).__name__}: {cause}")
    letters = PETSc.Vec().createMPI((1000, PETSc.DECIDE))
    letters.array[:] = list("\n".join(messages).encode().ljust(1000))
    rows = gathered(letters).astype(np.uint8).reshape(WORLD.size, -1)
    return [row.tobytes().decode().strip() for row in rows]


def view(A, file):
    ksp = solver_for(spread(A))
    ksp.setUp()
    viewer = PETSc.Viewer().createASCII(file)
    ksp.view(viewer)
    viewer.destroy()
    return Path(file).read_text()


CHECKS = {
    each.__name__: each
    for each in (
        *(solve, solve_as, solve_beside, verdict, dense_map),
        *(change, corners, count_exchanges, errors, view),
    )
}
CHECKS |= {f"deep {name}": partial(deeply, check) for name, check in CHECKS.items()}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    tasks = pickle.loads((folder / "tasks").read_bytes())
    found = {name: CHECKS[check](*given) for name, (check, *given) in tasks.items()}
    if WORLD.rank == 0:
        (folder / "found").write_bytes(pickle.dumps(found))
