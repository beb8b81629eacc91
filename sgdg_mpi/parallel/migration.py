"""Moves elements between ranks when the space or its partition changes."""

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
    """Copy element e of `old` to element `places[e]` of `new`, or drop it where that is -1.

    `source` and `target` are this rank's parts, of shape (elements, p^d).
    """
    kept = np.flatnonzero(places >= 0)
    sender, receiver = old.owners[kept], new.owners[places[kept]]
    here = (np.cumsum(old.owners == comm.rank) - 1)[kept]
    there = (np.cumsum(new.owners == comm.rank) - 1)[places[kept]]
    staying = (sender == comm.rank) & (receiver == comm.rank)
    target[there[staying]] = source[here[staying]]
    if np.array_equal(sender, receiver):
        return
    leaving = np.flatnonzero((sender == comm.rank) & ~staying)
    leaving = leaving[np.argsort(receiver[leaving], kind="stable")]
    arriving = np.flatnonzero((receiver == comm.rank) & ~staying)
    arriving = arriving[np.argsort(sender[arriving], kind="stable")]

    def rows_for(peers: Integers, buffer: Floats) -> Message:
        return message(buffer, np.bincount(peers, minlength=comm.size) * source.shape[1])

    inbox = np.empty((len(arriving), source.shape[1]))
    outgoing = rows_for(receiver[leaving], source[here[leaving]])
    comm.alltoall(outgoing, rows_for(sender[arriving], inbox))
    target[there[arriving]] = inbox
