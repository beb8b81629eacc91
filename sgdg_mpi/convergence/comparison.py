"""Compares a column of diagnostics between a base run and its refinements.

`Study.run` returns a `Comparison`, which says until when the runs agree and what to refine first.

The difference at time t is |base(t) - refined(t)| / envelope(refined)(t). Dividing by the envelope,
and not by the value, keeps the difference meaningful where a wave passes through zero.

The *base* run is the input as it is. A *refinement* runs it again with one thing made finer, and
has the name of its `Variant`: an axis's name, or "level", "tolerance" or "step". An axis that
shares its name with another refinement of the study is called "domain.NAME" instead.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from sgdg_mpi.arrays import Floats
from sgdg_mpi.convergence.variants import LEVEL, STEP, qualified
from sgdg_mpi.diagnostics.warnings.advice import axes_at_fault
from sgdg_mpi.diagnostics.warnings.unresolved_input import Miss
from sgdg_mpi.output.diagnostics_file import values_of

# The envelope is at least this fraction of the column's largest magnitude.
_ROUND_OFF = 1e-14
# A value below this fraction of the lower of the peaks on its two sides is near a zero of a wave.
_DIP = 0.2
# A column starts from 0 if its first value is at most this fraction of its second.
_ZERO_START = 1e-3
# For a column that starts from 0, the envelope is held constant over this first fraction of the
# run, at its maximum over that interval.
_ONSET = 0.1


def envelope(values: Floats) -> Floats:
    """Return the positive local amplitude of values that are evenly spaced in time.

    The result has the shape of `values`. It is |values|, or the height of the nearby peaks if
    |values| oscillates. Differences are divided by this amplitude, so it must stay away from zero
    where the column crosses zero or starts from zero.
    """
    amplitude = abs(values)
    peaks = np.flatnonzero((amplitude[1:-1] > amplitude[:-2]) & (amplitude[1:-1] >= amplitude[2:]))
    starts_from_zero = amplitude[0] <= _ZERO_START * amplitude[:2].max()
    onset = int(_ONSET * len(amplitude)) if starts_from_zero else 0
    if len(peaks) >= 3:
        # Take the maximum over a window as wide as the usual distance between two peaks.
        half_width = int(np.ceil(np.median(np.diff(peaks)) / 2))
        amplitude = maximum_filter1d(amplitude, 2 * half_width + 1, mode="nearest")
    else:
        # There are too few peaks to tell a period. Raise each valley to the lower of the highest
        # values on its two sides. If a valley comes near zero, also take a running maximum, whose
        # half-width is the distance from the last peak to the nearest such value.
        highest_before = np.maximum.accumulate(amplitude)
        highest_after = np.maximum.accumulate(amplitude[::-1])[::-1]
        filled = np.minimum(highest_before, highest_after)
        dips = np.flatnonzero(amplitude < _DIP * filled)
        if len(peaks) and len(dips):
            half_width = abs(dips - peaks[-1] - 1).min()  # `peaks` indexes amplitude[1:-1]
            amplitude = maximum_filter1d(amplitude, 2 * half_width + 1, mode="nearest")
        amplitude = np.maximum(amplitude, filled)
    amplitude[:onset] = amplitude[: onset + 1].max()
    return np.asarray(np.maximum(amplitude, _ROUND_OFF * amplitude.max() + 1e-300))


@dataclass(frozen=True)
class Comparison:
    """One column of the diagnostics, in a base run and in each of its refinements.

    Attributes:
        column: The name of the column.
        allowed_difference: The largest `difference` that counts as agreement (`--within`).
        base: All the columns of the base run, by name.
        refined: The values of the column in each refined run, by the name of the refinement. Every
            array here and in `base` has one entry for each time in `base["time"]`.
        unresolved: The functions that the input prescribes (initial data, sources, forces, rates)
            and that none of these grids resolves. If there are any, the runs solve another problem
            than the input's, and their agreement proves nothing.
    """

    column: str
    allowed_difference: float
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
        rows = np.flatnonzero(self.difference(name) > self.allowed_difference)
        return int(rows[0]) if len(rows) else None

    def agrees_until(self, *names: str) -> float:
        """Return the last time before the base disagrees with any of the named refinements.

        With no names, judge by all the refinements, and return the initial time if any function of
        the input is `unresolved`.
        """
        if self.unresolved and not names:
            return float(self.base["time"][0])
        rows = self._departures(names or self.refined).values()
        last_row = max(min(rows) - 1, 0) if rows else -1
        return float(self.base["time"][last_row])

    def what_to_refine(self) -> list[str]:
        """Return the names of what to refine, the most urgent first.

        First come the axes along which a function of the input is unresolved. The refinements
        follow, in the order in which they begin to disagree with the base run. The refinement
        "level" does not say which axis is too coarse, so the least resolved axes are listed for it.
        """
        rows = self._departures(self.refined)
        names = [self._name_of(axis) for miss in self.unresolved for axis in miss.axes]
        for name in sorted(rows, key=lambda n: (rows[n], -self.difference(n)[rows[n]])):
            names += self._least_resolved_axes(rows[name]) if self._is_level(name) else [name]
        return [*dict.fromkeys(names)]

    def _departures(self, names: Iterable[str]) -> dict[str, int]:
        """Return the first row that disagrees, for each named refinement that has such a row."""
        rows = {name: self.departure(name) for name in names}
        return {name: row for name, row in rows.items() if row is not None}

    def _is_level(self, name: str) -> bool:
        """Return whether `name` is the grid's level, and not an axis that is called "level"."""
        is_axis = f"resolution_{name}" in self.base and qualified(name) not in self.refined
        return name == LEVEL and not is_axis

    def _name_of(self, axis: str) -> str:
        """Return the name of an axis in the advice, as distinct from another variant."""
        is_taken = axis == STEP or qualified(axis) in self.refined
        return qualified(axis) if is_taken else axis

    def _least_resolved_axes(self, row: int) -> list[str]:
        """Return the axes with the largest `resolution_<axis>` in the base run, up to `row`.

        That column estimates the fraction of the solution that the grid misses along the axis.
        """
        columns = [name for name in self.base if name.startswith("resolution_")]
        missed = np.array([self.base[name][: row + 1].max() for name in columns])
        axes = (columns[k].removeprefix("resolution_") for k in axes_at_fault(missed))
        return [self._name_of(axis) for axis in axes]
