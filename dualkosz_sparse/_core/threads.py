"""The one place that decides how many threads a kernel gets."""

import operator
import os

from .._ext.core import machine

_IMPORTING_PROCESS = os.getpid()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _blas_threads() -> int:
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        setting = os.environ.get(name, "")
        if setting.isdecimal() and int(setting) > 0:
            return int(setting)
    return _cores()


def check_workers(workers: int | None) -> int | None:
    """Validate `workers`. Negative counts wrap around, as in `scipy.fft`."""
    if workers is None:
        return None
    try:
        count = operator.index(workers)
    except TypeError:
        raise TypeError(
            f"workers must be an integer or None, got {workers!r}"
        ) from None
    cores = _cores()
    if count == 0 or count < -cores:
        raise ValueError(
            f"workers must be positive, or from -1 to -{cores}, got {workers}"
        )
    return count


def thread_count(workers: int | None, beside_blas: bool = False) -> int:
    """The number of threads to use now, for a checked `workers`.

    `beside_blas` is for work between the steps of SciPy's solvers. BLAS's idle threads
    spin there, and sharing cores with them is slower than using one thread.
    """
    # GNU OpenMP waits for ever on threads that a fork did not copy.
    if not machine.OPENMP or os.getpid() != _IMPORTING_PROCESS:
        return 1
    if workers is None and beside_blas:
        return max(1, min(machine.max_threads(), _cores() + 1 - _blas_threads()))
    if workers is None:
        return machine.max_threads()
    if workers < 0:
        return max(1, _cores() + 1 + workers)
    return min(workers, 2**16)  # kernels take a C int, and cap it at their chunks
