"""The projection of a given function of phase space and time, for any term that has one.

An argument `part` is a set of elements, such as those of this rank.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, ranges_of
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import finite, sample
from sgdg_mpi.formulas.separate import separate
from sgdg_mpi.formulas.timeline import Timeline
from sgdg_mpi.grid.space import Space
from sgdg_mpi.terms.magnitudes import by_time_factor, times_within

_MOST_STORED = 8  # projections, each the size of the state
# The samples in which to look for the time at which a formula peaks:
_TIMES_TRIED = 65
_POINTS_TRIED = 128


class Projecting(Protocol):
    """A function of phase space that may change with time."""

    def on(self, part: Space) -> Callable[[float, float], Floats]:
        """Return the function of (scale, time) that gives scale times the projection on `part`."""


class Projection:
    """Projects a formula of the axes and t, at many times.

    For each summand of the form g(t) s(x), s is projected once for each grid. `stored` counts
    those projections. The rest of the formula is projected anew at each time.
    """

    def __init__(self, formula: Formula, axes: Sequence[Axis]) -> None:
        self.formula = formula
        self._axes = axes
        self._rest = Formula.constant(0)
        steady = []
        for product in separate(formula):
            if any(factor.names > {"t"} for factor in product.factors):
                self._rest += product.formula
            else:
                steady.append(product)
        self._groups = by_time_factor(steady)
        if len(self._groups) > _MOST_STORED:
            self._groups = {}
            self._rest = formula
        self.stored = len(self._groups)

    def specimens(self, timeline: Timeline, end: float) -> Iterator[Formula]:
        """Yield typical shapes of the formula, without t.

        These are each stored s(x), and the rest of the formula at about the time of its peak.
        """
        yield from self._groups.values()
        if self._rest.number != 0:
            times = times_within(timeline, 0, end)
            times = times[np.linspace(0, len(times) - 1, _TIMES_TRIED).astype(int)]
            points = sample(ranges_of(self._axes), _POINTS_TRIED)
            sizes = abs(finite(self._rest, t=times[:, None], **points)).sum(axis=1)
            middle_first = np.roll(np.arange(len(times)), len(times) // 2)  # wins a tie
            time = times[middle_first[sizes[middle_first].argmax()]]
            yield self._rest.substitute(t=time)

    def on(self, part: Space) -> Callable[[float, float], Floats]:
        """Return the function of (scale, time) that gives scale times the projection on `part`."""
        stored = self._steady_parts(part)

        def at(scale: float, time: float) -> Floats:
            total = np.tensordot([scale * float(g(t=time)) for g in self._groups], stored, 1)
            if self._rest.number != 0:
                total += scale * project(self._rest, self._axes, part, time=time)
            return total

        return at

    def against(self, part: Space) -> Callable[[Floats, float], float]:
        """Return the function of (f on `part`, time) that gives the mean of f times the formula."""
        stored = self._steady_parts(part).reshape(self.stored, part.dofs)

        def mean(f: Floats, time: float) -> float:
            each = zip(self._groups, (stored @ f.ravel()).tolist(), strict=True)
            total = sum(float(g(t=time)) * product for g, product in each)
            if self._rest.number != 0:
                total += float(np.vdot(project(self._rest, self._axes, part, time=time), f))
            return total

        return mean

    def _steady_parts(self, part: Space) -> Floats:
        stored = np.empty((len(self._groups), len(part), part.element_size))
        for row, formula in zip(stored, self._groups.values(), strict=True):
            project(formula, self._axes, part, out=row)
        return stored
