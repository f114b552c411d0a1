"""The one place that decides how many threads a kernel gets."""

import operator
import os

from ._ext import openmp

_IMPORTING_PROCESS = os.getpid()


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
    cores = os.cpu_count() or 1
    if count == 0 or count < -cores:
        raise ValueError(
            f"workers must be positive, or from -1 to -{cores}, got {workers}"
        )
    return count


def thread_count(workers: int | None) -> int:
    """The number of threads to use now, for a checked `workers`."""
    # GNU OpenMP waits for ever on threads that a fork did not copy.
    if not openmp.ENABLED or os.getpid() != _IMPORTING_PROCESS:
        return 1
    if workers is None:
        return openmp.max_threads()
    if workers < 0:
        return max(1, (os.cpu_count() or 1) + 1 + workers)
    return min(workers, 2**16)  # kernels take a C int, and cap it at their chunks
