"""Keeps PETSc from destroying a preconditioner once Python has shut down.

petsc4py 3.18 puts off the destruction of a dropped KSP until PetscFinalize. That runs
after the interpreter has gone, and crashes as it calls a preconditioner written in
Python. So those that are left at exit become PCNONE while Python still runs.
"""

import atexit
import copy
from typing import Any

from petsc4py import PETSc

# By handle. They are not counted as references, or no KSP could free its own.
_living: dict[int, Any] = {}


def watch(pc: Any) -> None:
    if pc.handle not in _living:
        _living[pc.handle] = borrowed = copy.copy(pc)
        borrowed.decRef()


def forget(pc: Any) -> None:
    if (borrowed := _living.pop(pc.handle, None)) is not None:
        borrowed.incRef()  # which it gives up as it is dropped


@atexit.register
def _retire_the_living() -> None:
    while _living and not PETSc.Sys.isFinalized():
        pc = next(iter(_living.values()))
        forget(pc)
        pc.setType("none")
