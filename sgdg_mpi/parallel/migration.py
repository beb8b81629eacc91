"""Moves elements between ranks when the space or its partition changes.

The solver builds a `Migration` for each change, and calls it for each species. A rank looks up both
partitions on the patches that it leaves or enters, so one Alltoallv of the coefficients suffices:
no indices are sent.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import unique_keys
from sgdg_mpi.parallel.mpi.persistent import message
from sgdg_mpi.parallel.subdomain import Subdomain


class Migration:
    """The messages that copy coefficients from an `old` grid to a `new` one. Collective.

    Elements that the new grid lacks are dropped.

    Args:
        renamed: Maps the nodes of the old elements to those that they have in the new grid, within
            the same patches. By default an element keeps its nodes.
    """

    def __init__(
        self, old: Subdomain, new: Subdomain, renamed: Callable[[Integers], Integers] | None = None
    ) -> None:
        self._comm = comm = old.comm
        patches = unique_keys(np.append(old.patches, new.patches))
        before, after = old.atlas.view(patches), new.atlas.view(patches)
        keys = after.space.keys_of(renamed(before.space.nodes)) if renamed else before.space.keys
        places = after.space.find_keys(keys)
        surviving = np.flatnonzero(places >= 0)
        sender = before.owners[surviving]
        receiver = after.owners[places[surviving]]
        # Each element's row in this rank's arrays. A row is valid only where this rank is the
        # owner.
        source_rows = (np.cumsum(before.owners == comm.rank) - 1)[surviving]
        target_rows = (np.cumsum(after.owners == comm.rank) - 1)[places[surviving]]
        stays = (sender == comm.rank) & (receiver == comm.rank)
        self._staying = source_rows[stays], target_rows[stays]
        self._is_local = len(new.atlas.teams) == 1 and np.array_equal(sender, receiver)
        # Both ends order the rows by peer, and then by their keys in the old grid.
        leaving = np.flatnonzero((sender == comm.rank) & ~stays)
        leaving = leaving[np.argsort(receiver[leaving], kind="stable")]
        arriving = np.flatnonzero((receiver == comm.rank) & ~stays)
        arriving = arriving[np.argsort(sender[arriving], kind="stable")]
        self._leaving = source_rows[leaving], np.bincount(receiver[leaving], minlength=comm.size)
        self._arriving = target_rows[arriving], np.bincount(sender[arriving], minlength=comm.size)

    def __call__(self, source: Floats, target: Floats) -> None:
        """Copy this rank's old coefficients, with a row for each element, to its new ones.

        The rows of `target` whose elements the old grid lacks are left as they are.
        """
        source_rows, target_rows = self._staying
        target[target_rows] = source[source_rows]
        if self._is_local or self._comm.size == 1:
            return
        width = source.shape[1]
        source_rows, sent = self._leaving
        target_rows, received = self._arriving
        inbox = np.empty((len(target_rows), width))
        outgoing = message(source[source_rows], sent * width)
        self._comm.alltoall(outgoing, message(inbox, received * width))
        target[target_rows] = inbox
