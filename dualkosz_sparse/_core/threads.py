"""The one place that decides how many threads a kernel gets."""

import math
import operator
import os
from contextlib import suppress
from pathlib import Path

from .._ext.core import thread_pool

MOST_THREADS = 2**16  # kernels take a C int, and cap it at their chunks


def cpu_quota(root: Path = Path("/")) -> int:
    """In whole cores: the tightest in this process's control groups and those above."""
    quotas = [float(MOST_THREADS)]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers == "" or "cpu" in controllers.split(","):
                group, top = Path(name.lstrip("/")), root / "sys/fs/cgroup"
                for each in (group, *group.parents):
                    quotas.append(_quota_of(top / controllers / each))
    return max(1, math.ceil(min(quotas)))


def _quota_of(folder: Path) -> float:
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no limit is "max", or -1
            text = " ".join((folder / file).read_text() for file in files)
            quota, period = map(int, text.split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf


def _limit_from_environment() -> int | None:
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return (int(setting) or None) if setting.isdecimal() else None


_QUOTA = cpu_quota()
_limit = _limit_from_environment()  # threadpoolctl may change it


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
        return min(_limit or MOST_THREADS, _cores())
    if workers < 0:
        return max(1, _cores() + 1 + workers)
    return min(workers, MOST_THREADS)


with suppress(ImportError):
    from threadpoolctl import LibController, register

    class _Controller(LibController):
        """Programs limit compiled loops like ours under the name of OpenMP."""

        user_api, internal_api = "openmp", "dualkosz"
        filename_prefixes = (Path(thread_pool.__file__).name.lower(),)

        def get_num_threads(self) -> int:
            return _limit or _cores()

        def set_num_threads(self, num_threads: int) -> None:
            global _limit
            _limit = max(1, num_threads)

        def get_version(self) -> None:
            return None

    register(_Controller)
