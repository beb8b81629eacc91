"""The limits that time-dependent formulas put on the steps.

`Solver` asks the `ForcingSchedule` for the interval in which the next step must lie, and the step
controllers ask it how long a step may be. Each formula of t comes with a `Timeline`, which lists
its breakpoints (`switches`) and gives the longest step that resolves it at each time.

A *breakpoint* is a time at which a formula is not smooth, such as a jump in t. A step must land on
each breakpoint, and must resolve the smooth changes in between. A *stop* is a time at which the run
has something else to do, such as writing output.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sgdg_mpi.terms.discrete import DiscreteTerm

# The relative accuracy of a breakpoint's time. A breakpoint this close to a stop lies on the stop.
_TIME_TOLERANCE = 1e-13
# Formulas are evaluated this far from a breakpoint, relative to its time, on the step's own side.
_INSET = 1e-12
_MAX_STEP_RATIO = 5  # a fixed step may be this many times the step that resolves a formula


class TimeInterval(NamedTuple):
    """The interval between two stops or breakpoints.

    Formulas are evaluated only from `earliest` to `latest`, so that they are taken on this
    interval's side of a breakpoint.
    """

    since: float
    until: float
    earliest: float
    latest: float

    def within(self, time: float) -> float:
        """Return the time at which to evaluate a formula, in place of `time`."""
        return min(max(time, self.earliest), self.latest)


class ForcingSchedule:
    """The breakpoints and time scales of all terms' formulas of t. The same on every rank."""

    def __init__(self, terms: Iterable[DiscreteTerm]) -> None:
        self.timelines = [each for term in terms for each in term.timelines]
        found = np.concatenate([[], *(timeline.switches for _, timeline in self.timelines)])
        self._breakpoints: list[float] = np.unique(found).tolist()
        self._changing = [
            (key, line) for key, line in self.timelines if line.longest_step(0.0) < math.inf
        ]
        self.is_changing = bool(self._changing)

    def interval(self, now: float, since: float, until: float) -> TimeInterval:
        """Return the interval of a step from `now`, between the stops `since` and `until`."""
        breakpoints = self._breakpoints
        earliest = 0.0
        latest = math.inf
        # The index of the next breakpoint.
        ahead = bisect_right(breakpoints, now * (1 + _TIME_TOLERANCE))
        ends_at_breakpoint = ahead < len(breakpoints) and breakpoints[ahead] <= until * (
            1 + _TIME_TOLERANCE
        )
        if ends_at_breakpoint and breakpoints[ahead] < until * (1 - _TIME_TOLERANCE):
            until = breakpoints[ahead]
        if ahead and breakpoints[ahead - 1] >= since * (1 - _TIME_TOLERANCE):
            since = min(max(since, breakpoints[ahead - 1]), now)
            earliest = since + min(_INSET * (since or until), (until - since) / 2)
        if ends_at_breakpoint:
            latest = until - min(_INSET * until, (until - since) / 2)
        return TimeInterval(since, until, earliest, latest)

    def since_breakpoint(self, now: float) -> float:
        """Return the time since the last breakpoint, or since the start."""
        ahead = bisect_right(self._breakpoints, now * (1 + _TIME_TOLERANCE))
        return now - self._breakpoints[ahead - 1] if ahead else now

    def between_breakpoints(self, now: float, end: float) -> float:
        """Return the time between the breakpoints around `now`, in a run that stops at `end`."""
        ahead = bisect_right(self._breakpoints, now * (1 + _TIME_TOLERANCE))
        return self.since_breakpoint(now) + min([end, *self._breakpoints[ahead : ahead + 1]]) - now

    def longest_step(self, now: float) -> float:
        """Return the longest step from `now` that resolves every formula."""
        if not self.is_changing:
            return math.inf
        return min((line.longest_step(now) for _, line in self._changing))

    def longer_step(self, now: float, factor: float, most: float) -> float:
        """Return the longest dt <= `most` for a scheme that allows `factor` times `longest_step`.

        That is, dt <= factor * longest_step(t) at the sampled times t from `now` to `now` + dt.
        """
        reach = 0.0
        while reach < most:
            step = self.longest_step(now + reach)
            most = min(most, max(reach, factor * step))
            reach += step
        return most

    def stepped_over(self, now: float, later: float, is_large: bool) -> str | None:
        """Return the key of a formula that changes far too quickly for a step between two times.

        A scheme whose steps are large, `is_large`, tolerates three times as much.
        """
        for key, line in self._changing:
            time = now
            for _ in range(_MAX_STEP_RATIO * (1 + 2 * is_large)):
                time += line.longest_step(time) if time < later else 0
            if time < later:
                return key
        return None
