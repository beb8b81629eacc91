"""The model of a cluster's network: what an exchange or a reduction costs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.mpi.dry_run import MessageEvent

# Within a node, and for a rank's own part in any message:
_NEAR = 5e-7  # seconds of latency
_PER_MESSAGE = 5e-7  # seconds, at each end
_COPYING = 1e10  # bytes a second, at each end


class MessageCost(NamedTuple):
    """The seconds of one exchange or reduction.

    Work that is done meanwhile can hide its `latency` and its `transit`. It cannot hide the time
    for `messages` and for `copies`, which is each rank's own.
    """

    latency: float
    transit: float
    messages: Floats
    copies: Floats


@dataclass(frozen=True)
class Network:
    """Nodes of consecutive ranks, each with a link of `bandwidth` bytes a second in each direction.

    `latency` is the seconds that an empty message takes between two nodes.
    """

    ranks_per_node: int = 64
    latency: float = 2e-6
    bandwidth: float = 12.5e9

    def price(self, talk: MessageEvent, ranks: int) -> MessageCost:
        """What `talk` costs on so many ranks."""
        if talk.pattern is None:
            return self._of_reduction(8 * talk.values, ranks)
        sender, receiver, values = talk.pattern()
        pairs, pair = np.unique((sender * ranks + receiver)[values > 0], return_inverse=True)
        ends, size = np.array(np.divmod(pairs, ranks)), 8.0 * np.bincount(pair, values[values > 0])
        nodes = ends // self.ranks_per_node
        is_far = nodes[0] != nodes[1]
        busiest = max(np.bincount(node, size * is_far, 1).max() for node in nodes)
        return MessageCost(
            self.latency if is_far.any() else _NEAR,
            busiest / self.bandwidth,
            np.bincount(ends.ravel(), minlength=ranks) * np.float64(_PER_MESSAGE),
            np.bincount(ends.ravel(), np.tile(size, 2), ranks) / _COPYING,
        )

    def _of_reduction(self, size: int, ranks: int) -> MessageCost:
        """Recursive doubling within each node, and then among the nodes."""
        near = math.ceil(math.log2(min(ranks, self.ranks_per_node)))
        far = math.ceil(math.log2(-(-ranks // self.ranks_per_node)))
        rounds = np.full(ranks, 2.0 * (near + far))
        latency = near * _NEAR + far * self.latency
        return MessageCost(
            latency, far * size / self.bandwidth, rounds * _PER_MESSAGE, rounds * size / _COPYING
        )
