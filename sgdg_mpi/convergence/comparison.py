"""Compares a column of diagnostics between a base run and its refinements.

The difference at time t is |base(t) - refined(t)| / envelope(refined)(t). Dividing by the envelope,
and not by the value, keeps the difference meaningful where a wave passes through zero.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from sgdg_mpi.arrays import Floats
from sgdg_mpi.convergence.variants import LEVEL
from sgdg_mpi.diagnostics.warnings.advice import axes_at_fault
from sgdg_mpi.diagnostics.warnings.unresolved_input import Miss
from sgdg_mpi.output.diagnostics_file import values_of

# The envelope is at least this share of the column's largest value.
_ROUND_OFF = 1e-14
# A value below this share of the lower of the peaks on its two sides is near a zero of a wave.
_DIP = 0.2
# A column starts from 0 if its first value is at most this share of its second.
_ZERO_START = 1e-3
# Over this first share of the run, such a column is judged against the largest size it reaches.
_ONSET = 0.1


def envelope(values: Floats) -> Floats:
    """Return the positive local size of values that are evenly spaced in time.

    The size is |values|, or the height of the nearby peaks if |values| oscillates. A value near a
    zero is no scale for an error, whether the column crosses zero there or starts from zero.
    """
    size = abs(values)
    peaks = np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
    starts_from_zero = size[0] <= _ZERO_START * size[:2].max()
    onset = int(_ONSET * len(size)) if starts_from_zero else 0
    if len(peaks) >= 3:
        # Take the maximum over a window as wide as the usual distance between two peaks.
        reach = int(np.ceil(np.median(np.diff(peaks)) / 2))
        size = maximum_filter1d(size, 2 * reach + 1, mode="nearest")
    else:
        # There are too few peaks to tell a period. Fill each valley up to its lower rim, and
        # bridge the fall from the last peak to the zero that is nearest to it.
        highest_before = np.maximum.accumulate(size)
        highest_after = np.maximum.accumulate(size[::-1])[::-1]
        filled = np.minimum(highest_before, highest_after)
        dips = np.flatnonzero(size < _DIP * filled)
        if len(peaks) and len(dips):
            reach = abs(dips - peaks[-1] - 1).min()  # `peaks` indexes size[1:-1]
            size = maximum_filter1d(size, 2 * reach + 1, mode="nearest")
        size = np.maximum(size, filled)
    size[:onset] = size[: onset + 1].max()
    return np.asarray(np.maximum(size, _ROUND_OFF * size.max() + 1e-300))


@dataclass(frozen=True)
class Comparison:
    """One column of the diagnostics, in a base run and in each of its refinements.

    Attributes:
        column: The name of the column.
        within: The largest difference, as a share of the envelope, that counts as agreement.
        base: All the columns of the base run, by name.
        refined: The values of the column in each refined run, by the name of the variant.
        unresolved: The given functions that none of these grids resolves. If there are any, the
            runs solve another problem than the input's, and their agreement proves nothing.
    """

    column: str
    within: float
    base: Mapping[str, Floats]
    refined: Mapping[str, Floats]
    unresolved: Sequence[Miss] = ()

    def difference(self, name: str) -> Floats:
        """Return |base - refined| / envelope at each row, for the refinement `name`.

        A NaN in one run counts as an infinite difference, and a NaN in both as none.
        """
        base = values_of(self.base, self.column)
        refined = self.refined[name]
        gap = abs(base - refined) / envelope(np.nan_to_num(refined))
        return np.where(np.isnan(base) & np.isnan(refined), 0, np.nan_to_num(gap, nan=np.inf))

    def departure(self, name: str) -> int | None:
        """Return the first row at which the base disagrees with a refinement, or None."""
        rows = np.flatnonzero(self.difference(name) > self.within)
        return int(rows[0]) if len(rows) else None

    def agrees_until(self, *names: str) -> float:
        """Return the last time before the base disagrees with any of the named refinements.

        With no names, judge by all the refinements, and return the first time if the input is
        unresolved.
        """
        if self.unresolved and not names:
            return float(self.base["time"][0])
        rows = self._departures(names or self.refined).values()
        last_row = max(min(rows) - 1, 0) if rows else -1
        return float(self.base["time"][last_row])

    def what_to_refine(self) -> list[str]:
        """Return the names of what to refine, the most urgent first.

        The axes of unresolved input come first. The refinements follow in the order in which the
        base departs from them. A sparse grid's level is replaced by the least resolved axes.
        """
        rows = self._departures(self.refined)
        names = [axis for miss in self.unresolved for axis in miss.axes]
        for name in sorted(rows, key=lambda n: (rows[n], -self.difference(n)[rows[n]])):
            names += self._least_resolved_axes(rows[name]) if self._is_level(name) else [name]
        return [*dict.fromkeys(names)]

    def _departures(self, names: Iterable[str]) -> dict[str, int]:
        """Return the row of departure of each named refinement that has one."""
        rows = {name: self.departure(name) for name in names}
        return {name: row for name, row in rows.items() if row is not None}

    def _is_level(self, name: str) -> bool:
        """Return whether `name` is the grid's level, and not an axis that is called "level"."""
        return name == LEVEL and f"resolution_{name}" not in self.base

    def _least_resolved_axes(self, row: int) -> list[str]:
        """Return the axes along which the base run's grid missed the most, up to this row."""
        columns = [name for name in self.base if name.startswith("resolution_")]
        missed = np.array([self.base[name][: row + 1].max() for name in columns])
        return [columns[k].removeprefix("resolution_") for k in axes_at_fault(missed)]
