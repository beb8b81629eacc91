"""Communication patterns: the messages of all ranks in an exchange, for estimates of its cost."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Integers


class MessageSizes(NamedTuple):
    """Rank `sender[i]` sends `values[i]` numbers to rank `receiver[i]`. A pair may recur."""

    sender: Integers
    receiver: Integers
    values: Integers

    @classmethod
    def joined(cls, pieces: Sequence[MessageSizes]) -> MessageSizes:
        """Return the messages of all `pieces` as one exchange."""
        return cls(*np.hstack([np.empty((3, 0), dtype=np.int64), *map(np.stack, pieces)]))

    def reversed(self) -> MessageSizes:
        """Return the same messages with senders and receivers swapped."""
        return MessageSizes(self.receiver, self.sender, self.values)


# A pattern lists an exchange's messages on demand. Every exchange in a time step comes with one.
# It has all messages to and from the communicator's `listed_ranks`, and maybe some of the others.
# Only the planner calls it, after a dry run: the timing of one rank alone, with nothing sent.
Pattern = Callable[[], MessageSizes]
