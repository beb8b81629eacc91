"""A steady upper bound on a frequency that oscillates."""

from __future__ import annotations

import math
from typing import NamedTuple

_NEAR = 0.85  # of the bound: a frequency above this confirms it
_PATIENCE = 2 * math.pi  # radians for which the bound holds without that
_FRESH = 0.5  # radians
_HEADROOM = 1.02  # so that a slow rise changes it seldom


class PeakHold(NamedTuple):
    """The `bound`, when it was last `confirmed`, the `highest` frequency since, and when `seen`.

    Split steps keep the energy's error bounded only while their length is constant. Steps that
    breathed with the plasma's oscillation would let it drift.
    """

    bound: float = 0.0
    confirmed: float = 0.0
    highest: float = 0.0
    seen: float = 0.0

    def is_fresh(self, now: float) -> bool:
        """Whether the plasma has had no time to change its frequency."""
        return 0 < (now - self.seen) * self.bound < _FRESH

    def seeing(self, frequency: float, now: float) -> PeakHold:
        """The envelope once this frequency is seen."""
        if frequency > _NEAR * self.bound:
            return PeakHold(
                _HEADROOM * frequency if frequency > self.bound else self.bound, now, 0, now
            )
        highest = max(self.highest, frequency)
        if (now - self.confirmed) * self.bound > _PATIENCE:
            return PeakHold(_HEADROOM * highest, now, 0, now)
        return self._replace(highest=highest, seen=now)
