"""A container's limits, read from trees of files laid out as Linux lays them out."""

import math
import os
import sys

import pytest

from dualkosz_sparse._core.container import cpu_quota, usable_memory

VERSION_2 = {
    "proc/self/cgroup": "0::/pod/job",
    "proc/self/mountinfo": "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
    "30 22 0:26 / /sys/fs/cgroup rw,nosuid shared:9 - cgroup2 cgroup2 rw,nsdelegate",
}
# The listing and the mount spell the controllers in different orders, and the container
# sees its own group as the top.
VERSION_1 = {
    "proc/self/cgroup": "5:memory:/docker/a1\n3:cpuacct,cpu:/docker/a1\n2:cpuset:/",
    "proc/self/mountinfo": "\n".join(
        f"3{k} 30 0:{k} /docker/a1 /sys/fs/cgroup/{name} ro - cgroup cgroup rw,{listed}"
        for k, (name, listed) in enumerate(
            [("cpu,cpuacct", "cpuacct,cpu"), ("memory", "memory"), ("cpuset", "cpuset")]
        )
    ),
}
QUOTA, PERIOD = "cpu,cpuacct/cpu.cfs_quota_us", "cpu,cpuacct/cpu.cfs_period_us"


def lay_out(root, system, limits):
    files = system | {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(os.fsencode(text + "\n"))
    return root


@pytest.mark.parametrize(
    ("system", "limits", "expected"),
    [
        (VERSION_2, {"pod/cpu.max": "250 100", "pod/job/cpu.max": "max 100"}, 2.5),
        (VERSION_2, {"cpu.max": "50 100", "other/cpu.max": "10 100"}, 0.5),
        (VERSION_2, {"cpu.max": "nonsense"}, math.inf),
        (VERSION_1, {QUOTA: "400", PERIOD: "100"}, 4),
        (VERSION_1, {QUOTA: "-1", PERIOD: "100"}, math.inf),
        ({}, {"cpu.max": "50 100"}, math.inf),
    ],
)
def test_the_quota_of_cores(tmp_path, system, limits, expected):
    assert cpu_quota(lay_out(tmp_path, system, limits)) == expected


@pytest.mark.parametrize(
    ("system", "limits", "expected"),
    [
        (VERSION_2, {"pod/memory.max": "5000", "pod/job/memory.max": "max"}, 5000),
        (VERSION_1, {"memory/memory.limit_in_bytes": "7000"}, 7000),
        (VERSION_1, {"memory/memory.limit_in_bytes": "9223372036854771712"}, None),
    ],
)
def test_the_limit_on_memory(tmp_path, system, limits, expected):
    machine = usable_memory(tmp_path)
    found = usable_memory(lay_out(tmp_path, system, limits))
    assert found == (expected or min(machine, 9223372036854771712))


def test_the_machines_memory_is_known_on_every_system(tmp_path):
    assert 2**28 < usable_memory(tmp_path) < 2**48


@pytest.mark.skipif(sys.platform != "linux", reason="names are bytes only there")
@pytest.mark.parametrize("name", ["Åre", "数据", "a\u2028b", "my disk", "\udcff"])
def test_no_name_of_a_mount_or_a_group_hides_the_limits(tmp_path, name):
    listed = name.replace(" ", r"\040")
    system = {
        "proc/self/cgroup": f"0::/{name}",
        "proc/self/mountinfo": f"22 1 8:1 / /media/{listed} rw - ext4 /dev/sda1 rw\n"
        f"30 22 0:26 / /sys/fs/cgroup/{listed} rw - cgroup2 cgroup2 rw",
    }
    limits = {f"{name}/{name}/cpu.max": "50 100", f"{name}/memory.max": "5000"}
    root = lay_out(tmp_path, system, limits)
    assert (cpu_quota(root), usable_memory(root)) == (0.5, 5000)
