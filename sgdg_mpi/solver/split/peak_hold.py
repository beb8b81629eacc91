"""A steady upper bound on a frequency that oscillates.

`split.controller` passes each measured frequency to `seeing`, and sets the step from the `bound`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

_CONFIRMING_FRACTION = 0.85  # a frequency above this fraction of the bound confirms the bound
# Two times, each multiplied by the bound to give radians:
_HOLD_ANGLE = 2 * math.pi  # how long the bound holds without being confirmed
_FRESH_ANGLE = 0.5  # how long a measurement needs no repeating
_HEADROOM = 1.02  # a new bound is this times the frequency, so that a slow rise seldom changes it


class PeakHold(NamedTuple):
    """A bound that rises at once with the frequency, and falls only after a whole period.

    Split steps keep the energy's error bounded only while their length is constant. Steps that
    followed the plasma's oscillation would let the energy drift.

    Attributes:
        bound: The bound on the frequency.
        confirmed: The last time at which the frequency was near the bound.
        highest: The highest frequency since then.
        seen: The last time at which the frequency was measured.
    """

    bound: float = 0.0
    confirmed: float = 0.0
    highest: float = 0.0
    seen: float = 0.0

    def is_fresh(self, now: float) -> bool:
        """Whether the plasma has had no time to change its frequency."""
        return 0 < (now - self.seen) * self.bound < _FRESH_ANGLE

    def seeing(self, frequency: float, now: float) -> PeakHold:
        """Return the bound as it is after measuring this frequency."""
        if frequency > _CONFIRMING_FRACTION * self.bound:
            bound = _HEADROOM * frequency if frequency > self.bound else self.bound
            return PeakHold(bound, confirmed=now, highest=0, seen=now)
        highest = max(self.highest, frequency)
        if (now - self.confirmed) * self.bound > _HOLD_ANGLE:
            return PeakHold(_HEADROOM * highest, confirmed=now, highest=0, seen=now)
        return self._replace(highest=highest, seen=now)
