"""`DualKOSZ`: set up once, solve many times."""

import math
import operator
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from ._errors import (
    ConvergenceWarning,
    UnbalancedSupplyWarning,
    UnsupportedMatrixError,
    warn,
)
from ._info import SolveInfo
from ._input import as_matrix, floating_dtype, read_rows, read_vectors
from ._method import Method
from ._multilevel import Multilevel
from ._operators import SymmetricOperator
from ._refine import Limits, Outcome, Refinement
from ._system import GraphSystem
from ._threads import check_workers, thread_count
from ._types import Floats, Matrix, Seed

METHODS: dict[str, Callable[..., Method]] = {"multilevel": Multilevel}


class DualKOSZ:
    def __init__(
        self,
        A: Matrix,
        *,
        method: str = "multilevel",
        rng: Seed = 0,
        workers: int | None = None,
        **options: Any,
    ) -> None:
        started = time.perf_counter()
        self._method_name = method
        self._workers = check_workers(workers)
        threads = thread_count(self._workers)
        A = as_matrix(A)
        self._dtype = floating_dtype(A.dtype)
        self._system = GraphSystem(read_rows(A, threads), self._dtype == np.float32, threads)
        self._method = METHODS[method](self._system.graph, rng, threads, **options)
        self._setup_time = time.perf_counter() - started

    def solve(self, b, *, rtol=None, atol=0.0, maxiter=1000, full_output=False):
        threads = thread_count(self._workers)
        with self._method.workspace(threads) as workspace:
            return Refinement(self._system, workspace, Limits(rtol, atol, maxiter), threads).solve(b, None, 2e-16, None)

    def __repr__(self):
        return self._method.describe()
