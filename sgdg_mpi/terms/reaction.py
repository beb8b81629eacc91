"""The reaction term r u for a given rate r, which is a sum of products of 1D functions."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sgdg_mpi.approximation.separation import low_rank
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, Problem
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.sweeps.workspace import Workspace
from sgdg_mpi.terms.coefficients import multipliers, scale_of, time_factor
from sgdg_mpi.terms.discrete import GivenTerm, InPlace, StepLimits
from sgdg_mpi.terms.magnitudes import Peak, timeline_of
from sgdg_mpi.terms.projection import Projection

_TOLERANCE = 1e-10  # of the exponential's series


class GivenReaction(GivenTerm):
    """The discrete term r u for a given rate r."""

    def __init__(self, problem: Problem, axes: Sequence[Axis], rate: Formula, key: str) -> None:
        degree = problem.grid.degree
        end = problem.time.end
        products = low_rank.products(rate, axes, end, problem.separation_tolerance)
        self._terms = [(multipliers(degree, each, axes), time_factor(each)) for each in products]
        self._peak = Peak(products, axes)
        self._timeline = timeline_of(rate, axes, end)
        self.timelines = [(key, self._timeline)]

    def extend(self, chain: Chain) -> None:
        for spatial, timed in self._terms:
            factors = {index: multiplier.factor() for index, multiplier in spatial.items()}
            chain.add(Kronecker(factors, scale_of(timed)))

    def find_limits(self, since: float, until: float) -> StepLimits:
        least, greatest = self._peak.extremes(self._timeline, since, until)
        growth = max(greatest, 0)
        decay = max(-least, 0)
        return StepLimits(rate=max(growth, decay), frequency=growth, decay=decay)


class ExactReaction(GivenReaction):
    """The term r u in a split step, which multiplies a state by exp(r dt) in place.

    If r depends on t alone, the factor is a number. Otherwise the sweeps of `GivenReaction` sum the
    Taylor series of the exponential.
    """

    is_external = True

    def __init__(self, problem: Problem, axes: Sequence[Axis], rate: Formula, key: str) -> None:
        super().__init__(problem, axes, rate, key)
        self.reaction_rate = self._peak
        self._uniform = rate if rate.names <= {"t"} else None
        self.stored_vectors = 0 if self._uniform else 4
        shapes = Projection(rate, axes).specimens(self._timeline, problem.time.end)
        self._shapes = [(key, shape, axes) for shape in shapes if shape.names]

    def projected(self) -> Iterator[tuple[str, Formula, Sequence[Axis]]]:
        yield from self._shapes

    def extend(self, chain: Chain) -> None:
        """Add nothing, since the term is no part of a kick."""

    def bind_in_place(self, subdomain: Subdomain) -> list[InPlace]:
        if rate := self._uniform:

            def scale(f: Floats, duration: float, time: float) -> None:
                f *= np.exp(duration * rate(t=np.float64(time)))

            return [scale]
        chain = Chain()
        super().extend(chain)
        workspace = Workspace(subdomain, count=2, schedules=[Schedule(chain)])

        def react(f: Floats, duration: float, time: float) -> None:
            """Sum Taylor's series of the exponential, in substeps for which |r| dt <= 1."""
            exponent = float(subdomain.comm.max(abs(duration) * self._peak(time)))
            count = math.ceil(exponent) if math.isfinite(exponent) else 1
            for _ in range(count):
                workspace.vectors[0][:] = f
                largest = min(exponent / count, 1)  # |r| dt in one substep
                n = 1
                bound = largest  # on the series' term n, relative to f
                while bound > _TOLERANCE:
                    # Term n is r dt / n times term n - 1. The two vectors hold them in turn.
                    workspace.apply(0, (n - 1) % 2, n % 2, duration / count / n, time=time)
                    f += workspace.vectors[n % 2]
                    n += 1
                    bound = bound * largest / n

        return [react]
