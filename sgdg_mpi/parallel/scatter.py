"""Scatters functions from the owners of their elements to the ranks that hold copies, and back.

Each element has one *owner*, and any number of *holders*. The forward scatter, `out`, copies the
owner's coefficients to every holder. The reverse scatter, `back`, sums the holders' coefficients
on the owner. `parallel.position_grid` and the field solvers move densities and fields in this way.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import unique_keys
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.transfer import Transfer


class IndexMap(NamedTuple):
    """A list of copies: rank `ranks[i]` holds the element with the index `elements[i]`.

    The list is sorted by element.
    """

    elements: Integers
    ranks: Integers

    @classmethod
    def by(cls, ranks: Integers) -> IndexMap:
        """Return the map in which element i has the single holder `ranks[i]`."""
        return cls(np.arange(len(ranks)), ranks)

    @classmethod
    def of_pairs(cls, elements: Integers, ranks: Integers, size: int) -> IndexMap:
        """Return the map of the distinct pairs (element, rank), on `size` ranks.

        The two arrays must broadcast to one shape.
        """
        return cls(*np.divmod(unique_keys(elements * size + ranks), size))

    def of(self, rank: int) -> Integers:
        """Return the indices of the elements that `rank` holds."""
        return self.elements.compress(self.ranks == rank)


class Scatter:
    """The exchanges between the owners of some elements and the holders of their copies.

    The constructor does not communicate, and the methods are collective. Functions have the shape
    (functions, this rank's elements, coefficients). If each element's only holder is its owner,
    nothing moves, and a method returns its argument without a copy.

    Args:
        owners: The rank that owns each element.
        index_map: The copies. It must have all those that this rank holds or owns.
        is_idle: Whether nothing moves on any rank. By default this is read off the other two
            arguments, which must then be the same on all ranks.
    """

    def __init__(
        self, comm: Communicator, owners: Integers, index_map: IndexMap, is_idle: bool | None = None
    ) -> None:
        self._comm = comm
        senders = owners[index_map.elements]
        if is_idle is None:
            is_each_once = np.array_equal(index_map.elements, np.arange(len(owners)))
            is_idle = is_each_once and np.array_equal(owners, index_map.ranks)
        self._is_idle = is_idle
        if self._is_idle:
            return
        self._transfer = transfer = Transfer(comm, senders, index_map.ranks, is_empty=False)
        owned = np.flatnonzero(owners == comm.rank)
        held = index_map.of(comm.rank)
        # `lent` and `borrowed` index the copies in `index_map`, in the order of the two buffers.
        owner_side = _Side(len(owned), owned.searchsorted(index_map.elements[transfer.lent]))
        holder_side = _Side(len(held), held.searchsorted(index_map.elements[transfer.borrowed]))
        self._sides = owner_side, holder_side
        # By the number of functions, the coefficients in an element, and the direction.
        self._channels: dict[tuple[int, int, bool], _Channel] = {}

    def out(self, owned: Floats) -> Floats:
        """Copy functions from the owned elements to the held elements."""
        return self.start(owned, back=False)()

    def back(self, held: Floats) -> Floats:
        """Return the sums of the holders' functions, on this rank's owned elements."""
        return self.start(held, back=True)()

    def start(self, functions: Floats, back: bool) -> Callable[[], Floats]:
        """Start `out` or `back`, and return a function that waits for its result."""
        if self._is_idle:
            return lambda: functions
        key = len(functions), functions.shape[2], back
        if key not in self._channels:
            self._channels[key] = _Channel(self._comm, self._transfer, self._sides, *key)
        return self._channels[key].start(functions)


class _Side(NamedTuple):
    """A rank's part in a scatter, either as an owner or as a holder.

    Attributes:
        elements: The number of elements that the rank owns, or holds.
        rows: The message buffer has one row for each copy. For each such row, this is the index of
            the copy's element among the elements that the rank owns, or holds.
    """

    elements: int
    rows: Integers

    def of(self, count: int) -> Integers:
        """Return the buffer's order, as indices into `count` functions stored one after another.

        Entry i * count + j is j * elements + rows[i]: the element of row i in function j.
        """
        return np.add.outer(self.rows, self.elements * np.arange(count)).ravel()


class _Channel:
    """One direction of a `Scatter`, with buffers for `count` functions of `size` coefficients."""

    def __init__(
        self, comm: Communicator, transfer: Transfer, sides: tuple[_Side, _Side], count: int,
        size: int, back: bool,
    ) -> None:  # fmt: skip
        self._comm = comm
        owner_buffer, holder_buffer = (np.empty((len(side.rows), count * size)) for side in sides)
        self._exchange = comm.persistent_exchange(
            *transfer.exchange(owner_buffer, holder_buffer, back)
        )
        source, target = sides[::-1] if back else sides
        buffers = (holder_buffer, owner_buffer) if back else (owner_buffer, holder_buffer)
        self._sent, self._received = (buffer.reshape(-1, size) for buffer in buffers)
        self._source_rows = source.of(count)
        self._target_rows = target.of(count)
        self._shape = (count, target.elements, size)
        self._add = specialise("add_rows")
        # If each element receives exactly one row, a permutation takes the place of the sum.
        is_copy = (np.bincount(target.rows, minlength=target.elements) == 1).all()
        self._permutation = self._target_rows.argsort() if is_copy else None

    def start(self, functions: Floats) -> Callable[[], Floats]:
        """Pack and send `functions`, and return a function that waits and unpacks the result."""
        size = self._shape[2]
        functions.reshape(-1, size).take(self._source_rows, axis=0, out=self._sent, mode="clip")
        request = self._comm.start(self._exchange)

        def finish() -> Floats:
            self._comm.wait(request)
            if self._permutation is not None:
                return self._received.take(self._permutation, axis=0).reshape(self._shape)
            result = np.zeros(self._shape)
            self._add(result.reshape(-1, size), self._target_rows, self._received)
            return result

        return finish
