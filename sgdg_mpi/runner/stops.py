"""The instants that a run must land on. They depend on the problem alone, never on its history."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from sgdg_mpi.config import Problem

_SAME = 1e-9  # two instants this close, relative to their size, are one: no sliver of a step


@dataclass(frozen=True)
class Stop:
    """A time that a step must end on, and what is due there."""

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
        # As decimal fractions, so that three times 0.1 is 0.3.
        output = problem.output
        self._snapshots, self._diagnostics, self._fields = (
            Fraction(repr(float(every))) if every else None
            for every in (output.snapshot_every, output.diagnostics_every, output.fields_every)
        )

    def after(self, time: float) -> Stop:
        """The first stop after `time`, which is before the end."""
        later = (near for near in self._near(time) if near > time and not _same(near, time))
        return self.at(min([self.end, *later]))

    def up_to(self, time: float) -> Stop:
        """The last stop at or before `time`."""
        return self.at(max(near for near in self._near(time) if near < time or _same(near, time)))

    def at(self, time: float) -> Stop:
        """What is due at `time`, which may be nothing. Of two close instants the rarer wins."""
        edge, mirror, snapshot, row, record = (
            next((instant for instant in kind if _same(instant, time)), None)
            for kind in (
                (self.end, 0.0),
                self._reversal(),
                _multiples(self._snapshots, time),
                _multiples(self._diagnostics, time),
                _multiples(self._fields, time),
            )
        )
        return Stop(
            time=next(t for t in (edge, mirror, snapshot, row, record, time) if t is not None),
            mirror=mirror is not None,
            snapshot=edge is not None or snapshot is not None,
            diagnostics=edge is not None or row is not None,
            fields=record is not None,
        )

    def _reversal(self) -> list[float]:
        return [] if self._reverse_at is None else [self._reverse_at]

    def _near(self, time: float) -> Iterator[float]:
        yield from (0.0, self.end, *self._reversal())
        yield from _multiples(self._snapshots, time)
        yield from _multiples(self._diagnostics, time)
        yield from _multiples(self._fields, time)


def _same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME)


def _multiples(every: Fraction | None, time: float) -> list[float]:
    """The nearest multiple to `time`, and its two neighbours."""
    if every is None:
        return []
    above, below = every.as_integer_ratio()
    nearest = round(time / (above / below))
    return [count * above / below for count in (nearest, nearest + 1, nearest - 1) if count >= 0]
