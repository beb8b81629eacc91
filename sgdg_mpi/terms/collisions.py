"""Collisions as a relaxation to a fixed Maxwellian, (density * Maxwellian - f) / tau."""

from __future__ import annotations

import numpy as np

from sgdg_mpi.approximation.moments import Moments
from sgdg_mpi.approximation.projection import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Relaxation, Species
from sgdg_mpi.formulas.formula import Formula, apply
from sgdg_mpi.grid.space import Space, encode
from sgdg_mpi.kernels.cache import specialise
from sgdg_mpi.kernels.layout import lanes_for
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.terms.discrete import Addition, DiscreteTerm, StepLimits


class Relaxing(DiscreteTerm):
    """The discrete relaxation term of one species.

    The Maxwellian has unit mass on the cut-off box, so that collisions conserve mass.
    """

    def __init__(self, species: Species, positions: int, collisions: Relaxation) -> None:
        self._positions, self._velocities = positions, species.axes[positions:]
        self._rate = 1 / collisions.tau
        self._maxwellian = Formula.constant(1)
        for axis in self._velocities:  # each factor peaks at 1 on the box, wherever that lies
            slowest = min(max(axis.lower, 0), axis.upper)
            excess = Formula.variable(axis.name) ** 2 - slowest**2
            self._maxwellian *= apply("exp", -species.mass / (2 * collisions.theta) * excess)

    def extend(self, chain: Chain) -> None:
        chain.add(Kronecker({}, -self._rate))

    def bind(self, subdomain: Subdomain) -> list[Addition]:
        gain = self._gain(subdomain)
        return [lambda source, target, scale, _: gain(source, target, 1.0, scale * self._rate)]

    def _gain(self, subdomain: Subdomain) -> Addition:
        """The function of (f, target, keep, scale) that sets target = keep target + scale n M."""
        moments, nodes = Moments(subdomain, self._positions), subdomain.part.nodes
        places = moments.shadow.part.find(nodes[:, : self._positions])
        wanted = np.append(0, encode(nodes[:, self._positions :]))  # level 0 holds the mean
        keys, rows = np.unique(wanted, return_inverse=True)
        space = Space(subdomain.space.degree, len(self._velocities), keys)
        shape = project(self._maxwellian, self._velocities, space)
        shape = shape[rows[1:]] / shape[0, 0]
        mean = [np.eye(1, space.element_size)]
        kernel = specialise("outer", lanes=lanes_for(space.degree + 1, space.element_size))

        def gain(source: Floats, target: Floats, keep: float, scale: float) -> None:
            density = moments.used(source[None], mean)[0]
            if keep != 1:
                target *= keep
            kernel(target.reshape(-1), 0, scale, density, places, shape)

        return gain

    def limits(self, since: float, until: float) -> StepLimits:
        return StepLimits(rate=self._rate, decay=self._rate)


class ExactRelaxing(Relaxing):
    """The same for a split step: its addition relaxes a state in place, exactly, for a time."""

    def extend(self, chain: Chain) -> None:
        """It has no sweeps."""

    def bind(self, subdomain: Subdomain) -> list[Addition]:
        gain = self._gain(subdomain)

        def relax(f: Floats, _: Floats, duration: float, __: float) -> None:
            lapsed = -np.expm1(-self._rate * duration)
            gain(f, f, 1 - lapsed, lapsed)

        return [relax]
