"""The wave numbers that the input alone sets for a split step, whatever the state."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from sgdg_mpi.approximation.spectra import Spectrum
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Species
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.split import Kick, Streaming

# Wave numbers, times the length of the axis. No step resolves a jump, so these say how far a
# particle may move past one before the other parts of the step see it.
_WALL = 32.0  # an absorbing wall, or the seam of a periodic velocity axis
_JUMP = 200.0  # of a given force
_CUT_OFF = 8.0  # which a kick must not overshoot, since it could not bring the particles back


@dataclass(frozen=True)
class Scales:
    """Wave numbers of shape (species, positions).

    Along each position they are those of the given `force`, and of the `sources`. `velocity` is
    along that position's velocity, of whatever a kick moves the particles past.
    """

    force: Floats
    sources: Floats
    velocity: Floats

    @classmethod
    def of(cls, equations: Equations) -> Scales:
        """Survey the formulas. Round-off could tip the result, so rank 0 does this alone."""
        problem, count = equations.problem, equations.problem.positions
        force, sources, velocity = np.zeros((3, len(problem.species), count))
        for s, (species, terms) in enumerate(zip(problem.species, equations.terms, strict=True)):
            velocity[s] = _of_velocities(species, count)
            if not all(isinstance(term, Streaming) for term in terms):
                force[s] = [_WALL / x.length * (not x.periodic) for x in species.axes[:count]]
            shapes = [(term, shape) for term in terms for shape in term.projected()]
            for (term, (_, formula, axes)), x in product(shapes, range(count)):
                if isinstance(term, Kick):
                    along = Spectrum.of_formula(formula, axes, x, problem.grid, 1)
                    steepest = min(along.of_derivative(), _JUMP / axes[x].length)
                    force[s, x] = max(force[s, x], along.root_mean_square(), steepest)
                    continue
                # Nothing is emitted outside the box, so a source that reaches an end jumps there.
                for found, index in ((sources, x), (velocity, count + x)):
                    along = Spectrum.of_formula(formula, axes, index, problem.grid, -1)
                    found[s, x] = max(found[s, x], along.root_mean_square())
        return cls(force, sources, velocity)


def _of_velocities(species: Species, count: int) -> list[float]:
    """Those of the ends of each velocity axis, and of the Maxwellian that collisions leave."""
    thermal = math.sqrt(species.mass / species.collisions.theta) if species.collisions else 0.0
    axes = species.axes[count : 2 * count]
    return [max(thermal, (_WALL if v.periodic else _CUT_OFF) / v.length) for v in axes]
