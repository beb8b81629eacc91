"""Moves elements between ranks when the space or its partition changes.

The solver calls `migrate` for each species. Every rank knows both partitions, so one Alltoallv of
the coefficients suffices: no indices are sent.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.persistent import Message, message
from sgdg_mpi.parallel.partition import Partition


def migrate(
    comm: Communicator,
    old: Partition,
    new: Partition,
    places: Integers,
    source: Floats,
    target: Floats,
) -> None:
    """Copy coefficients from the `old` partition to the `new` one. Collective.

    Args:
        places: For each element of the old space, its index in the new space, or -1 to drop it.
        source: This rank's coefficients in the old partition, with a row for each element.
        target: This rank's coefficients in the new partition, in the same form. The rows of
            elements that the old space lacks are left as they are.
    """
    surviving = np.flatnonzero(places >= 0)
    sender = old.owners[surviving]
    receiver = new.owners[places[surviving]]
    # Each element's row in this rank's arrays. A row is valid only where this rank is the owner.
    source_rows = (np.cumsum(old.owners == comm.rank) - 1)[surviving]
    target_rows = (np.cumsum(new.owners == comm.rank) - 1)[places[surviving]]
    staying = (sender == comm.rank) & (receiver == comm.rank)
    target[target_rows[staying]] = source[source_rows[staying]]
    if np.array_equal(sender, receiver):
        return

    # Both ends order the rows by peer, and then by their index in the old space.
    leaving = np.flatnonzero((sender == comm.rank) & ~staying)
    leaving = leaving[np.argsort(receiver[leaving], kind="stable")]
    arriving = np.flatnonzero((receiver == comm.rank) & ~staying)
    arriving = arriving[np.argsort(sender[arriving], kind="stable")]

    def rows_for(peers: Integers, buffer: Floats) -> Message:
        return message(buffer, np.bincount(peers, minlength=comm.size) * source.shape[1])

    inbox = np.empty((len(arriving), source.shape[1]))
    outgoing = rows_for(receiver[leaving], source[source_rows[leaving]])
    comm.alltoall(outgoing, rows_for(sender[arriving], inbox))
    target[target_rows[arriving]] = inbox
