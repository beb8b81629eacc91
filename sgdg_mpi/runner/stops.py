"""The *stops* of a run: the simulated times on which a step must end, such as the output times.

The time loop steps from one stop to the next, and does what the `Stop` says is due there. The stops
depend on the problem alone, so a resumed run has the same stops as an uninterrupted one.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

from sgdg_mpi.config import Problem

# Two instants within this relative distance count as one, so that no step is a sliver.
_TIME_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Stop:
    """A time that a step must end on, and what is due there.

    `mirror` says whether the velocities are reversed there, as `time.reverse_at` asks. The other
    flags say which of the three kinds of output are written.
    """

    time: float
    mirror: bool
    snapshot: bool
    diagnostics: bool
    fields: bool


class Stops:
    """A run's stops: its start, its end, the reversal and the multiples of each output interval."""

    def __init__(self, problem: Problem) -> None:
        self.end = problem.time.end
        self._reverse_at = problem.time.reverse_at
        output = problem.output
        # The intervals are kept as decimal fractions, so that three times 0.1 is 0.3.
        self._snapshots, self._diagnostics, self._fields = (
            Fraction(repr(float(every))) if every else None
            for every in (output.snapshot_every, output.diagnostics_every, output.fields_every)
        )

    def after(self, time: float) -> Stop:
        """Return the first stop after `time`, which must be before the end."""
        later = (near for near in self._near(time) if near > time and not _same(near, time))
        return self.at(min([self.end, *later]))

    def up_to(self, time: float) -> Stop:
        """Return the last stop at or before `time`."""
        return self.at(max(near for near in self._near(time) if near < time or _same(near, time)))

    def at(self, time: float) -> Stop:
        """Return what is due at `time`, which may be nothing.

        Several scheduled instants may equal `time` up to round-off. The stop takes the exact time
        of the first of these that matches: the end or the start, the reversal, a snapshot, a row
        of diagnostics, a record of fields. This order usually prefers the least frequent event.
        """

        def matching(instants: Iterable[float]) -> float | None:
            return next((instant for instant in instants if _same(instant, time)), None)

        start_or_end = matching((self.end, 0.0))
        mirror = matching(self._reversal())
        snapshot = matching(_multiples(self._snapshots, time))
        row = matching(_multiples(self._diagnostics, time))
        record = matching(_multiples(self._fields, time))
        return Stop(
            time=next(
                t for t in (start_or_end, mirror, snapshot, row, record, time) if t is not None
            ),
            mirror=mirror is not None,
            snapshot=start_or_end is not None or snapshot is not None,
            diagnostics=start_or_end is not None or row is not None,
            fields=record is not None,
        )

    def _reversal(self) -> list[float]:
        return [] if self._reverse_at is None else [self._reverse_at]

    def _near(self, time: float) -> Iterator[float]:
        """Yield the times of a few stops, among them the nearest one on each side of `time`."""
        yield from (0.0, self.end, *self._reversal())
        yield from _multiples(self._snapshots, time)
        yield from _multiples(self._diagnostics, time)
        yield from _multiples(self._fields, time)


def _same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_TIME_TOLERANCE)


def _multiples(every: Fraction | None, time: float) -> list[float]:
    """Return the multiple of `every` that is nearest to `time`, and its two neighbours."""
    if every is None:
        return []
    numerator, denominator = every.as_integer_ratio()
    nearest = round(time / (numerator / denominator))
    return [
        count * numerator / denominator
        for count in (nearest, nearest + 1, nearest - 1)
        if count >= 0
    ]
