"""The messages of all ranks in one exchange, from which its cost can be foretold."""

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
        """Those of all the `pieces`, in one exchange."""
        return cls(*np.hstack([np.empty((3, 0), dtype=np.int64), *map(np.stack, pieces)]))

    def reversed(self) -> MessageSizes:
        """The same amounts, going the other way."""
        return MessageSizes(self.receiver, self.sender, self.values)


# Every exchange of a step comes with one of these. A run never calls it, but a rehearsal does.
Pattern = Callable[[], MessageSizes]
