"""Plays the timings of ranks back, with the prices of their messages."""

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


def spans(take: Timing) -> Iterator[tuple[int, int]]:
    """For each talk, by its end, the places of its start and its end in `take.talks`."""
    started: dict[object, int] = {}
    for place, talk in enumerate(take.talks):
        if talk in started:
            yield started.pop(talk), place
        else:
            started[talk] = place


def costs_of(take: Timing, rank: int, prices: Sequence[MessageCost]) -> Costs:
    """The costs of one rank that never waits for another. `prices` go with the `spans`."""
    latency = bandwidth = 0.0
    for (start, end), price in zip(spans(take), prices, strict=True):
        wire = price.latency + price.transit
        exposed = max(0.0, 1 - take.seconds[start + 1 : end + 1].sum() / (wire + 1e-300))
        latency += exposed * price.latency + price.messages[rank]
        bandwidth += exposed * price.transit + price.copies[rank]
    return Costs(float(take.seconds.sum()), latency, bandwidth)


def lockstep_seconds(takes: Mapping[int, Timing], prices: Sequence[MessageCost]) -> float:
    """The time of these ranks if none can end an exchange before the last has started it."""
    ranks, seconds = [*takes], np.array([take.seconds for take in takes.values()]).T
    ends = {
        end: (start, price)
        for (start, end), price in zip(spans(takes[ranks[0]]), prices, strict=True)
    }
    clocks, latest = np.zeros(len(ranks)), np.zeros(len(seconds))
    for place, work in enumerate(seconds):
        clocks += work
        latest[place] = clocks.max()
        if place in ends:
            start, price = ends[place]
            clocks = np.maximum(clocks, latest[start] + price.latency + price.transit)
            clocks += price.messages[ranks] + price.copies[ranks]
    return float(clocks.max())
