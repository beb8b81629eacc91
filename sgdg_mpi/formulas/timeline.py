"""The timeline of a formula: its breakpoints in t, and how long a step may be between them.

A source or a force that depends on t may change faster than the CFL condition would notice. So each
such formula gets a `Timeline` before the run, by which the time steps are limited.

`survey` builds the timeline in three stages:

1. `switches.py` finds the breakpoints, or *switches*: the instants when the formula jumps or kinks.
2. `gates.py` splits the formula into *parts*, such as its terms and the arguments of its functions.
3. `following.py` finds the step limits of each part. The smallest limit holds.

A Python function has no tree to analyse, so it is sampled instead.
"""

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

_INSET = 1e-12  # how far from a breakpoint, relative to its time, the solver evaluates
# The search for one part's limits may spend _BUDGET / min(parts, 8) floating-point operations.
_BUDGET = 6e8
_PROBES = 16  # points of the box at which a part is sampled
_MOST_PROBES = 1024  # the most such points in the coarse scans of a Python function
_FINE_CELLS = 4096  # cells of time in which a Python function is searched for brief events
_MOST_TIMES = 1 << 20  # the most steps that `Timeline.times` marks
# Chebyshev points of (0, 1). Simpson's rule is exact for a cubic in t, so a cubic limits no step.
# These points are enough to find the largest modulus of such a cubic.
_FRACTIONS = np.clip((1 - np.cos(np.linspace(0, np.pi, 49))) / 2, 1e-9, 1 - 1e-9)


@dataclass(frozen=True)
class Timeline:
    """A formula's breakpoints and step limits, which keep a run from stepping over any event.

    Attributes:
        switches: The breakpoints, in order: the times at which the formula jumps or kinks.
        spacing: The largest gap between samples in t, if a Python function had to be sampled.
        unresolved: The first time at which the search gave up, if it did.
        starts: The start of each interval in which the step limit is constant.
        limits: The longest step that may overlap each of those intervals.
    """

    switches: Floats = field(default_factory=lambda: np.empty(0))
    spacing: float | None = None
    unresolved: float | None = None
    starts: tuple[float, ...] = (0.0,)
    limits: tuple[float, ...] = (math.inf,)

    def longest_step(self, now: float) -> float:
        """Return the longest step from `now` that resolves the formula, ignoring breakpoints."""
        starts, limits = self.starts, self.limits
        first = bisect_right(starts, now, 1)
        step = limits[first - 1]
        for index in range(first, len(starts)):
            distance = starts[index] - now
            if distance >= step:
                break
            if limits[index] < step:
                # Either stop where the stricter interval starts, or obey its limit.
                step = max(distance, limits[index])
        return step

    def times(self, since: float, until: float) -> Floats:
        """Return sample times among which the formula's modulus comes close to its maximum.

        No breakpoint may lie between `since` and `until`. There is about one time for each step
        that the limits allow, and a fixed set of Chebyshev points besides.
        """
        if until <= since:
            return np.array([since])
        first = bisect_right(self.starts, since, 1)
        last = bisect_right(self.starts, until, 1)
        edges = np.array([since, *self.starts[first:last], until])
        steps = np.append(0, np.cumsum(np.diff(edges) / self.limits[first - 1 : last]))
        marks = np.linspace(0, steps[-1], min(math.ceil(steps[-1]), _MOST_TIMES) + 1)[1:-1]
        times = np.append(np.interp(marks, steps, edges), since + (until - since) * _FRACTIONS)
        inset = min(_INSET * abs(until), (until - since) / 2)
        return np.unique(np.clip(times, since + inset, until - inset))


