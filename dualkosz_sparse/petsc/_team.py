"""What the ranks do together. Every message goes through a PETSc object."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from petsc4py import PETSc

from .._core.errors import UnsupportedMatrixError, explain_indefinite
from .._core.types import Floats, Offsets

Mat: TypeAlias = Any
Vec: TypeAlias = Any
# The first that fits is raised on every rank.
SHARED_ERRORS = UnsupportedMatrixError, ValueError, MemoryError, Exception


class Team:
    """The ranks of a communicator. All of them must make the same calls."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.size = comm, comm.getRank(), comm.getSize()
        self._objects: list[Any] = []
        self._own = self.vector(np.zeros(1))
        self._to_all, self._everyones = map(self.keep, PETSc.Scatter.toAll(self._own))

    def keep(self, made: Any) -> Any:
        """Until `release`. Python's collector cannot free what ranks share."""
        self._objects.append(made)
        return made

    def release(self) -> None:
        while self._objects:
            self._objects.pop().destroy()

    def vector(self, values: Floats) -> Vec:
        """A Vec whose entries on this rank are `values` themselves."""
        sizes = len(values), PETSc.DECIDE
        return self.keep(PETSc.Vec().createWithArray(values, sizes, comm=self.comm))

    def share(self, values: ArrayLike) -> Floats:
        """The few numbers of each rank, end to end."""
        array = np.array(values, np.float64).ravel()
        own = PETSc.Vec().createMPI((len(array), PETSc.DECIDE), comm=self.comm)
        own.array[:] = array
        scatter, everyones = PETSc.Scatter.toAll(own)
        scatter.scatter(own, everyones)
        shared: Floats = everyones.array.copy()
        for made in (scatter, everyones, own):
            made.destroy()
        return shared

    def counts(self, count: int) -> Offsets:
        self._own.array[0] = count
        self._to_all.scatter(self._own, self._everyones)
        return np.array(self._everyones.array_r, np.int64)

    def total(self, value: float | np.number[Any] | np.bool_) -> float:
        self._own.array[0] = value
        return float(self._own.sum())

    def first(self, count: int) -> int:
        """The global number of the first of this rank's `count` things."""
        return int(self.counts(count)[: self.rank].sum())

    @contextmanager
    def alone(self) -> Iterator[None]:
        """For work without messages. One rank's error is raised on all."""
        report = b""
        try:
            with explain_indefinite():
                yield
        except Exception as error:
            kind = [isinstance(error, each) for each in SHARED_ERRORS].index(True)
            cause = str(error) or type(error).__name__
            report = f"{kind}{cause} (on rank {self.rank})".encode()
        if self.total(len(report)):
            failed = np.flatnonzero(self.counts(len(report)))
            letters = self.share(list(report) if self.rank == failed[0] else [])
            text = letters.astype(np.uint8).tobytes().decode()
            raise SHARED_ERRORS[int(text[0])](text[1:])


def as_indices(values: ArrayLike) -> NDArray[Any]:
    return np.ascontiguousarray(values, PETSc.IntType)
