"""The position grid: the projection of the phase-space grid onto its position axes.

A function of position, such as a density or a field, lives on this grid. Each rank has three sets
of the grid's elements:

    produced  The elements whose phase-space element at level 0 in velocity is on this rank.
              Velocity moments arise there.
    owned     The elements that this rank works on. Each element has exactly one owner.
    ghosted   The elements of which this rank needs a copy: the positions of its phase-space
              elements, and all their ancestors.

Data flow from produced to owned (`collect`), and from owned to ghosted (`share`).

All three sets lie in the rank's own patches. A patch's elements are owned by ranks of its team, and
if no patch is shared, the three sets are the same and nothing moves.

In two cases a patch's leader owns the whole patch, and its team has a copy of all of it. With one
position axis, a function is small and a product needs the whole function. With only a few ranks,
distributing the patch would save less than the extra exchange costs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.grid.space import Space, among, encode, unique_keys
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.balancing.work import FEW_RANKS
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.scatter import IndexMap, Scatter

# An owner should have at least this many values of each function to send. With fewer, the overhead
# of a message would exceed the cost of its data.
_LEAST_VALUES_PER_OWNER = 2048


class PositionGrid:
    """One rank's view of the position grid on the leading `positions` axes.

    The constructor does not communicate. The methods are collective. They move several functions at
    once, such as the components of a field, in an array of shape (functions, elements,
    coefficients).

    Args:
        atlas: The phase-space grid.
        partition: The phase-space elements of this rank's patches.

    Attributes:
        space: The position grid of those patches.
        producers: The rank that produces each element of `space`.
        produced: The indices in `space` of the elements that this rank produces.
        roots: For each produced element, the index in `partition` of the element that has the same
            position nodes and level 0 along every velocity axis.
        is_whole: Whether there is one patch, which rank 0 owns and of which every rank has a copy.
    """

    def __init__(
        self, atlas: Atlas, partition: Partition, comm: Communicator, positions: int
    ) -> None:
        self._phase_atlas = atlas
        self._teams = atlas.teams
        self._partition = partition
        self._comm = comm
        phase_space = partition.space
        roots = np.flatnonzero(~phase_space.nodes[:, positions:].any(axis=1))
        patches = phase_space.patches[:positions]
        # Those phase-space elements come in the same order as their position elements.
        keys = encode(phase_space.nodes[roots, :positions], patches)
        levels = phase_space.levels_along(range(positions))
        self.space = Space(phase_space.degree, positions, keys, patches, levels)
        self.producers = partition.owners[roots]
        self.produced = np.flatnonzero(self.producers == comm.rank)
        self.roots = roots[self.produced]
        self._leaders_own = positions == 1 or partition.ranks <= FEW_RANKS
        self.is_whole = self._leaders_own and len(atlas.teams) == 1

    @cached_property
    def atlas(self) -> Atlas:
        """The position grid of all patches, with the `owners`. The first use is collective."""
        return self._atlas_with(lambda grid: grid.owners)

    @cached_property
    def producers_atlas(self) -> Atlas:
        """The same as `atlas`, with the `producers` in place of the owners."""
        return self._atlas_with(lambda grid: grid.producers)

    def _atlas_with(self, ranks_of: Callable[[PositionGrid], Integers]) -> Atlas:
        def of_patches(partition: Partition) -> Partition:
            grid = self
            if partition is not self._partition:
                grid = PositionGrid(self._phase_atlas, partition, self._comm, self.space.dimensions)
            return Partition(grid.space, ranks_of(grid), partition.ranks)

        return self._phase_atlas.derived(of_patches)

    @cached_property
    def led(self) -> Space:
        """The elements of the patches that this rank leads."""
        return self.space.part(np.flatnonzero(self._leaders == self._comm.rank))

    @cached_property
    def _leaders(self) -> Integers:
        return self._teams.first[self.space.patch_of]

    def on_leaders(self, owned: Floats) -> Floats:
        """Return a copy of functions on the `led` elements, given them on the `owned` elements."""
        return self._leader_scatter.out(owned).copy()

    @cached_property
    def _leader_scatter(self) -> Scatter:
        return self._scatter(IndexMap.by(self._leaders))

    @cached_property
    def velocity_levels(self) -> Integers:
        """The finest level of phase space over each element, (elements, velocity axes)."""
        nodes = self._partition.space.nodes
        count = self.space.dimensions
        # The space holds all parents, so the elements refined along one velocity axis suffice.
        on_axes = nodes[np.count_nonzero(nodes[:, count:], axis=1) == 1]
        finest = np.zeros((len(self.space), nodes.shape[1] - count), dtype=np.int64)
        np.maximum.at(finest, self.space.find(on_axes[:, :count]), level_of(on_axes[:, count:]))
        return finest

    @cached_property
    def _ghost_map(self) -> IndexMap:
        """The ghosted elements of all ranks. Each rank has the coarsest element of its patches."""
        partition = self._partition
        ranks = partition.ranks
        space = self.space
        # A copy of position element `index` on `rank` is encoded as index * ranks + rank.
        everywhere = np.arange(len(space)) if self._leaders_own else space.coarsest
        members, member_ranks = self._teams.members(space.patch_of[everywhere])
        pairs = everywhere[members] * ranks + member_ranks
        if not self._leaders_own:
            indices = space.find(partition.space.nodes[:, : space.dimensions])
            pairs = new = unique_keys(np.append(indices * ranks + partition.owners, pairs))
            while len(new):  # each pass adds one generation of ancestors
                parents = space.parents[:, new // ranks].astype(np.int64)
                new = unique_keys(parents * ranks + new % ranks)
                new = new[~among(new, pairs)]
                pairs = np.append(pairs, new)
        return IndexMap(*np.divmod(np.sort(pairs), ranks))

    @cached_property
    def owners(self) -> Integers:
        """The rank that owns each element.

        Each owner has a run of consecutive elements, with about equally many ghost copies to send.
        A patch's owners are spaced evenly over its team, and so over the nodes of a cluster.
        """
        patches = self.space.patch_of
        leaders = self._leaders
        if self._leaders_own or not self._teams.any_shared:
            return leaders
        team_sizes = self._teams.last[patches] - leaders + 1
        copies = np.bincount(self._ghost_map.elements)
        starts = self.space.coarsest
        lengths = np.diff(starts, append=len(copies))
        total = np.add.reduceat(copies, starts).repeat(lengths)
        before = copies.cumsum() - copies
        before -= before[starts].repeat(lengths)  # within the element's patch
        owner_count = total * self.space.element_size // _LEAST_VALUES_PER_OWNER
        owner_count = owner_count.clip(1, team_sizes)
        run = before * owner_count // total
        return np.asarray(leaders + run * team_sizes // owner_count)

    @cached_property
    def owned(self) -> Integers:
        """The indices in `space` of the elements that this rank owns."""
        return np.flatnonzero(self.owners == self._comm.rank)

    @cached_property
    def ghosted(self) -> Integers:
        """The indices in `space` of the elements of which this rank needs a copy."""
        if self.is_whole or self._comm.size == 1:
            return np.arange(len(self.space))
        return self._ghost_map.of(self._comm.rank)

    @cached_property
    def part(self) -> Space:
        """The space of the `ghosted` elements. It holds the parents of all its elements."""
        if len(self.ghosted) == len(self.space):
            return self.space
        part = self.space.part(self.ghosted)
        return replace(part, grid_levels=self.space.grid_levels)

    def _scatter(self, index_map: IndexMap) -> Scatter:
        """Return the `Scatter` between the owners and `index_map`, within this rank's patches."""
        is_idle = None if len(self._teams) == 1 else not self._teams.any_shared
        return Scatter(self._comm, self.owners, index_map, is_idle)

    @cached_property
    def _producer_scatter(self) -> Scatter:
        return self._scatter(IndexMap.by(self.producers))

    @cached_property
    def _ghost_scatter(self) -> Scatter:
        return self._scatter(self._ghost_map)

    def collect(self, produced: Floats) -> Floats:
        """Move functions from the `produced` elements to the `owned` elements."""
        return self._producer_scatter.back(produced)

    def to_producers(self, owned: Floats) -> Floats:
        """Copy functions from the `owned` elements to the `produced` elements."""
        return self._producer_scatter.out(owned)

    def sum_copies(self, ghosted: Floats) -> Floats:
        """Add up the ranks' functions on their `ghosted` elements, on the `owned` elements."""
        return ghosted if self._comm.size == 1 else self._ghost_scatter.back(ghosted)

    def share(self, owned: Floats) -> Floats:
        """Copy functions from the `owned` elements to the `ghosted` elements."""
        return self.start_sharing(owned)()

    def start_sharing(self, owned: Floats) -> Callable[[], Floats]:
        """Start `share`, and return a function that waits for its result."""
        if self._comm.size == 1:
            return lambda: owned
        if not self.is_whole:
            return self._ghost_scatter.start(owned, back=False)
        if self._comm.rank == 0:
            ghosted = owned
        else:
            ghosted = np.empty((len(owned), len(self.space), owned.shape[2]))
        request = self._comm.start_broadcast(ghosted)

        def finish() -> Floats:
            self._comm.wait(request)
            return ghosted

        return finish

    def whole(self, owned: Floats) -> Floats:
        """Copy functions from the `owned` elements to all of this rank's patches. Collective."""
        if self._leaders_own or not self._teams.any_shared:
            return self.share(owned)
        if len(self._teams) > 1:
            return self._team_scatter.out(owned)
        padded = np.zeros((len(owned), len(self.space), owned.shape[2]))
        padded[:, self.owned] = owned
        return self._comm.sum(padded)

    @cached_property
    def _team_scatter(self) -> Scatter:
        return self._scatter(IndexMap(*self._teams.members(self.space.patch_of)))