def survey(formula: Formula, ranges: Mapping[str, tuple[float, float]], end: float) -> Timeline:
    """Return the timeline of `formula` from 0 to `end`, with its other variables in `ranges`."""
    if "t" not in formula.names or end <= 0:
        return Timeline()
    formula = undifferenced(formula)
    box = {**ranges, "t": (0.0, float(end))}
    switches, unresolved = find_switches(formula, box)
    all_parts = parts(formula, box)
    results = []
    for part in all_parts:
        budget = _BUDGET / min(len(all_parts), 8)
        if calls(part):
            switches, fine = _scan(part, box, switches, _PROBES, _FINE_CELLS, budget / 4)
            results.append(fine)
            # Scan again with fewer, longer cells, which show slow variation. The work that they
            # save pays for more probes, which show features that are local in the box.
            steps = fine.profile.steps(end) + 8 * len(switches)
            probes = int(np.clip(2e6 / (1 + steps), _PROBES, _MOST_PROBES))
            for cells in (64, 4):
                switches, coarse = _scan(part, box, switches, probes, cells, budget / 8)
                results.append(coarse)
        else:
            part_switches = switches if part == formula else find_switches(part, box)[0]
            prober = Prober(part, box, _PROBES)
            results.append(follow(prober, *_cells(part_switches, end, count=4), budget))
    first_pole = _first_pole(formula, box, switches)
    unresolved = min([unresolved, first_pole, *(result.unresolved for result in results)])
    profile = lowest([result.profile for result in results])
    spacing = None
    if calls(formula):
        spacing = float(np.diff(NODES).max() * end * skewed(np.array(1 / _FINE_CELLS)))
    return Timeline(
        switches=switches,
        spacing=spacing,
        unresolved=float(unresolved) if unresolved < math.inf else None,
        starts=tuple(profile.starts.tolist()),
        limits=tuple(profile.limits.tolist()),
    )


def _first_pole(formula: Formula, box: Box, switches: Floats) -> float:
    """Return the first breakpoint t0 near which |f| grows faster than |t - t0|^-0.6, or inf.

    The part of the integral within `_INSET` of such a pole is not negligible, if the integral
    exists at all. The test is growth by a factor of 4, about 10^0.6, for each tenfold approach.
    """
    points = sample({name: box[name] for name in sorted(formula.names - {"t"})}, _PROBES)
    offsets = _INSET * np.outer([-1, 1], [10, 100, 1000])
    if not len(switches):
        return math.inf
    for batch in np.array_split(switches, 1 + len(switches) // 4096):
        times = np.minimum(batch[:, None, None] * (1 + offsets), box["t"][1])
        # The largest |f| at the points, with the shape (breakpoints, 2 sides, 3 distances).
        sizes = abs(finite(formula, t=times[..., None], **points)).max(axis=-1)
        grows = (sizes[..., :-1] > 4 * sizes[..., 1:]).all(axis=-1) & (sizes[..., -1] > 0)
        if grows.any():
            return float(batch[grows.any(axis=1)][0])
    return math.inf


def _cells(switches: Floats, end: float, count: int) -> tuple[Floats, Floats]:
    """Return the starts and stops of cells up to about end / count long, cut at breakpoints."""
    starts, stops = stretches(switches, end, _INSET)
    pieces = np.ceil((stops - starts) * count / end).astype(int)
    interval = np.repeat(np.arange(len(starts)), pieces)
    index_within = np.arange(len(interval)) - (np.cumsum(pieces) - pieces)[interval]
    # Each cell's start and stop, as fractions of its interval between breakpoints: (2, cells).
    fractions = skewed(np.stack([index_within, index_within + 1]) / pieces[interval])
    edges = starts[interval] + (stops - starts)[interval] * fractions
    return edges[0], np.minimum(edges[1], stops[interval])


def _scan(
    part: Formula, box: Box, switches: Floats, probes: int, cells: int, budget: float
) -> tuple[Floats, Followed]:
    """Find the step limits of a part that calls a Python function, by sampling it.

    Args:
        switches: The breakpoints that are known so far.
        probes: The number of points of the box at which the part is sampled.
        cells: About how many intervals of time the search starts with.
        budget: The floating-point operations after which one search gives up.

    Returns:
        `switches` together with any jumps that the samples found, and the result of `follow`.
    """
    for _ in range(3):  # a jump can hide another close to it
        prober = Prober(part, box, probes)
        result = follow(prober, *_cells(switches, box["t"][1], cells), budget)
        jumps = prober.jumps(*result.rough)
        if not len(jumps):
            break
        switches = distinct(np.append(switches, jumps))
    return switches, result
