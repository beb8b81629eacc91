"""Estimates a run's memory, and refuses a grid that cannot fit before any of it is allocated."""

from __future__ import annotations

import resource
import socket
from contextlib import suppress
from pathlib import Path

import psutil

from sgdg_mpi.config import Problem
from sgdg_mpi.grid.regular import count_elements, level_sum
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.adaptivity import first_space
from sgdg_mpi.solver.selection import time_scheme

INTERPRETER_BYTES = 200 << 20  # Python with NumPy, Numba, h5py and MPI


def index_bytes(problem: Problem, elements: int, ranks: int) -> int:
    """The bytes of a rank's indices and tables.

    Every rank lists all elements and their fibres, and holds the traversals of its own.
    """
    dimensions = len(problem.axes)
    tables = (problem.grid.degree + 1) ** 2 * 200 * dimensions << max(problem.grid.max_levels)
    return elements * (48 + 36 * dimensions) + elements * 80 * dimensions // ranks + tables


def memory_estimate(problem: Problem, ranks: int) -> int:
    """Roughly the bytes that each rank needs. This is quick for a grid of any size."""
    grid = problem.grid
    size = int((grid.degree + 1) ** len(problem.axes))
    elements = count_elements(grid.max_levels, level_sum(grid))
    if grid.adapt:
        elements = len(first_space(problem))
    vectors = time_scheme(problem).registers * len(problem.species)
    is_split, given = problem.time.scheme == "split", problem.external_magnetic_field.values()
    turns = sum(name[0] == "B" for name in problem.field_components)
    if is_split and any(each.names - {"t"} for each in given):
        turns = len(given)
    is_given = is_split and (problem.external_field or problem.potential or turns)
    if (problem.field != "none" or is_given) and problem.positions > 1:
        vectors += ((1 + turns) << problem.positions) + problem.positions
    elif problem.model == "vlasov" or any(a.names for a in problem.velocity.values()):
        vectors += 2
    vectors += len(problem.species) * 8 * bool(problem.diffusion)
    kinds = [species.collisions.kind for species in problem.species if species.collisions]
    vectors += (3 + (1 << problem.positions)) * (kinds.count("bgk") + 3 * kinds.count("dougherty"))
    state = 8 * vectors * size * -(-elements // ranks)
    return INTERPRETER_BYTES + state + (0 if grid.adapt else index_bytes(problem, elements, ranks))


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
