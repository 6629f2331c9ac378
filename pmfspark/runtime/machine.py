"""The memory and cores that this process may use. In a container, the machine's own figures say nothing of that."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def usable_memory() -> int:
    """In bytes."""
    return int(min(psutil.virtual_memory().total, memory_limit()))


def memory_limit() -> float:
    """The bytes that the process's cgroups allow. Infinite without a limit."""
    limits = [math.inf]
    for group in _groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limits)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        in_version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match _numbers(group / "cpu.max") or in_version_1:
            case [quota, period] if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's cgroup and of all above it, since each one's limit holds.

    Some may not exist: a container often has its own group mounted as the root, under the host's name for it.
    """
    try:
        memberships = _MEMBERSHIP.read_text(errors="surrogateescape").splitlines()
    except OSError:  # only Linux has cgroups
        return
    for membership in memberships:
        _, controllers, name = membership.split(":", 2)
        is_version_2 = not controllers
        if is_version_2 or controller in controllers.split(","):
            root = _CGROUPS if is_version_2 else _CGROUPS / controller
            group = PurePosixPath(name.lstrip("/"))
            yield from (root / folder for folder in (group, *group.parents))


def _numbers(file: Path) -> list[int]:
    """Empty if the file is missing, or says `max`."""
    with suppress(OSError, ValueError):
        return [int(word) for word in file.read_text().split()]
    return []
