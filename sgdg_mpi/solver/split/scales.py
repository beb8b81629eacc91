"""The wave numbers that the input alone sets for a split step, whatever the state.

A particle that passes a variation of wave number k at the speed v feels the frequency k v, which
the step must resolve. `Scales.of` finds a typical k from the spectrum of each given formula, and
`split.frequencies` multiplies it by a speed or an acceleration.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.approximation.functionals.spectra import Spectrum
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Species
from sgdg_mpi.terms.equations import Equations

# The wave numbers that stand in for discontinuities, times the length of the axis. No step resolves
# a jump, so these say how far a particle may move past one before the other substeps see it.
_WALL = 32.0  # an absorbing wall, or the seam of a periodic velocity axis
_JUMP = 200.0  # a jump in a force that the input prescribes
_CUT_OFF = 8.0  # the end of a velocity axis: particles that a kick carries past it never return


@dataclass(frozen=True)
class Scales:
    """Wave numbers, of shape (species, position axes), or (species, velocity axes) for `velocity`.

    Attributes:
        force: Those of the given force and of the walls, along each position.
        sources: Those of the sources, reactions and inflows, along each position.
        velocity: Along each velocity, those of whatever a kick moves the particles past.
    """

    force: Floats
    sources: Floats
    velocity: Floats

    @classmethod
    def of(cls, equations: Equations) -> Scales:
        """Survey the formulas. Round-off could change the result, so rank 0 does this alone."""
        problem = equations.problem
        count = problem.positions
        force, sources = np.zeros((2, len(problem.species), count))
        velocity = np.array([_of_velocities(species, count) for species in problem.species])
        for s, terms in enumerate(equations.split_terms):
            species = problem.species[s]
            if not terms.is_free:
                force[s] = [0.0 if x.periodic else _WALL / x.length for x in species.axes[:count]]
            shapes = [(term, shape) for term in terms.all for shape in term.projected()]
            for term, (_, formula, axes) in shapes:
                for x, axis in enumerate(axes):
                    if term is terms.emission and axis.name not in formula.names:
                        continue
                    if term is terms.kick:
                        along = Spectrum.of_formula(formula, axes, x, problem.grid, outside=1)
                        steepest = min(along.of_derivative(), _JUMP / axis.length)
                        force[s, x] = max(force[s, x], along.root_mean_square(), steepest)
                        continue
                    # Nothing is emitted outside the box: a source that reaches an end jumps there.
                    found, place = (sources, x) if x < count else (velocity, x - count)
                    along = Spectrum.of_formula(formula, axes, x, problem.grid, outside=-1)
                    found[s, place] = max(found[s, place], along.root_mean_square())
        return cls(force, sources, velocity)


def _of_velocities(species: Species, count: int) -> list[float]:
    """Return each velocity axis's wave number: of its ends, or of a bath's Maxwellian."""
    theta = species.collisions and species.collisions.theta
    thermal = math.sqrt(species.mass / theta) if theta else 0.0
    axes = species.axes[count:]
    return [max(thermal, (_WALL if v.periodic else _CUT_OFF) / v.length) for v in axes]
