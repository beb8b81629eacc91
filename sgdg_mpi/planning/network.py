"""A latency and bandwidth model of a cluster's network: the cost of an exchange or a reduction."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.mpi.dry_run import MessageEvent

_NODE_LATENCY = 5e-7  # seconds, between two ranks of one node
_PER_MESSAGE = 5e-7  # seconds that the sender and the receiver each spend on any message
_COPY_BANDWIDTH = 1e10  # bytes a second at which the sender and the receiver each copy a message


class MessageCost(NamedTuple):
    """The cost of one exchange or reduction, in seconds.

    Work that overlaps the operation can hide `latency` and `transit`. It cannot hide `messages`
    and `copies`, which each rank spends itself.

    Attributes:
        latency: The time that the operation would take with empty messages.
        transit: The time for the data to cross the busiest node's connection to the network.
        messages: Each rank's overhead for its number of messages, (ranks,).
        copies: Each rank's time to copy the data that it sends and receives, (ranks,).
    """

    latency: float
    transit: float
    messages: Floats
    copies: Floats

    def largest(self, other: MessageCost) -> MessageCost:
        """Return the larger of each cost, for two partial lists of one operation's messages."""
        return MessageCost(
            max(self.latency, other.latency),
            max(self.transit, other.transit),
            np.maximum(self.messages, other.messages),
            np.maximum(self.copies, other.copies),
        )


@dataclass(frozen=True)
class Network:
    """A cluster whose nodes each hold `ranks_per_node` consecutive ranks.

    Attributes:
        latency: The seconds that an empty message takes between two nodes.
        bandwidth: The bytes a second that a node's connection carries in each direction.
    """

    ranks_per_node: int = 64
    latency: float = 2e-6
    bandwidth: float = 12.5e9

    def cost(self, event: MessageEvent, ranks: int) -> MessageCost:
        """Return the cost of one recorded MPI operation in a run on `ranks` ranks.

        An Alltoallv has a `pattern`, which lists the senders, receivers and numbers of doubles of
        all ranks' messages. Any other operation counts as a reduction of `event.values` doubles.
        """
        if event.pattern is None:
            return self._of_reduction(8 * event.values, ranks)
        sender, receiver, values = event.pattern()
        # All that one rank sends to another is one message.
        pairs, pair = np.unique((sender * ranks + receiver)[values > 0], return_inverse=True)
        ends = np.array(np.divmod(pairs, ranks))  # (2, messages): the senders and the receivers
        size = 8.0 * np.bincount(pair, values[values > 0])  # in bytes
        nodes = ends // self.ranks_per_node
        is_far = nodes[0] != nodes[1]
        # The most bytes that any node sends to other nodes, or receives from them.
        busiest = max(np.bincount(node, size * is_far, minlength=1).max() for node in nodes)
        return MessageCost(
            self.latency if is_far.any() else _NODE_LATENCY,
            busiest / self.bandwidth,
            np.bincount(ends.ravel(), minlength=ranks) * np.float64(_PER_MESSAGE),
            np.bincount(ends.ravel(), np.tile(size, 2), ranks) / _COPY_BANDWIDTH,
        )

    def _of_reduction(self, size: int, ranks: int) -> MessageCost:
        """Return the cost to reduce `size` bytes by recursive doubling, within and among nodes."""
        node_count = -(-ranks // self.ranks_per_node)  # rounded up
        rounds_within = math.ceil(math.log2(min(ranks, self.ranks_per_node)))
        rounds_among = math.ceil(math.log2(node_count))
        # In each round a rank sends one message and receives one.
        messages = np.full(ranks, 2.0 * (rounds_within + rounds_among))
        return MessageCost(
            latency=rounds_within * _NODE_LATENCY + rounds_among * self.latency,
            transit=rounds_among * size / self.bandwidth,
            messages=messages * _PER_MESSAGE,
            copies=messages * size / _COPY_BANDWIDTH,
        )
