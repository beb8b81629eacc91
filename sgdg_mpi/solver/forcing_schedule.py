"""The limits that time-dependent formulas put on the steps.

A step must land on each of their switches, such as a jump in t, and resolve their smooth changes.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sgdg_mpi.terms.discrete import DiscreteTerm

_SAME = 1e-13  # relative: a switch is known no better, so one this close to a stop lies on it
_INSIDE = 1e-12  # relative: a formula is evaluated this far on a step's own side of a switch
_TOLERATED = 5  # times the step that follows a formula, before a fixed one is too long


class TimeInterval(NamedTuple):
    """The interval between two stops or switches.

    Formulas are evaluated only from `earliest` to `latest`, on its own side of each switch.
    """

    since: float
    until: float
    earliest: float
    latest: float

    def within(self, time: float) -> float:
        """The time at which to evaluate a formula, in place of `time`."""
        return min(max(time, self.earliest), self.latest)


class ForcingSchedule:
    """The switches and time scales of all terms' formulas of t. The same on every rank."""

    def __init__(self, terms: Iterable[DiscreteTerm]) -> None:
        self.timelines = [each for term in terms for each in term.timelines]
        found = np.concatenate([[], *(timeline.switches for _, timeline in self.timelines)])
        self._switches: list[float] = np.unique(found).tolist()
        self._changing = [
            (key, line) for key, line in self.timelines if line.longest_step(0.0) < math.inf
        ]
        self.is_changing = bool(self._changing)

    def stretch(self, now: float, since: float, until: float) -> TimeInterval:
        """The stretch in which a step from `now` lies, between the stops `since` and `until`."""
        switches, earliest, latest = self._switches, 0.0, math.inf
        ahead = bisect_right(switches, now * (1 + _SAME))
        is_ahead = ahead < len(switches) and switches[ahead] <= until * (1 + _SAME)
        if is_ahead and switches[ahead] < until * (1 - _SAME):
            until = switches[ahead]
        if ahead and switches[ahead - 1] >= since * (1 - _SAME):
            since = min(max(since, switches[ahead - 1]), now)
            earliest = since + min(_INSIDE * (since or until), (until - since) / 2)
        if is_ahead:
            latest = until - min(_INSIDE * until, (until - since) / 2)
        return TimeInterval(since, until, earliest, latest)

    def age(self, now: float) -> float:
        """The time since the last switch, or since the start."""
        ahead = bisect_right(self._switches, now * (1 + _SAME))
        return now - self._switches[ahead - 1] if ahead else now

    def era(self, now: float, end: float) -> float:
        """The time between the switches before and after `now`, in a run that stops at `end`."""
        ahead = bisect_right(self._switches, now * (1 + _SAME))
        return self.age(now) + min([end, *self._switches[ahead : ahead + 1]]) - now

    def longest_step(self, now: float) -> float:
        """The longest step from `now` that resolves every formula."""
        if not self.is_changing:
            return math.inf
        return min((line.longest_step(now) for _, line in self._changing))

    def longer_step(self, now: float, factor: float, most: float) -> float:
        """The longest step, up to `most`, that is within `factor` of each `longest_step` in it."""
        reach = 0.0
        while reach < most:
            step = self.longest_step(now + reach)
            most = min(most, max(reach, factor * step))
            reach += step
        return most

    def stepped_over(self, now: float, later: float, is_large: bool) -> str | None:
        """The key of a formula that changes far too quickly for a step between these times."""
        for key, line in self._changing:
            time = now
            for _ in range(_TOLERATED * (1 + 2 * is_large)):
                time += line.longest_step(time) if time < later else 0
            if time < later:
                return key
        return None
