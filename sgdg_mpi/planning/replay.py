"""Replays the traces of dry runs, and adds the modelled costs of their MPI operations.

A *dry run* times one rank alone, and sends nothing. Its *trace* is a `Timing`: `events` lists each
MPI operation twice, at its start and its end, and `seconds[i]` is the working time before event i.
`planning.forecast` takes two estimates from here: `costs_of`, in which no rank waits for another,
and `lockstep_seconds`, in which every operation waits for the last rank.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sgdg_mpi.parallel.mpi.dry_run import Timing
from sgdg_mpi.planning.network import MessageCost


class Costs(NamedTuple):
    """A rank's seconds: its own work, and what the network's latency and bandwidth add."""

    work: float
    latency: float
    bandwidth: float


def spans(timing: Timing) -> Iterator[tuple[int, int]]:
    """Yield the (start, end) indices of each MPI operation in the trace, in order of completion."""
    started: dict[object, int] = {}
    for index, event in enumerate(timing.events):
        if event in started:
            yield started.pop(event), index
        else:
            started[event] = index


def costs_of(timing: Timing, rank: int, message_costs: Sequence[MessageCost]) -> Costs:
    """Return the costs of one rank that never waits for another.

    `message_costs` has an entry for each MPI operation, in the order of `spans`.
    """
    latency = bandwidth = 0.0
    for (start, end), cost in zip(spans(timing), message_costs, strict=True):
        wire = cost.latency + cost.transit
        # Work between the start and the end hides a fraction of the time on the wire.
        overlapped = timing.seconds[start + 1 : end + 1].sum()
        exposed = max(0.0, 1 - overlapped / (wire + 1e-300))
        latency += exposed * cost.latency + cost.messages[rank]
        bandwidth += exposed * cost.transit + cost.copies[rank]
    return Costs(float(timing.seconds.sum()), latency, bandwidth)


def lockstep_seconds(timings: Mapping[int, Timing], message_costs: Sequence[MessageCost]) -> float:
    """Return the time if no rank can end an MPI operation before the last rank has started it.

    Args:
        timings: The trace of one task on each sampled rank. All have the same operations.
        message_costs: The cost of each operation, in the order of `spans`.
    """
    ranks = [*timings]
    seconds = np.array([timing.seconds for timing in timings.values()]).T  # (intervals, ranks)
    ends = {
        end: (start, cost)
        for (start, end), cost in zip(spans(timings[ranks[0]]), message_costs, strict=True)
    }
    clocks = np.zeros(len(ranks))
    latest = np.zeros(len(seconds))  # when the last rank reaches each entry of the trace
    for index, work in enumerate(seconds):
        clocks += work
        latest[index] = clocks.max()
        if index in ends:
            start, cost = ends[index]
            clocks = np.maximum(clocks, latest[start] + cost.latency + cost.transit)
            clocks += cost.messages[ranks] + cost.copies[ranks]
    return float(clocks.max())
