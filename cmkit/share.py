"""This process's share of the machine: what its control groups, Slurm and the user's environment allow."""

import math
import os
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from cmkit.errors import InputError


class Share(NamedTuple):
    """Infinite where nothing limits it."""

    cores: float
    memory_bytes: float


def _text(folder: str, name: str) -> str:
    try:
        with open(f"{folder}/{name}", "rb", buffering=0) as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""


def _amounts(text: str) -> list[float]:
    """Control groups write "max" or -1 for no limit."""
    return [int(word) if word.isdecimal() and int(word) else math.inf for word in text.split()] or [math.inf]


def _parts(path: str) -> list[str]:
    return [part for part in path.split("/") if part]


def _groups(proc: str, controller: str) -> Iterator[str]:
    """The folders of this process's group and of those above it, in versions 1 and 2 of control groups."""
    lines = (line.split(":", 2) for line in _text(proc, "cgroup").splitlines())
    own = {name: _parts(path) for _, names, path in lines for name in names.split(",")}
    for line in _text(proc, "mountinfo").splitlines():
        if " - cgroup" not in line:
            continue
        mount, filesystem = (part.split() for part in line.split(" - ", 1))
        name = "" if filesystem[0] == "cgroup2" else controller
        if name in own and (not name or name in filesystem[-1].split(",")):
            # A container may see only its own part of the tree, and under another name.
            root = _parts(mount[3])
            below = own[name][len(root) :] if own[name][: len(root)] == root else []
            yield from ("/".join([mount[4], *below[:depth]]) for depth in range(len(below) + 1))


def _cores_of(group: str) -> float:
    names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    amounts = _amounts(" ".join(_text(group, name) for name in names))
    return amounts[0] / amounts[1] if len(amounts) == 2 and math.isfinite(amounts[1]) else math.inf


@cache
def of_control_groups(proc: str = "/proc/self") -> Share:
    """What Docker, Kubernetes, systemd and most batch systems enforce."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    sizes = [_amounts(_text(group, name))[0] for group in _groups(proc, "memory") for name in names]
    return Share(min(map(_cores_of, _groups(proc, "cpu")), default=math.inf), min(sizes, default=math.inf))


def _of_slurm() -> Share:
    cores, per_node, per_core = (
        _amounts(os.environ.get(f"SLURM_{name}", ""))[0] for name in ("CPUS_PER_TASK", "MEM_PER_NODE", "MEM_PER_CPU")
    )
    return Share(cores, min(per_node, per_core * cores) * 2**20)


def memory_bytes() -> float:
    return min(of_control_groups().memory_bytes, _of_slurm().memory_bytes)


def cores() -> int:
    """The threads that may run at once. Part of a core counts as a whole one."""
    asked = os.environ.get("INFERNAL_NCPU", "").strip()
    if asked and not asked.isdecimal():
        raise InputError(f"INFERNAL_NCPU is {asked!r}, which is no number of threads.", "Correct it, or unset it.")
    present = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(math.ceil(min(present, int(asked or present), of_control_groups().cores, _of_slurm().cores)), 1)
