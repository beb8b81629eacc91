"""Estimates a run's memory, and refuses a grid that cannot fit before any of it is allocated.

`Job` calls `check_memory`, and `sgdg-mpi plan` uses the estimates. A rank needs the sum of
`INTERPRETER_BYTES`, `index_bytes`, and `element_bytes` for each element that it owns.
"""

from __future__ import annotations

import resource
import socket
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from sgdg_mpi.config import Problem
from sgdg_mpi.errors import InputError
from sgdg_mpi.grid.regular import count_elements, level_sum
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.adaptivity import first_space
from sgdg_mpi.solver.selection import time_scheme
from sgdg_mpi.terms.equations import Equations

INTERPRETER_BYTES = 200 << 20  # Python with NumPy, Numba, h5py and MPI
_BYTES_PER_PATCH = 100  # in the table of patches
# Bounds on the peak memory of an adaptive run, which holds two grids while it moves between them.
_ADAPTIVE_BYTES_PER_COEFFICIENT = 300
_ADAPTIVE_BYTES_PER_ELEMENT = 2000
_LEAST_BUDGET = 1 << 16  # coefficients, which take little beside the interpreter


class TooLargeError(InputError):
    """A grid does not fit in the memory."""


def index_bytes(problem: Problem, elements: int, ranks: int) -> int:
    """Estimate the bytes of a rank's indices and tables, for a grid with this many `elements`.

    A rank lists all elements of its own patches and of those beside them, with their fibres. It
    holds the traversals of the fibres for its own elements only. The tables of 1D operators grow
    with the cells of the finest axis.
    """
    grid = problem.grid
    dimensions = len(problem.axes)
    patches = grid.patch_count
    # The rank's own patches stand in two lists, and their neighbours in one.
    own = -(-patches // ranks)  # rounded up
    beside = min(2 * sum(count > 1 for count in grid.patches) * own, patches - own)
    listed = elements * (own + (own + beside) * (beside > 0)) // patches
    lists = listed * (48 + 36 * dimensions) + _BYTES_PER_PATCH * patches
    traversals = elements * 80 * dimensions // ranks
    tables = (grid.degree + 1) ** 2 * 200 * dimensions * max(grid.cells)
    return lists + traversals + tables


def element_bytes(equations: Equations) -> int:
    """Return the bytes that a rank's vectors take for each of its elements.

    A *vector* has p^d doubles for each element. The time scheme holds `registers` vectors for each
    species, and the sweeps, the terms and the external forcing (`drivers`) hold some more.
    """
    problem = equations.problem
    vectors = time_scheme(problem).registers * len(problem.species) + equations.temporaries
    vectors += sum(term.stored_vectors for term in equations.all_terms)
    vectors += equations.drivers.stored_vectors
    return 8 * vectors * int((problem.grid.degree + 1) ** len(problem.axes))


def memory_estimate(problem: Problem, ranks: int, equations: Equations | None = None) -> int:
    """Estimate the bytes that each rank needs, for a grid of any size.

    A regular grid's elements are counted without building it. For an adaptive grid, the estimate
    is for the modest grid from which adaptation starts, and leaves out `index_bytes`.

    If the caller passes no `equations`, they are built from the problem.
    """
    grid = problem.grid
    elements = count_elements(grid.max_levels, level_sum(grid))
    if grid.adapt:
        elements = len(first_space(problem))
    elements *= grid.patch_count
    elements_per_rank = -(-elements // ranks)  # rounded up
    state = element_bytes(equations or Equations(problem)) * elements_per_rank
    return INTERPRETER_BYTES + state + (0 if grid.adapt else index_bytes(problem, elements, ranks))


def memory_per_rank(comm: Communicator) -> int:
    """Return this rank's share of its machine's memory, in bytes. Collective."""
    ranks_on_machine = comm.allgather(socket.gethostname()).count(socket.gethostname())
    with comm.together():
        return machine_memory() // ranks_on_machine


def affordable_coefficients(problem: Problem, comm: Communicator, memory: int | None = None) -> int:
    """Return a number of coefficients up to which an adaptive grid is sure to fit. Collective.

    `memory` has the bytes that a rank may use, by default its `memory_per_rank`. The result is a
    power of 2, so that it seldom differs between two launches.
    """
    free = (memory or memory_per_rank(comm)) - INTERPRETER_BYTES
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space > 0:
        free = min(free, address_space - psutil.Process().memory_info().vms - INTERPRETER_BYTES)
    least_free = -float(comm.max(-free))
    # A rank holds its share of the coefficients, and lists all the elements of its patches.
    element_size = len(problem.species) * (problem.grid.degree + 1) ** len(problem.axes)
    listing = _ADAPTIVE_BYTES_PER_ELEMENT / element_size / min(comm.size, problem.grid.patch_count)
    count = least_free / (_ADAPTIVE_BYTES_PER_COEFFICIENT / comm.size + listing)
    return 1 << int(max(count, _LEAST_BUDGET)).bit_length() - 1


def check_memory(equations: Equations, memory: int | None = None) -> None:
    """Raise an `InputError` on all ranks if any machine is too small for its ranks.

    `memory` has the bytes that a rank may use, by default its `memory_per_rank`.
    """
    problem = equations.problem
    comm = equations.comm
    limit = memory or memory_per_rank(comm)
    with comm.together():
        needed = memory_estimate(problem, comm.size, equations)
        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space > 0:
            limit = min(limit, address_space)
        if needed > limit:
            plural = "s" if comm.size > 1 else ""
            remedy = "use more machines"
            if memory_estimate(problem, sys.maxsize, equations) > limit:
                # A rank lists all elements of its patch, however many ranks share that patch.
                remedy += " and more grid.patches, each of fewer levels"
            refusal = problem.refuse(
                "grid.level",
                f"this grid needs about {in_bytes(needed)} of memory per rank on {comm.size} "
                f"rank{plural}, and there is {in_bytes(limit)}: lower the level or "
                f"the degree, cap an axis with grid.max_level, or {remedy}",
            )
            raise TooLargeError(str(refusal))


def machine_memory(
    groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> int:
    """Return the machine's bytes of memory, or the lower limit that a control group sets.

    Containers and batch jobs set such limits. The file `groups` lists this process's control
    groups, which are mounted at `root`.
    """
    limits = [psutil.virtual_memory().total]
    for line in groups.read_text().splitlines() if groups.exists() else ():
        _, controllers, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controllers else "memory.max"  # cgroups 1 and 2
        for folder in (Path(group), *Path(group).parents):
            limit_file = root / controllers / folder.relative_to("/") / name
            with suppress(OSError, ValueError):  # no such file, or "max"
                limits.append(int(limit_file.read_text()))
    return min(limits)


def in_bytes(count: float) -> str:
    """Format a number of bytes with its unit, such as "1.5 GB"."""
    for unit in ("bytes", "kB", "MB", "GB", "TB", "PB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} EB"
