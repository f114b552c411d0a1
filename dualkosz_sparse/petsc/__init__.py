"""The preconditioner under PETSc, for a matrix whose rows are spread over MPI ranks."""

from typing import Any

try:
    import petsc4py  # noqa: F401
except ImportError as error:
    raise ImportError(
        "dualkosz_sparse.petsc needs petsc4py: run pip install '.[petsc]' in a clone, "
        "or install python3-petsc4py (Debian, Ubuntu) or petsc4py (conda-forge)"
    ) from error

__all__ = ["DualKOSZPC"]


class DualKOSZPC:
    """A multilevel preconditioner for a distributed Laplacian, grounded or not.

    It is linear and symmetric, so it suits plain KSPCG. Select it with
    ``-pc_type python -pc_python_type dualkosz_sparse.petsc.DualKOSZPC``, or with
    ``pc.setType("python")`` and ``pc.setPythonContext(DualKOSZPC())``. PETSc calls the
    methods, on all ranks together.

    The matrix is real, and of any type that PETSc converts to AIJ. It may be negated,
    and may have boundary rows as ``MatZeroRows`` leaves them, which need KSPGMRES.
    Singular blocks are found, and need no ``MatNullSpace``: the result has mean
    zero on each. If b does not sum to zero there, the KSP ends with a failed reason.
    A faulty row on one rank raises the same `ValueError` on all.
    """

    def __init__(self) -> None:
        self._operator: Any = None
        self._hierarchy: Any = None

    def create(self, pc: Any) -> None:
        # Importing PETSc starts it, which must wait for the caller's petsc4py.init.
        from ._exit import watch

        watch(pc)

    def setUp(self, pc: Any) -> None:
        from ._hierarchy import Hierarchy
        from ._operator import Operator

        self._release("_operator")
        try:
            self._operator = Operator(pc.getOperators()[1])
            if not (self._hierarchy and self._hierarchy.update(self._operator)):
                self._release("_hierarchy")
                self._hierarchy = Hierarchy(self._operator)
        except Exception:
            self.reset(pc)
            raise

    def apply(self, pc: Any, supply: Any, potentials: Any) -> None:
        self._ready(pc).solve(self._hierarchy.apply, supply, potentials)

    def applyTranspose(self, pc: Any, supply: Any, potentials: Any) -> None:
        self._ready(pc).solve_transposed(self._hierarchy.apply, supply, potentials)

    def postSolve(self, pc: Any, ksp: Any, supply: Any, potentials: Any) -> None:
        if self._hierarchy is not None:
            self._ready(pc)
            self._hierarchy.null_space.fail_if_inconsistent(ksp, supply)

    def _ready(self, pc: Any) -> Any:
        if self._hierarchy is None:  # PETSc does not repeat a set-up that failed
            self.setUp(pc)
        if (null_space := self._hierarchy.null_space).dimension:
            null_space.compare_with(pc.getOperators()[0], self._operator)
        return self._operator

    def view(self, pc: Any, viewer: Any) -> None:
        if self._hierarchy is not None and viewer.getType() == "ascii":
            for line in self._hierarchy.describe():
                viewer.printfASCII(f"{line}\n")

    def reset(self, pc: Any) -> None:
        self._release("_hierarchy")
        self._release("_operator")

    def _release(self, name: str) -> None:
        if (held := getattr(self, name)) is not None:
            setattr(self, name, None)
            held.release()

    def destroy(self, pc: Any) -> None:
        from ._exit import forget

        self.reset(pc)
        forget(pc)
