"""r u for a given rate r, which is a sum of products of 1D functions."""

from __future__ import annotations

from collections.abc import Sequence

from sgdg_mpi.config.formula import Formula
from sgdg_mpi.config.problem import Axis, Problem
from sgdg_mpi.models.process import GivenProcess, Pace, multiplications, scale_of, time_factor
from sgdg_mpi.models.sampling import Peak, follow
from sgdg_mpi.operators import low_rank
from sgdg_mpi.operators.chain import Chain, Kronecker


class GivenReaction(GivenProcess):
    def __init__(self, problem: Problem, axes: Sequence[Axis], rate: Formula) -> None:
        self._degree, self._axes, self._rate = problem.grid.degree, axes, rate
        tolerance = problem.separation_tolerance
        self._products = low_rank.products(rate, axes, problem.time.end, tolerance)
        self._peak = Peak(self._products, axes)

    def extend(self, chain: Chain) -> None:
        for product in self._products:
            factors = multiplications(self._degree, product, self._axes)
            chain.add(Kronecker(factors, scale_of(time_factor(product))))

    def sample_pace(self, since: float, until: float) -> Pace:
        times, sampling = follow(self._rate, self._axes, since, until)
        return Pace(rate=self._peak.over(times), sampling=sampling)
