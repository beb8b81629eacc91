"""Refuses a grid that cannot fit in memory, before any of it is allocated."""

from __future__ import annotations

import resource
import socket
from contextlib import suppress
from pathlib import Path

import psutil

from sgdg_mpi.config import Problem
from sgdg_mpi.parallel.communicator import Communicator
from sgdg_mpi.runner.plan import memory_estimate


def check_memory(problem: Problem, comm: Communicator) -> None:
    """Raise an `InputError` on all ranks if any machine is too small for its ranks."""
    neighbours = comm.allgather(socket.gethostname()).count(socket.gethostname())
    with comm.together():
        needed, limit = memory_estimate(problem, comm.size), machine_memory() // neighbours
        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limit = min(limit, address_space)
        if needed > limit:
            raise problem.refuse(
                "grid.level",
                f"this grid needs about {in_bytes(needed)} of memory per rank on {comm.size} "
                f"rank{'s' * (comm.size > 1)}, and there is {in_bytes(limit)}: lower the level or "
                "the degree, cap an axis with grid.max_level, or use more machines",
            )


def machine_memory(
    groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> int:
    """The machine's memory, or the part of it that a container or a batch job is held to."""
    limits = [psutil.virtual_memory().total]
    for line in groups.read_text().splitlines() if groups.exists() else ():
        _, controllers, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controllers else "memory.max"  # cgroups 1 and 2
        for folder in (Path(group), *Path(group).parents):
            with suppress(OSError, ValueError):
                limits.append(
                    int((root / controllers / folder.relative_to("/") / name).read_text())
                )
    return min(limits)


def in_bytes(count: float) -> str:
    """A size, with its unit."""
    for unit in ("bytes", "kB", "MB", "GB", "TB", "PB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} EB"
