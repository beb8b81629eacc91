"""Moves functions of position between the ranks that keep their elements and those that hold them.

Each element has one *keeper*, and any number of *holders*. Copies go out to the holders, and what
comes back from them is summed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.transfer import Transfer


class IndexMap(NamedTuple):
    """Rank `ranks[i]` holds the element at the place `elements[i]`. The places do not descend."""

    elements: Integers
    ranks: Integers

    @classmethod
    def by(cls, ranks: Integers) -> IndexMap:
        """Each element in turn is held by one of `ranks`."""
        return cls(np.arange(len(ranks)), ranks)

    def of(self, rank: int) -> Integers:
        """The places of one rank's elements."""
        return self.elements.compress(self.ranks == rank)


class Scatter:
    """The exchanges between the `keepers`, one for each element, and a `index_map`. Collective.

    Functions have the shape (count, this rank's elements, size). A result may be its argument.
    """

    def __init__(self, comm: Communicator, keepers: Integers, index_map: IndexMap) -> None:
        self._comm = comm
        senders = keepers[index_map.elements]
        self._is_idle = np.array_equal(keepers, index_map.ranks) and np.array_equal(
            index_map.elements, np.arange(len(keepers))
        )
        if self._is_idle:
            return
        self._transfer = transfer = Transfer(comm, senders, index_map.ranks)
        kept, held = np.flatnonzero(keepers == comm.rank), index_map.of(comm.rank)
        self._sides = (
            _Side(len(kept), kept.searchsorted(index_map.elements[transfer.lent])),
            _Side(len(held), held.searchsorted(index_map.elements[transfer.borrowed])),
        )
        self._channels: dict[tuple[int, int, bool], _Channel] = {}

    def out(self, kept: Floats) -> Floats:
        """The functions on this rank's held elements, from those on its kept ones."""
        return self.start(kept, back=False)()

    def back(self, held: Floats) -> Floats:
        """The sums of the holders' functions, on this rank's kept elements."""
        return self.start(held, back=True)()

    def start(self, functions: Floats, back: bool) -> Callable[[], Floats]:
        """Start `out` or `back`, and give the function that waits for its result."""
        if self._is_idle:
            return lambda: functions
        key = len(functions), functions.shape[2], back
        if key not in self._channels:
            self._channels[key] = _Channel(self._comm, self._transfer, self._sides, *key)
        return self._channels[key].start(functions)


class _Side(NamedTuple):
    """A rank's number of `elements`, and which of them is in each row of a buffer."""

    elements: int
    rows: Integers

    def of(self, count: int) -> Integers:
        """The same rows for `count` functions, which are stored one after another."""
        return np.add.outer(self.rows, self.elements * np.arange(count)).ravel()


class _Channel:
    """One direction of a `Scatter`, with its buffers for `count` functions."""

    def __init__(
        self, comm: Communicator, transfer: Transfer, sides: tuple[_Side, _Side], count: int,
        size: int, back: bool,
    ) -> None:  # fmt: skip
        outbox, inbox = (np.empty((len(side.rows), count * size)) for side in sides)
        self._exchange = comm.persistent_exchange(*transfer.exchange(outbox, inbox, back))
        source, target = sides[::-1] if back else sides
        boxes = (inbox, outbox) if back else (outbox, inbox)
        self._sent, self._received = (box.reshape(-1, size) for box in boxes)
        self._taken, self._added = source.of(count), target.of(count)
        self._comm, self._shape = comm, (count, target.elements, size)
        self._add = specialise("add_rows")
        is_copy = (np.bincount(target.rows, minlength=target.elements) == 1).all()
        self._sources = self._added.argsort() if is_copy else None

    def start(self, functions: Floats) -> Callable[[], Floats]:
        size = self._shape[2]
        functions.reshape(-1, size).take(self._taken, axis=0, out=self._sent, mode="clip")
        request = self._comm.start(self._exchange)

        def finish() -> Floats:
            self._comm.wait(request)
            if self._sources is not None:
                return self._received.take(self._sources, axis=0).reshape(self._shape)
            result = np.zeros(self._shape)
            self._add(result.reshape(-1, size), self._added, self._received)
            return result

        return finish
