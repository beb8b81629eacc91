"""Compares a column of diagnostics between a run and its refinements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from sgdg_mpi.arrays import Floats
from sgdg_mpi.convergence.variants import LEVEL
from sgdg_mpi.diagnostics.warnings.advice import axes_at_fault
from sgdg_mpi.diagnostics.warnings.unresolved_input import Miss
from sgdg_mpi.output.diagnostics_file import values_of

_ROUND_OFF = 1e-14  # of a column's largest value
_DIP = 0.2  # of the lower peak beside it: a valley this deep is a zero of a wave
_NOTHING = 1e-3  # of its second value: a column that starts below this starts from 0
_ONSET = 0.1  # of the run: it is then judged against its size at that time


def envelope(values: Floats) -> Floats:
    """The size of evenly spaced values: their modulus, or if that oscillates the peaks nearby.

    No value is a scale near a zero, be that a crossing, or a start from nothing.
    """
    size = abs(values)
    peaks = np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
    onset = int(_ONSET * len(size)) * bool(size[0] <= _NOTHING * size[:2].max())
    if len(peaks) >= 3:
        reach = int(np.ceil(np.median(np.diff(peaks)) / 2))
        size = maximum_filter1d(size, 2 * reach + 1, mode="nearest")
    else:  # too few to tell a period: fill the valleys, and the fall from a last peak to its zero
        valleys = np.minimum(np.maximum.accumulate(size), np.maximum.accumulate(size[::-1])[::-1])
        if len(peaks) and len(dips := np.flatnonzero(size < _DIP * valleys)):
            size = maximum_filter1d(size, 2 * abs(dips - peaks[-1] - 1).min() + 1, mode="nearest")
        size = np.maximum(size, valleys)
    size[:onset] = size[: onset + 1].max()
    return np.asarray(np.maximum(size, _ROUND_OFF * size.max() + 1e-300))


@dataclass(frozen=True)
class Comparison:
    """A `column` in the `base` run and in each refined one, which agree `within` a share of it.

    `unresolved` has the given functions that every one of these grids misses. The runs then solve
    another problem than the input's, and their agreement proves nothing.
    """

    column: str
    within: float
    base: Mapping[str, Floats]
    refined: Mapping[str, Floats]
    unresolved: Sequence[Miss] = ()

    def difference(self, name: str) -> Floats:
        """The base's distance from one refinement, over the envelope. NaN counts as infinite."""
        ours, theirs = values_of(self.base, self.column), self.refined[name]
        gap = abs(ours - theirs) / envelope(np.nan_to_num(theirs))
        return np.where(np.isnan(ours) & np.isnan(theirs), 0, np.nan_to_num(gap, nan=np.inf))

    def departure(self, name: str) -> int | None:
        """The first row at which the base has left one refinement, if it ever does."""
        rows = np.flatnonzero(self.difference(name) > self.within)
        return int(rows[0]) if len(rows) else None

    def agrees_until(self, *names: str) -> float:
        """The last time before the base leaves any of these refinements, by default of all."""
        if self.unresolved and not names:
            return float(self.base["time"][0])
        rows = [row for name in names or self.refined if (row := self.departure(name)) is not None]
        return float(self.base["time"][max(min(rows) - 1, 0) if rows else -1])

    def refine(self) -> list[str]:
        """What to refine, the most urgent first. A sparse grid's level stands for some axes."""
        rows = {name: row for name in self.refined if (row := self.departure(name)) is not None}
        names = [axis for miss in self.unresolved for axis in miss.axes]
        for name in sorted(rows, key=lambda n: (rows[n], -self.difference(n)[rows[n]])):
            names += self._roughest(rows[name]) if self._is_level(name) else [name]
        return [*dict.fromkeys(names)]

    def _is_level(self, name: str) -> bool:
        return name == LEVEL and f"resolution_{name}" not in self.base

    def _roughest(self, row: int) -> list[str]:
        """The axes along which the base missed the most, up to this row."""
        columns = [name for name in self.base if name.startswith("resolution_")]
        missed = np.array([self.base[name][: row + 1].max() for name in columns])
        return [columns[k].removeprefix("resolution_") for k in axes_at_fault(missed)]
