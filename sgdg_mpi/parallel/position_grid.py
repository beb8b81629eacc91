"""The position grid: the projection of the phase-space grid onto its position axes.

A function of position, such as a density or a field, lives on this grid. Each rank has three sets
of the grid's elements:

    produced  The elements whose phase-space element at level 0 in velocity is on this rank.
              Velocity moments arise there.
    owned     The elements that this rank works on. Each element has exactly one owner.
    ghosted   The elements of which this rank needs a copy: the positions of its phase-space
              elements, and all their ancestors.

Data flow from produced to owned (`collect`), and from owned to ghosted (`share`).

In two cases rank 0 owns the whole grid, and every rank has a copy of all of it. With one position
axis, a function is small and a product needs the whole function. With only a few ranks,
distributing the grid would save less than the extra exchange costs.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import Space, among, level_of, unique_keys
from sgdg_mpi.parallel.balancing.work import FEW_RANKS
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.scatter import IndexMap, Scatter

# An owner should have at least this many values of each function to send. With fewer, the overhead
# of a message would exceed the cost of its data.
_LEAST_VALUES_PER_OWNER = 2048


class PositionGrid:
    """One rank's view of the position grid on the leading `positions` axes.

    The constructor does not communicate. `collect`, `share`, `start_sharing` and `whole` are
    collective. They move several functions at once, such as the components of a field, in an array
    of shape (functions, elements, coefficients).

    Attributes:
        space: The whole position grid.
        producers: The rank that produces each element of `space`.
        produced: The indices in `space` of the elements that this rank produces.
        roots: For each produced element, the index in the phase-space grid of the element that
            has the same position nodes and level 0 along every velocity axis.
        is_whole: Whether rank 0 owns all elements, and every rank has a copy of all of them.
    """

    def __init__(self, partition: Partition, comm: Communicator, positions: int) -> None:
        self._partition = partition
        self._comm = comm
        nodes = partition.space.nodes
        roots = np.flatnonzero(~nodes[:, positions:].any(axis=1))
        self.space = Space.of(partition.space.degree, nodes[roots, :positions])
        # Those phase-space elements come in the same order as their position elements.
        self.producers = partition.owners[roots]
        self.produced = np.flatnonzero(self.producers == comm.rank)
        self.roots = roots[self.produced]
        self.is_whole = positions == 1 or comm.size <= FEW_RANKS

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
        """The ghosted elements of all ranks. Each rank has element 0, so that no set is empty."""
        partition = self._partition
        ranks = self._comm.size
        indices = self.space.find(partition.space.nodes[:, : self.space.dimensions])
        # A copy of position element `index` on `rank` is encoded as index * ranks + rank. Each pass
        # adds one generation of ancestors.
        pairs = new = unique_keys(np.append(indices * ranks + partition.owners, np.arange(ranks)))
        while len(new):
            parents = self.space.parents[:, new // ranks].astype(np.int64)
            new = unique_keys(parents * ranks + new % ranks)
            new = new[~among(new, pairs)]
            pairs = np.append(pairs, new)
        return IndexMap(*np.divmod(np.sort(pairs), ranks))

    @cached_property
    def owners(self) -> Integers:
        """The rank that owns each element.

        Each owner has a run of consecutive elements, with about equally many ghost copies to send.
        The owners are spaced evenly over the ranks, and so over the nodes of a cluster.
        """
        if self.is_whole:
            return np.zeros(len(self.space), dtype=np.int64)
        ranks = self._comm.size
        copies = np.bincount(self._ghost_map.elements)
        total = int(copies.sum())
        owner_count = total * self.space.element_size // _LEAST_VALUES_PER_OWNER
        owner_count = min(max(owner_count, 1), ranks)
        run = (copies.cumsum() - copies) * owner_count // total
        return np.asarray(run * ranks // owner_count)

    @cached_property
    def owned(self) -> Integers:
        """The indices in `space` of the elements that this rank owns."""
        return np.flatnonzero(self.owners == self._comm.rank)

    @cached_property
    def ghosted(self) -> Integers:
        """The indices in `space` of the elements of which this rank needs a copy."""
        return np.arange(len(self.space)) if self.is_whole else self._ghost_map.of(self._comm.rank)

    @cached_property
    def part(self) -> Space:
        """The space of the `ghosted` elements. It holds the parents of all its elements."""
        return self.space if self.is_whole else self.space.part(self.ghosted)

    def scatter(self, index_map: IndexMap) -> Scatter:
        """Return the `Scatter` between the owners and `index_map`. This does not communicate."""
        return Scatter(self._comm, self.owners, index_map)

    @cached_property
    def _producer_scatter(self) -> Scatter:
        return self.scatter(IndexMap.by(self.producers))

    @cached_property
    def _ghost_scatter(self) -> Scatter:
        return self.scatter(self._ghost_map)

    def collect(self, produced: Floats) -> Floats:
        """Move functions from the `produced` elements to the `owned` elements."""
        return self._producer_scatter.back(produced)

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
        """Gather functions from the `owned` elements onto all of `space`, on every rank."""
        if self._comm.size == 1:
            return owned
        padded = np.zeros((len(owned), len(self.space), owned.shape[2]))
        padded[:, self.owned] = owned
        return self._comm.sum(padded)
