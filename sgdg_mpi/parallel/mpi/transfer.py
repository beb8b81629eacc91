"""Ghost exchange by one Alltoallv: from the owners of data to the ranks that need copies, and back.

The unit of data is a *row* of a 2D array, such as one element's coefficients. The callers are the
semi-Lagrangian shifts and `parallel.scatter`, which pack and unpack the buffers themselves.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.patterns import MessageSizes, Pattern
from sgdg_mpi.parallel.mpi.persistent import Message, message


class Transfer:
    """One rank's side of a ghost exchange.

    The arguments list ghosts: ghost i is a copy, on the rank `borrower[i]`, of a row on the rank
    `owner[i]`. A rank must list all that it lends or borrows, in the same order as its peers do.
    `is_empty` says whether there are no ghosts on any rank, so that no rank need call MPI.

    The caller supplies two buffers of shape (rows, width). The *outbox* has
    a row for each ghost of this rank's own rows, and the *inbox* for each ghost on this rank.

    Attributes:
        lent: For each row of the outbox, the index of its ghost in the list.
        borrowed: For each row of the inbox, the index of its ghost in the list.
    """

    def __init__(
        self, comm: Communicator, owner: Integers, borrower: Integers, is_empty: bool
    ) -> None:
        self._comm = comm
        self._is_empty = is_empty
        lent, borrowed = (np.flatnonzero(each == comm.rank) for each in (owner, borrower))
        self.lent = lent[np.argsort(borrower[lent], kind="stable")]
        self.borrowed = borrowed[np.argsort(owner[borrowed], kind="stable")]
        self._rows_to = np.bincount(borrower[lent], minlength=comm.size)
        self._rows_from = np.bincount(owner[borrowed], minlength=comm.size)
        self._layouts: dict[int, list[tuple[list[int], list[int]]]] = {}  # by the width of a row
        # Only a dry run needs the pattern of all ranks, so a real run does not keep the list.
        if comm.is_dry_run:
            self._ghosts = (owner, borrower)
        else:
            nothing = owner[:0].copy()
            self._ghosts = (nothing, nothing)

    def exchange(
        self, outbox: Floats, inbox: Floats, back: bool
    ) -> tuple[Message, Message, Pattern]:
        """Return the arguments of the Alltoallv from the outboxes to the inboxes, or `back`."""
        width = outbox.shape[1]
        if width not in self._layouts:  # a list for each of many ranks takes long to make
            counts = self._rows_to * width, self._rows_from * width
            self._layouts[width] = [message(outbox, each)[1] for each in counts]
        owner_side, ghost_side = zip((outbox, inbox), self._layouts[width], strict=True)
        sizes = self.messages(width)
        if back:
            return ghost_side, owner_side, sizes.reversed
        return owner_side, ghost_side, lambda: sizes

    def messages(self, width: int) -> MessageSizes:
        """Return, in a dry run, a message from the owner to the borrower of each listed ghost."""
        return MessageSizes(*self._ghosts, np.broadcast_to(width, len(self._ghosts[0])))

    def fill_ghosts(self, outbox: Floats, inbox: Floats) -> None:
        """Copy the rows of the outboxes to their ghosts in the inboxes. Collective."""
        if self._comm.size == 1:
            inbox[:] = outbox
        elif not self._is_empty:
            self._comm.alltoall(*self.exchange(outbox, inbox, back=False))

    def accumulate_ghosts(self, outbox: Floats, inbox: Floats) -> None:
        """Copy the ghosts in the inboxes back to the owners' outboxes. Collective.

        The outbox is overwritten. The caller then adds its rows to the rows that they belong to.
        """
        if not self._is_empty:
            self._comm.alltoall(*self.exchange(outbox, inbox, back=True))
