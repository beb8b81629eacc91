"""How the values that the input gives on the walls, such as potentials, change with time.

The acceleration terms need this to limit the step, since those values drive the field.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.formulas.sampling import finite
from sgdg_mpi.formulas.timeline import TooManySwitches
from sgdg_mpi.terms.magnitudes import timeline_of


class Electrodes:
    """The `timelines` of a problem's electrodes, in their order, each with its key."""

    def __init__(self, problem: Problem) -> None:
        self._formulas = [electrode.value for electrode in problem.electrodes.values()]
        self._known: tuple[tuple[float, float], Floats] | None = None
        self.timelines = []
        for each in problem.electrodes.values():
            try:
                self.timelines.append((each.key, timeline_of(each.value, (), problem.time.end)))
            except TooManySwitches as error:
                raise problem.refuse(each.key, str(error)) from None

    def slopes(self, since: float, until: float) -> Floats:
        """Return max |d value / dt| for each wall, between two times with no breakpoint between."""
        if self._known is None or self._known[0] != (since, until):
            slopes = []
            for formula, (_, timeline) in zip(self._formulas, self.timelines, strict=True):
                times = np.unique(timeline.times(since, until))
                changes = np.diff(finite(formula, t=times) + 0 * times) / np.diff(times)
                slopes.append(abs(changes).max(initial=0))
            self._known = (since, until), np.array(slopes)
        return self._known[1]
