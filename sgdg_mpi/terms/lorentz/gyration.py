"""The turning of the velocities in a given magnetic field, -(q/m) (v x B) . grad_v f."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from sgdg_mpi.approximation.separation import low_rank
from sgdg_mpi.config.problem import DIRECTIONS, Axis, Problem
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.models.definitions import Gyration, cross_product
from sgdg_mpi.terms.discrete import GivenTerm, StepLimits
from sgdg_mpi.terms.magnitudes import Peak, timeline_of


def velocities_of(term: Gyration, velocities: Sequence[Axis]) -> Iterator[tuple[str, Formula]]:
    """Yield the term as flows: the name of a velocity axis, and a part of the acceleration."""
    for direction, component in term.field.items():
        for i, j, sign in cross_product(direction):
            factor = sign * term.ratio * Formula.variable(velocities[j].name)
            yield velocities[i].name, factor * component


def key_of(direction: int) -> str:
    """Return the input's key for a component of the given B."""
    return f"external_magnetic_field.{DIRECTIONS[direction]}"


class GyrationTerm(GivenTerm):
    """The gyrofrequency |q B / m|, as a limit on the step.

    The term has no sweeps: `discretise` adds the `velocities_of` the gyration to the given flows.
    `ratio` is q / m, and `field` has the components of B by direction, 0 to 2 for x to z.
    """

    def __init__(self, problem: Problem, ratio: float, field: Mapping[int, Formula]) -> None:
        axes = problem.axes[: problem.positions]
        end = problem.time.end
        self.ratio = ratio
        self.field = field
        self.timelines = [(key_of(k), timeline_of(each, axes, end)) for k, each in field.items()]
        self._peaks = [
            Peak(low_rank.products(each, axes, end, problem.separation_tolerance), axes)
            for each in field.values()
        ]

    def find_limits(self, since: float, until: float) -> StepLimits:
        pairs = zip(self._peaks, self.timelines, strict=True)
        sizes = (peak.over(timeline, since, until) for peak, (_, timeline) in pairs)
        return StepLimits(frequency=abs(self.ratio) * math.hypot(*sizes))
