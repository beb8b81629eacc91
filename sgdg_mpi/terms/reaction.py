"""The reaction term r u for a given rate r, which is a sum of products of 1D functions."""

from __future__ import annotations

from collections.abc import Sequence

from sgdg_mpi.approximation import low_rank
from sgdg_mpi.config.problem import Axis, Problem
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.terms.coefficients import multipliers, scale_of, time_factor
from sgdg_mpi.terms.discrete import GivenTerm, StepLimits
from sgdg_mpi.terms.magnitudes import Peak, timeline_of


class GivenReaction(GivenTerm):
    """The discrete term r u for a given rate r."""

    def __init__(self, problem: Problem, axes: Sequence[Axis], rate: Formula, key: str) -> None:
        degree, end = problem.grid.degree, problem.time.end
        products = low_rank.products(rate, axes, end, problem.separation_tolerance)
        self._terms = [(multipliers(degree, each, axes), time_factor(each)) for each in products]
        self._peak, self._timeline = Peak(products, axes), timeline_of(rate, axes, end)
        self.timelines = [(key, self._timeline)]

    def extend(self, chain: Chain) -> None:
        for spatial, timed in self._terms:
            factors = {index: multiplier.factor() for index, multiplier in spatial.items()}
            chain.add(Kronecker(factors, scale_of(timed)))

    def find_limits(self, since: float, until: float) -> StepLimits:
        least, greatest = self._peak.extremes(self._timeline, since, until)
        growth, decay = max(greatest, 0), max(-least, 0)
        return StepLimits(rate=max(growth, decay), frequency=growth, decay=decay)
