"""The one place that decides how many threads a kernel gets."""

import math
import operator
import os
import threading
from contextlib import suppress
from pathlib import Path

from .._ext.core import thread_pool
from .container import cpu_quota

MOST_THREADS = 2**16  # kernels take a C int, and cap it at their chunks


def _limit_from_environment() -> int | None:
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return (int(setting) or None) if setting.isdecimal() else None


class _Limit(threading.local):
    """As in OpenMP, threadpoolctl sets the limit of the calling thread alone."""

    threads = _limit_from_environment()


_QUOTA = max(1, math.ceil(min(cpu_quota(), MOST_THREADS)))
_limit = _Limit()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), _QUOTA)
    return os.cpu_count() or 1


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


def thread_count(workers: int | None) -> int:
    """The number of threads to use now, for a checked `workers`."""
    if workers is None:
        return min(_limit.threads or MOST_THREADS, _cores())
    if workers < 0:
        return max(1, _cores() + 1 + workers)
    return min(workers, MOST_THREADS)


# Importing threadpoolctl sets a variable, which `dualkosz run` must not pass on.
ENVIRONMENT_AT_IMPORT = set(os.environ)

with suppress(ImportError):
    from threadpoolctl import LibController, register

    class _Controller(LibController):
        """Programs limit compiled loops like ours under the name of OpenMP."""

        user_api, internal_api = "openmp", "dualkosz"
        filename_prefixes = (Path(thread_pool.__file__).name.lower(),)

        def get_num_threads(self) -> int:
            return _limit.threads or _cores()

        def set_num_threads(self, num_threads: int) -> None:
            _limit.threads = max(1, num_threads)

        def get_version(self) -> None:
            return None

    register(_Controller)
