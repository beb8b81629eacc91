"""The grid's shadow on its position axes, and which ranks have which of its elements.

A function of position, such as a density or a field, is spread over the ranks in three ways:

    own   by the owners of the elements at level 0 in velocity, which is where moments arise
    kept  evenly, each element on one rank, which is where they are worked on
    used  wherever a rank's part of the state meets them: at its positions, and their ancestors

In two cases rank 0 keeps them, and every rank uses them whole. With one position axis they are
small, and a product needs all of one. And a few ranks would gain less than another exchange costs.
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

_WORTH_A_KEEPER = 2048  # numbers to send out, in each function: fewer cost less than a message


class PositionGrid:
    """One rank's view of the shadow, `space`, on the leading `positions` axes.

    `owners` and `keepers` are ranks, by element. `own`, `kept` and `used` are this rank's places in
    `space`, and `roots` the places of its `own` in the whole grid. Building it does not
    communicate, and its methods are collective.
    """

    def __init__(self, partition: Partition, comm: Communicator, positions: int) -> None:
        self._partition, self._comm, nodes = partition, comm, partition.space.nodes
        roots = np.flatnonzero(~nodes[:, positions:].any(axis=1))
        self.space = Space.of(partition.space.degree, nodes[roots, :positions])
        self.producers = partition.owners[
            roots
        ]  # both spaces have these elements in the same order
        self.produced = np.flatnonzero(self.producers == comm.rank)
        self.roots = roots[self.produced]
        self.is_whole = positions == 1 or comm.size <= FEW_RANKS

    @cached_property
    def velocity_levels(self) -> Integers:
        """The whole grid's finest level over each element, along each of the other axes."""
        nodes, count = self._partition.space.nodes, self.space.dimensions
        on_axes = nodes[np.count_nonzero(nodes[:, count:], axis=1) == 1]
        finest = np.zeros((len(self.space), nodes.shape[1] - count), dtype=np.int64)
        np.maximum.at(finest, self.space.find(on_axes[:, :count]), level_of(on_axes[:, count:]))
        return finest

    @cached_property
    def _users(self) -> IndexMap:
        """Every rank uses element 0 at least, so that none has an empty space."""
        partition, ranks = self._partition, self._comm.size
        places = self.space.find(partition.space.nodes[:, : self.space.dimensions])
        pairs = new = unique_keys(np.append(places * ranks + partition.owners, np.arange(ranks)))
        while len(new):
            parents = self.space.parents[:, new // ranks].astype(np.int64)
            new = unique_keys(parents * ranks + new % ranks)
            new = new[~among(new, pairs)]
            pairs = np.append(pairs, new)
        return IndexMap(*np.divmod(np.sort(pairs), ranks))

    @cached_property
    def owners(self) -> Integers:
        """Runs of elements with equally many users, at ranks spaced evenly over the nodes."""
        if self.is_whole:
            return np.zeros(len(self.space), dtype=np.int64)
        users, ranks = np.bincount(self._users.elements), self._comm.size
        total = int(users.sum())
        count = min(max(total * self.space.element_size // _WORTH_A_KEEPER, 1), ranks)
        return np.asarray((users.cumsum() - users) * count // total * ranks // count)

    @cached_property
    def owned(self) -> Integers:
        return np.flatnonzero(self.owners == self._comm.rank)

    @cached_property
    def ghosted(self) -> Integers:
        return np.arange(len(self.space)) if self.is_whole else self._users.of(self._comm.rank)

    @cached_property
    def part(self) -> Space:
        """The space of the `used` elements, which holds their parents."""
        return self.space if self.is_whole else self.space.part(self.ghosted)

    def scatter(self, index_map: IndexMap) -> Scatter:
        """The exchanges between the keepers and any `index_map`. This does not communicate."""
        return Scatter(self._comm, self.owners, index_map)

    @cached_property
    def _with_owners(self) -> Scatter:
        return self.scatter(IndexMap.by(self.producers))

    @cached_property
    def _with_users(self) -> Scatter:
        return self.scatter(self._users)

    def collect(self, produced: Floats) -> Floats:
        """Functions on the `kept` elements, from those on the `own` ones."""
        return self._with_owners.back(produced)

    def share(self, owned: Floats) -> Floats:
        """Functions on the `used` elements, from those on the `kept` ones."""
        return self.start_sharing(owned)()

    def start_sharing(self, owned: Floats) -> Callable[[], Floats]:
        """Start `share`, and give the function that waits for its result."""
        if self._comm.size == 1:
            return lambda: owned
        if not self.is_whole:
            return self._with_users.start(owned, back=False)
        ghosted = (
            np.empty((len(owned), len(self.space), owned.shape[2])) if self._comm.rank else owned
        )
        request = self._comm.start_broadcast(ghosted)

        def finish() -> Floats:
            self._comm.wait(request)
            return ghosted

        return finish

    def whole(self, owned: Floats) -> Floats:
        """Functions on all of `space`, from those on the `kept` elements."""
        if self._comm.size == 1:
            return owned
        padded = np.zeros((len(owned), len(self.space), owned.shape[2]))
        padded[:, self.owned] = owned
        return self._comm.sum(padded)
