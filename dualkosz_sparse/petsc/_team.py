"""What the ranks do together. Every message goes through a PETSc object."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from petsc4py import PETSc

from .._core.errors import UnsupportedMatrixError, explain_indefinite
from .._core.types import Floats, Offsets

Mat: TypeAlias = Any
Vec: TypeAlias = Any
# The first that fits is raised on every rank.
SHARED_ERRORS = UnsupportedMatrixError, ValueError, MemoryError, Exception


class Rows(NamedTuple):
    """One rank's rows of a matrix, with global columns."""

    indptr: NDArray[Any]
    indices: NDArray[Any]
    data: Floats


class Team:
    """The ranks of a communicator. All of them must make the same calls."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.size = comm, comm.getRank(), comm.getSize()
        self._objects: list[Any] = []

    def keep(self, made: Any) -> Any:
        """Until `release`. Python's collector cannot free what ranks share."""
        self._objects.append(made)
        return made

    def release(self) -> None:
        while self._objects:
            self._objects.pop().destroy()

    def vector(self, rows: int) -> Vec:
        vector = PETSc.Vec().createMPI((rows, PETSc.DECIDE), comm=self.comm)
        return self.keep(vector)

    def matrix(
        self, columns: int, starts: ArrayLike, indices: ArrayLike, values: Floats
    ) -> Mat:
        """From this rank's rows, with global indices. It owns `columns` columns."""
        arrays = as_indices(starts), as_indices(indices), values
        sizes = (len(arrays[0]) - 1, PETSc.DECIDE), (columns, PETSc.DECIDE)
        return self.keep(PETSc.Mat().createAIJ(sizes, csr=arrays, comm=self.comm))

    def gather(self, vector: Vec, places: ArrayLike) -> tuple[Any, Vec]:
        """A scatter from those global places, and the local vector that it fills."""
        wanted = PETSc.IS().createGeneral(as_indices(places), comm=PETSc.COMM_SELF)
        local = PETSc.Vec().createSeq(wanted.getSize(), comm=PETSc.COMM_SELF)
        scatter = PETSc.Scatter().create(vector, wanted, local, None)
        wanted.destroy()
        return self.keep(scatter), self.keep(local)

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
        return self.share([count]).astype(np.int64)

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
        failed = np.flatnonzero(self.counts(len(report)))
        if len(failed):
            letters = self.share(list(report) if self.rank == failed[0] else [])
            text = letters.astype(np.uint8).tobytes().decode()
            raise SHARED_ERRORS[int(text[0])](text[1:])


def as_indices(values: ArrayLike) -> NDArray[Any]:
    return np.ascontiguousarray(values, PETSc.IntType)


def triple_product(matrix: Mat, prolongation: Mat, saves_memory: bool) -> Mat:
    """PᵀAP. Only an option picks the way that forms no AP, unless the user set it."""
    options, name = PETSc.Options(), "matptap_via"
    if not saves_memory or options.hasName(name):
        return matrix.ptap(prolongation)
    options.setValue(name, "allatonce")
    try:
        return matrix.ptap(prolongation)
    finally:
        options.delValue(name)


class Halo:
    """Fetches values at the ghosts: the vertices of other ranks that our rows name."""

    def __init__(self, team: Team, rows: int, ghosts: NDArray[Any]) -> None:
        self.own = team.vector(rows)
        self.scatter, self.far = team.gather(self.own, ghosts)

    def fetch(self, values: ArrayLike) -> Floats:
        self.own.array[:] = values
        self.scatter.scatter(self.own, self.far)
        return np.array(self.far.array_r)

    def tally(self, ghosts: NDArray[Any]) -> Floats:
        """For each of our vertices, the number of ranks that list it in `ghosts`."""
        self.own.set(0)
        self.far.set(0)
        self.far.array[ghosts] = 1
        self.scatter.scatter(self.far, self.own, addv=True, mode=True)
        return np.array(self.own.array_r)

    def release(self) -> None:
        for made in (self.scatter, self.far, self.own):
            made.destroy()


class Shift:
    """Hands entries to other ranks, in the same global order."""

    def __init__(self, team: Team, count: int, new_count: int) -> None:
        self.old, self.new = team.vector(count), team.vector(new_count)
        first = self.new.getOwnershipRange()[0]
        ours = PETSc.IS().createStride(new_count, first, 1, team.comm)
        self.scatter = team.keep(PETSc.Scatter().create(self.old, ours, self.new, ours))
        ours.destroy()

    def move(self, values: ArrayLike) -> Floats:
        self.old.array[:] = values
        self.scatter.scatter(self.old, self.new)
        return np.array(self.new.array_r)

    def release(self) -> None:
        for made in (self.scatter, self.new, self.old):
            made.destroy()
