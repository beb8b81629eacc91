"""The timeline of a formula: when it switches, and how long a step may be in between."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.formulas.bounds import Box
from sgdg_mpi.formulas.derivative import undifferenced
from sgdg_mpi.formulas.following import Followed, follow, lowest
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.gates import calls, parts
from sgdg_mpi.formulas.probing import NODES, Prober
from sgdg_mpi.formulas.sampling import finite, sample
from sgdg_mpi.formulas.switches import (
    MAX_SWITCHES,
    TooManySwitches,
    distinct,
    find_switches,
    skewed,
    stretches,
)

__all__ = ["MAX_SWITCHES", "Timeline", "TooManySwitches", "survey"]

_INSET = 1e-12  # how far from a switch, relative to its time, the solver evaluates
_BUDGET = 6e8  # operations on floats, shared by the parts
_PROBES = 16
_MOST_PROBES = 1024
_FINE_CELLS = 4096  # in which a callable is searched for what is brief
_MOST_TIMES = 1 << 20
# Enough for a cubic, which needs no steps, to show its largest modulus.
_FRACTIONS = np.clip((1 - np.cos(np.linspace(0, np.pi, 49))) / 2, 1e-9, 1 - 1e-9)


@dataclass(frozen=True)
class Timeline:
    """A formula's switches and step limits, which keep a run from stepping over any of it."""

    switches: Floats = field(default_factory=lambda: np.empty(0))  # its jumps and kinks, in order
    spacing: float | None = None  # the gap between samples in t, if a callable had to be sampled
    unresolved: float | None = None  # the first time at which the search gave up
    starts: tuple[float, ...] = (0.0,)
    limits: tuple[float, ...] = (math.inf,)  # on a step that overlaps the time from each start

    def longest_step(self, now: float) -> float:
        """The longest step from `now` that follows the formula, if it crosses no switch."""
        starts, limits = self.starts, self.limits
        first = bisect_right(starts, now, 1)
        step = limits[first - 1]
        for index in range(first, len(starts)):
            distance = starts[index] - now
            if distance >= step:
                break
            if limits[index] < step:
                step = max(distance, limits[index])
        return step

    def times(self, since: float, until: float) -> Floats:
        """Times inside a stretch with no switch, among which the modulus is near its largest."""
        if until <= since:
            return np.array([since])
        first, last = bisect_right(self.starts, since, 1), bisect_right(self.starts, until, 1)
        edges = np.array([since, *self.starts[first:last], until])
        steps = np.append(0, np.cumsum(np.diff(edges) / self.limits[first - 1 : last]))
        marks = np.linspace(0, steps[-1], min(math.ceil(steps[-1]), _MOST_TIMES) + 1)[1:-1]
        times = np.append(np.interp(marks, steps, edges), since + (until - since) * _FRACTIONS)
        inset = min(_INSET * abs(until), (until - since) / 2)
        return np.unique(np.clip(times, since + inset, until - inset))


def survey(formula: Formula, ranges: Mapping[str, tuple[float, float]], end: float) -> Timeline:
    """The timeline of `formula` from 0 to `end`, with its other variables in `ranges`."""
    if "t" not in formula.names or end <= 0:
        return Timeline()
    formula = undifferenced(formula)
    box = {**ranges, "t": (0.0, float(end))}
    switches, unresolved = find_switches(formula, box)
    every = parts(formula, box)
    results = []
    for part in every:
        budget = _BUDGET / min(len(every), 8)
        if calls(part):
            switches, fine = _scan(part, box, switches, _PROBES, _FINE_CELLS, budget / 4)
            results.append(fine)
            # Longer cells show what is slow, and leave work for more probes to show what is local.
            steps = fine.profile.steps(end) + 8 * len(switches)
            probes = int(np.clip(2e6 / (1 + steps), _PROBES, _MOST_PROBES))
            for cells in (64, 4):
                switches, coarse = _scan(part, box, switches, probes, cells, budget / 8)
                results.append(coarse)
        else:
            own = switches if part == formula else find_switches(part, box)[0]
            results.append(follow(Prober(part, box, _PROBES), *_cells(own, end, 4), budget))
    unresolved = min(
        [
            unresolved,
            _first_pole(formula, box, switches),
            *(result.unresolved for result in results),
        ]
    )
    profile = lowest([result.profile for result in results])
    return Timeline(
        switches,
        float(np.diff(NODES).max() * end * skewed(np.array(1 / _FINE_CELLS)))
        if calls(formula)
        else None,
        float(unresolved) if unresolved < math.inf else None,
        tuple(profile.starts.tolist()),
        tuple(profile.limits.tolist()),
    )


def _first_pole(formula: Formula, box: Box, switches: Floats) -> float:
    """The first switch towards which the formula grows faster than the distance's power -0.6.

    What lies within the inset is then no negligible part of its integral, if it has one.
    """
    points = sample({name: box[name] for name in sorted(formula.names - {"t"})}, _PROBES)
    offsets = _INSET * np.outer([-1, 1], [10, 100, 1000])
    for some in np.array_split(switches, 1 + len(switches) // 4096) if len(switches) else ():
        times = np.minimum(some[:, None, None] * (1 + offsets), box["t"][1])
        sizes = abs(finite(formula, t=times[..., None], **points)).max(axis=-1)
        grows = (sizes[..., :-1] > 4 * sizes[..., 1:]).all(axis=-1) & (sizes[..., -1] > 0)
        if grows.any():
            return float(some[grows.any(axis=1)][0])
    return math.inf


def _cells(switches: Floats, end: float, count: int) -> tuple[Floats, Floats]:
    """About `count` equal cells, split at the switches."""
    starts, stops = stretches(switches, end, _INSET)
    pieces = np.ceil((stops - starts) * count / end).astype(int)
    owner = np.repeat(np.arange(len(starts)), pieces)
    place = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
    edges = starts[owner] + (stops - starts)[owner] * skewed(
        np.stack([place, place + 1]) / pieces[owner]
    )
    return edges[0], np.minimum(edges[1], stops[owner])


def _scan(
    part: Formula, box: Box, switches: Floats, probes: int, cells: int, budget: float
) -> tuple[Floats, Followed]:
    """Follows a part that holds a callable, and adds the jumps that it meets to the switches."""
    for _ in range(3):  # a jump can hide another close to it
        prober = Prober(part, box, probes)
        result = follow(prober, *_cells(switches, box["t"][1], cells), budget)
        jumps = prober.jumps(*result.rough)
        if not len(jumps):
            break
        switches = distinct(np.append(switches, jumps))
    return switches, result
