"""Sends rows of numbers to other ranks, and their answers back."""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.patterns import MessageSizes, Pattern
from sgdg_mpi.parallel.mpi.persistent import Message, message


class Transfer:
    """One rank's side of a list of loans, each of a row from its `owner` to its `borrower`.

    All ranks pass the same list. `lent` and `borrowed` are this rank's places in that list, in the
    order of the rows in its outbox and in its inbox.
    """

    def __init__(self, comm: Communicator, owner: Integers, borrower: Integers) -> None:
        self._comm, self._is_empty = comm, not len(owner)
        lent, borrowed = (np.flatnonzero(each == comm.rank) for each in (owner, borrower))
        self.lent = lent[np.argsort(borrower[lent], kind="stable")]
        self.borrowed = borrowed[np.argsort(owner[borrowed], kind="stable")]
        self._to = np.bincount(borrower[lent], minlength=comm.size)
        self._from = np.bincount(owner[borrowed], minlength=comm.size)
        self._list = (owner, borrower) if comm.is_dry_run else (owner[:0].copy(),) * 2

    def exchange(
        self, outbox: Floats, inbox: Floats, back: bool
    ) -> tuple[Message, Message, Pattern]:
        """The Alltoallv from the outboxes to the inboxes, or `back`."""
        width = outbox.shape[1]
        out, into = message(outbox, self._to * width), message(inbox, self._from * width)
        flows = MessageSizes(*self._list, np.broadcast_to(width, len(self._list[0])))
        return (into, out, flows.reversed) if back else (out, into, lambda: flows)

    def fill_ghosts(self, outbox: Floats, inbox: Floats) -> None:
        """Copy the owners' outboxes into the borrowers' inboxes. Collective."""
        if not self._is_empty:
            self._comm.alltoall(*self.exchange(outbox, inbox, back=False))

    def accumulate_ghosts(self, outbox: Floats, inbox: Floats) -> None:
        """Copy the borrowers' inboxes into the owners' outboxes. Collective."""
        if not self._is_empty:
            self._comm.alltoall(*self.exchange(outbox, inbox, back=True))
