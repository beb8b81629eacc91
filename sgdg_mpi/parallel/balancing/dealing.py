"""Deals a grid to the ranks in two steps: patches to teams, and then elements within each team.

`parallel.teams` does the first step, by the patches' costs, and `balancing.balance` the second. The
result is an `Atlas`. The second step uses floating-point costs, so two ranks could get different
results. One rank therefore divides each patch, and sends the owners to the others.

`work_of` returns the cost model of a space. `comm` has the processes that make the call, and
`ranks` is the number of ranks to deal to. In a run, `ranks` is `comm.size`. The command
`sgdg-mpi plan` has a single process, and deals to any number of ranks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.balancing.balance import balanced
from sgdg_mpi.parallel.balancing.work import Work
from sgdg_mpi.parallel.mpi.agreement import agreed
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.teams import Teams

WorkOf = Callable[[Space], Work]


def deal_copies(
    patch: Space, patches: tuple[int, ...], ranks: int, work_of: WorkOf | None, comm: Communicator
) -> Atlas:
    """Deal a regular grid, in which every patch is a copy of `patch`. Collective.

    `patches` is the number of patches along each axis. Without `work_of`, a shared patch is cut
    into equal runs of elements, which is quick.
    """
    teams = Teams.dealt(patches, ranks)
    _, firsts, kind = np.unique(teams.kinds, return_index=True, return_inverse=True)
    space = patch if len(teams) == 1 else patch.tiled(patches, np.sort(firsts))
    owners = _agreed_owners(space, teams, work_of, comm)
    return Atlas.of(teams, Partition(space, owners, ranks), models=firsts[kind])


def deal(grid: Atlas, ranks: int, work_of: WorkOf | None, comm: Communicator) -> Atlas:
    """Deal any grid anew, whatever its present teams and owners. Collective."""
    count = len(grid.teams)
    if grid.is_regular:
        return deal_copies(grid.known.space.first_patch(), grid.teams.shape, ranks, work_of, comm)
    if grid.comm is None:
        space = grid.whole().space
        teams = Teams.dealt(space.patches, ranks, _costs(space, work_of) if count > 1 else None)
        return Atlas.of(teams, Partition(space, _agreed_owners(space, teams, work_of, comm), ranks))
    led = grid.view(np.flatnonzero(grid.teams.first == comm.rank)).space
    costs = comm.sum(_costs(led, work_of)).astype(np.int64)
    teams = Teams.dealt(led.patches, ranks, costs)
    # Each new leader deals its patches, and the rest of each team then asks it for the result.
    led = grid.view(np.flatnonzero(teams.first == comm.rank)).space
    with comm.together():
        dealt = Partition(led, _owners(led, teams, work_of), ranks)
    among_leaders = replace(grid, teams=teams, known=dealt, comm=comm)
    keys, owners = among_leaders.from_leaders(teams.patches_of(comm.listed_ranks))
    return Atlas.of(teams, Partition(led.with_keys(keys), owners, ranks), comm=comm)


def atlas_of(teams: Teams, own: Partition, comm: Communicator) -> Atlas:
    """Return the atlas of a grid whose owners are already chosen. Collective.

    `own` has the patches in whose teams this rank is.
    """
    is_distributed = len(teams) > 1 and comm.size > 1
    return Atlas.of(teams, own, comm=comm if is_distributed else None)


def imbalance(grid: Atlas, work_of: WorkOf, comm: Communicator) -> float:
    """Return the largest load of a rank divided by the mean load. Collective.

    In a run each rank counts its own load. `sgdg-mpi plan` counts all loads in one process.
    """
    if grid.teams.ranks == 1:
        return 1.0
    if comm.size == 1:
        all_loads = loads(grid, work_of)
        return float(all_loads.max() / all_loads.mean())
    partition = grid.view(grid.teams.patches_of(comm.listed_ranks))
    own = work_of(partition.space).loads(partition, comm.rank)[comm.rank]
    all_loads = comm.max(own * (np.arange(comm.size) == comm.rank))
    return float(all_loads.max() / all_loads.mean())


def loads(grid: Atlas, work_of: WorkOf) -> Floats:
    """Return the load of every rank, for an atlas that is not distributed."""
    return grid.sum_by_rank(lambda patch: work_of(patch.space).loads(patch))


def _costs(space: Space, work_of: WorkOf | None) -> Integers:
    """Return the cost of each patch of the box, or 0 if `space` lacks the patch."""
    costs = None
    if work_of and len(space):
        # `Teams.dealt` needs integers: count in sixteenths of a sweep, and keep each cost positive.
        costs = 1 + np.rint(16 * work_of(space).costs(Partition.even(space, ranks=1)))
    return np.bincount(space.patch_of, costs, space.patch_count).astype(np.int64)


def _agreed_owners(
    space: Space, teams: Teams, work_of: WorkOf | None, comm: Communicator
) -> Integers:
    """Return `_owners` of a space that all ranks know, as rank 0 finds them. Collective."""
    if not (work_of and teams.any_shared):
        return _owners(space, teams, work_of)
    return agreed(comm, lambda: _owners(space, teams, work_of))


def _owners(space: Space, teams: Teams, work_of: WorkOf | None) -> Integers:
    """Return the owner of each element of `space`, which holds whole patches."""
    owners = teams.first[space.patch_of]
    patches = space.patch_of[space.coarsest]
    for patch in patches[teams.is_shared[patches]].tolist():
        elements, (count,) = space.in_patches(np.array([patch]))
        if work_of is None:
            owners[elements] = teams.rank_at(space.patch_of[elements], np.arange(count), count)
            continue
        part = space if count == len(space) else space.part(elements)
        shares = teams.shares(patch)
        owners[elements] += balanced(part, len(shares), work_of(part), shares).owners
    # A leader stands for its patch by owning the coarsest element, however small its share is.
    owners[space.coarsest] = teams.first[patches]
    return owners
