"""The memory of the machine, and the limits that Linux's control groups set."""

import ctypes
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def cpu_quota(root: Path = Path("/")) -> float:
    """In cores, or infinite."""
    quotas = [math.inf]
    for folder in _groups("cpu", root):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError, ZeroDivisionError):
                text = " ".join((folder / file).read_text("ascii") for file in files)
                quota, period = map(int, text.split())  # no limit is "max", or -1
                quotas.append(quota / period if quota > 0 else math.inf)
    return min(quotas)


def usable_memory(root: Path = Path("/")) -> float:
    """In bytes: the machine's memory, or the container's limit if that is less."""
    limits = [math.inf]
    with suppress(ValueError, OSError):
        limits.append(_physical_memory())
    for folder in _groups("memory", root):
        for file in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # no limit is "max"
                limits.append(int((folder / file).read_bytes()))
    return min(limit for limit in limits if limit > 0)


def _physical_memory() -> int:
    if sys.platform == "win32":
        # A MEMORYSTATUSEX is eight words. It begins with its size, and then the total.
        status = (ctypes.c_uint64 * 8)(64)
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return int(status[1])
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's group and of those above it, which all bind.

    The list of mounts says where they are. A mount's name need not spell its
    controllers as the process's own listing does.
    """
    with suppress(OSError, ValueError):
        groups: dict[str, PurePosixPath] = {}  # version 2 has one, listed under ""
        for line in _lines(root / "proc/self/cgroup"):
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), PurePosixPath(group))
        for line in _lines(root / "proc/self/mountinfo"):
            _, _, _, top, place, *_, kind, _, options = map(_unescaped, line.split(" "))
            is_own = kind == "cgroup" and controller in options.split(",")
            own = groups.get(controller if is_own else "")
            if own and (is_own or kind == "cgroup2"):
                # A container may see its own group mounted as the top.
                below = own.relative_to(top if own.is_relative_to(top) else own)
                for each in (below, *below.parents):
                    yield root / place.lstrip("/") / each


def _lines(path: Path) -> list[str]:
    """Split as bytes, since a name may hold what Unicode counts as a line's end."""
    return [os.fsdecode(line) for line in path.read_bytes().split(b"\n") if line]


def _unescaped(field: str) -> str:
    """The list of mounts writes a space in a name as its octal code."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)
