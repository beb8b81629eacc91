"""Slow relaxation to a fixed Maxwellian, (density * Maxwellian - f) / tau, as an ordinary term.

`discretise` uses these terms if `is_slow`, and the stiff `CollisionTerm` for all other collisions.
A stiff term needs vectors of its own, shortens the step, and rules out split steps of order 4. A
relaxation that the steps resolve in any case is spared those costs.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis.mesh import Mesh
from sgdg_mpi.config.problem import Collisions, Problem, Species
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.terms.collisions.equilibria import Bath
from sgdg_mpi.terms.discrete import Addition, DiscreteTerm, InPlace, StepLimits

_MAX_STEP_TAUS = 0.1  # the longest explicit step that is accurate, in units of tau
_ASSUMED_LEVEL = 3  # an adaptive grid is taken to reach 2^this cells along an axis at least


def is_slow(problem: Problem, species: Species, collisions: Collisions, in_place: bool) -> bool:
    """Whether these collisions are a relaxation that the steps resolve in any case.

    `in_place` says that the steps are split steps, whose length does not depend on the cells.
    """
    time = problem.time
    grid = problem.grid
    if collisions.kind != "relaxation" or not collisions.rate.number:
        return False
    tau = 1 / collisions.rate.number
    pairs = zip(species.axes[: problem.positions], species.axes[problem.positions :], strict=False)
    crossings = [v.reach / x.length for x, v in pairs]  # of the box, per unit time
    longest = time.step or time.max_step or np.inf
    if in_place:
        return time.order == 4 or tau >= min(longest, 1 / (2 * np.pi * max(crossings)))
    cells = list(grid.cells)
    if grid.adapt:
        assumed = (Mesh(0, patches).at_least(_ASSUMED_LEVEL).cells for patches in grid.patches)
        cells = [min(pair) for pair in zip(cells, assumed, strict=True)]
    fastest = max(rate * count for rate, count in zip(crossings, cells, strict=False))
    return bool(_MAX_STEP_TAUS * tau >= min(longest, 1 / ((2 * grid.degree + 1) * fastest)))


class RelaxationTerm(DiscreteTerm):
    """One species' slow relaxation, in the stages of a Runge-Kutta scheme."""

    def __init__(self, species: Species, positions: int, collisions: Collisions) -> None:
        assert collisions.rate.number and collisions.theta
        self.rate = self.relaxation_rate = collisions.rate.number
        self._bath = partial(Bath, species, positions, collisions.theta)

    def extend(self, chain: Chain) -> None:
        chain.add(Kronecker({}, -self.rate))

    def bind(self, subdomain: Subdomain) -> list[Addition]:
        bath = self._bath(subdomain)
        return [
            lambda source, target, scale, _: bath.add(
                source, target, keep=1.0, scale=scale * self.rate
            )
        ]

    def limits(self, since: float, until: float) -> StepLimits:
        return StepLimits(rate=self.rate, decay=self.rate)


class ExactRelaxationTerm(RelaxationTerm):
    """One species' slow relaxation in a split step, which is solved exactly and in place."""

    def extend(self, chain: Chain) -> None:
        """Add nothing, since the term is no part of a kick."""

    def bind_in_place(self, subdomain: Subdomain) -> list[InPlace]:
        bath = self._bath(subdomain)

        def relax(f: Floats, duration: float, _: float) -> None:
            relaxed = -np.expm1(-self.rate * duration)  # 1 - exp(-duration / tau)
            bath.add(f, f, keep=1 - relaxed, scale=relaxed)

        return [relax]
