"""The default threads and memory, in containers and batch jobs."""

import math
import os

import pytest

from cmkit import limits, share
from cmkit.errors import InputError
from cmkit.parallel import thread_count
from cmkit.searching.settings import SearchSettings

VERSION_2 = "30 23 0:26 {root} {folder} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
VERSION_1 = (
    "33 32 0:30 {root} {folder}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "34 32 0:31 {root} {folder}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {root} {folder}/memory rw - cgroup cgroup rw,memory\n"
)
OLD_DOCKER = {
    "cpu,cpuacct/cpu.cfs_quota_us": "250000",
    "cpu,cpuacct/cpu.cfs_period_us": "100000",
    "memory/memory.limit_in_bytes": "1000",
}
SYSTEMS = {
    "docker": ("0::/", VERSION_2, "/", {"cpu.max": "150000 100000", "memory.max": "2000"}, (1.5, 2000)),
    "no limits": ("0::/", VERSION_2, "/", {"cpu.max": "max 100000", "memory.max": "max"}, (math.inf, math.inf)),
    "a limit on the job and not its step": (
        "0::/job:7/step",
        VERSION_2,
        "/",
        {"job:7/memory.max": "3000", "job:7/step/memory.max": "max", "job:7/step/cpu.max": "400000 100000"},
        (4, 3000),
    ),
    "version 1, seen from inside": ("4:memory:/d/1\n2:cpu,cpuacct:/d/1", VERSION_1, "/d/1", OLD_DOCKER, (2.5, 1000)),
    "version 1 without a quota": (
        "4:memory:/\n2:cpu,cpuacct:/",
        VERSION_1,
        "/",
        OLD_DOCKER | {"cpu,cpuacct/cpu.cfs_quota_us": "-1"},
        (math.inf, 1000),
    ),
    "no control groups": ("", "", "/", {}, (math.inf, math.inf)),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_limits_of_control_groups(system, tmp_path):
    groups, mounts, root, files, expected = SYSTEMS[system]
    (tmp_path / "cgroup").write_text(groups)
    (tmp_path / "mountinfo").write_text(
        "22 1 8:1 / / rw - ext4 /dev/sda rw\n" + mounts.format(root=root, folder=tmp_path)
    )
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert share.of_control_groups(str(tmp_path)) == expected


@pytest.fixture
def machine(monkeypatch):
    """Set the limits and the environment of a machine with 64 cores."""

    def configure(cores=math.inf, memory_bytes=math.inf, **environment):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
        monkeypatch.setattr(share, "of_control_groups", lambda: share.Share(cores, memory_bytes))
        monkeypatch.setattr(os, "environ", environment)

    return configure


@pytest.mark.parametrize(
    ("setting", "threads"),
    [
        ({}, 64),
        ({"cores": 1.5}, 2),
        ({"cores": 0.1}, 1),
        ({"memory_bytes": 2e9}, 4),
        ({"memory_bytes": 3e8}, 1),
        ({"SLURM_CPUS_PER_TASK": "6"}, 6),
        ({"SLURM_CPUS_PER_TASK": "6", "SLURM_MEM_PER_CPU": "250"}, 3),
        ({"SLURM_MEM_PER_NODE": "0"}, 64),
        ({"SLURM_CPUS_PER_TASK": "6", "INFERNAL_NCPU": "3", "cores": 4}, 3),
        ({"INFERNAL_NCPU": "0"}, 1),
        ({"INFERNAL_NCPU": "100"}, 64),
        ({"INFERNAL_NCPU": ""}, 64),
    ],
    ids=str,
)
def test_the_default_threads_fit_the_share_and_cpu_overrides_it(setting, threads, machine):
    machine(**setting)
    assert (thread_count(None), thread_count(9)) == (threads, 9)


def test_a_bad_number_of_threads_is_an_error(machine):
    machine(INFERNAL_NCPU="four")
    with pytest.raises(InputError, match="INFERNAL_NCPU is 'four'"):
        thread_count(None)


def test_memory_fits_the_share(machine):
    machine()
    assert SearchSettings().matrix_mb == 512
    machine(memory_bytes=400e6)
    assert limits.memory_limit() == 400e6
    assert (SearchSettings().matrix_mb, SearchSettings(matrix_mb=0.5).matrix_mb) == (200, 0.5)
    with pytest.raises(InputError, match="there are 400 MB"):
        limits.check_memory(500e6, "folding")
