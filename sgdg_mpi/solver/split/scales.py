"""The wave numbers that the input alone sets for a split step, whatever the state.

A particle that passes a variation of wave number k at the speed v feels the frequency k v, which
the step must resolve. `Scales.of` finds a typical k from the spectrum of each given formula, and
`split.frequencies` multiplies it by a speed or an acceleration.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.approximation.functionals.spectra import Spectrum
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, Problem, Species, Wall, ranges_of
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import finite, sample
from sgdg_mpi.terms.equations import Equations

# The wave numbers that stand in for discontinuities, times the length of the axis. No step resolves
# a jump, so these say how far a particle may move past one before the other substeps see it.
_WALL = 32.0  # a wall that absorbs or has a force on it, or the seam of a periodic velocity axis
_JUMP = 200.0  # a jump in a force that the input prescribes
_CUT_OFF = 8.0  # the end of a velocity axis: particles that a kick carries past it never return
# A formula jumps at a mirror if it differs from its image by this fraction of its size, at any of
# so many points.
_LEAST_JUMP = 1e-6
_SAMPLES = 4096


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
            for x, axis in enumerate(problem.species[s].axes[:count]):
                unfolds = _unfolds(equations, s, x)
                if not (terms.is_free or axis.periodic or unfolds):
                    force[s, x] = _WALL / axis.length
                for formula, parity in _force_shapes(equations, s, x):
                    outside = parity if unfolds else 1
                    along = Spectrum.of_formula(
                        formula, problem.axes[:count], x, problem.grid, outside
                    )
                    steepest = min(along.of_derivative(), _JUMP / axis.length)
                    force[s, x] = max(force[s, x], along.root_mean_square(), steepest)
            others = [term for term in terms.all if term is not terms.kick]
            for term, (_, formula, axes) in [(t, shape) for t in others for shape in t.projected()]:
                for x, axis in enumerate(axes):
                    if term is terms.emission and axis.name not in formula.names:
                        continue
                    # Nothing is emitted outside the box, so a source that reaches an end jumps
                    # there, unless it goes on into its mirror image.
                    goes_on = x < count and _is_continuous(formula, axes, x, count, parity=1)
                    along = Spectrum.of_formula(
                        formula, axes, x, problem.grid, 1 if goes_on else -1
                    )
                    found, place = (sources, x) if x < count else (velocity, x - count)
                    found[s, place] = max(found[s, place], along.root_mean_square())
        return cls(force, sources, velocity)


def is_uncharged_mirror(problem: Problem, wall: Wall) -> bool:
    """Whether the wall reflects all species, and the self-consistent field is parallel to it."""
    x, side = wall
    electrode = problem.electrodes.get(wall)
    is_uncharged = electrode is None or (electrode.kind == "field" and electrode.value.number == 0)
    return is_uncharged and all(s.axes[x].ends[side] == "reflecting" for s in problem.species)


def _unfolds(equations: Equations, s: int, x: int) -> bool:
    """Whether the axis `x` lies between two mirrors at which the force on a species has no jump.

    The box and its mirror image then make up a periodic problem, in which no particle meets a wall.
    """
    assert equations.force
    problem = equations.problem
    if not all(is_uncharged_mirror(problem, (x, side)) for side in range(2)):
        return False
    if equations.split_terms[s].rotation and set(equations.force.uniform) - {x}:
        return False  # a B along the wall is reversed in the image
    axes = problem.species[s].axes[: problem.positions]
    shapes = _force_shapes(equations, s, x)
    return all(_is_continuous(shape, axes, x, len(axes), parity) for shape, parity in shapes)


def _force_shapes(equations: Equations, s: int, x: int) -> Iterator[tuple[Formula, int]]:
    """Yield each shape of the given force, with the sign that a reflection along `x` gives it."""
    force = equations.force
    kick = equations.split_terms[s].kick
    assert force
    for component, shapes in kick.shapes.items() if kick else ():
        if component < force.electric:
            parity = -1 if component == x else 1
        else:
            parity = 1 if force.magnetic[component - force.electric] == x else -1
        yield from ((shape, parity) for shape in shapes)


def _is_continuous(formula: Formula, axes: Sequence[Axis], x: int, count: int, parity: int) -> bool:
    """Whether the axis `x` has two mirrors, at which `formula` meets `parity` times its image.

    `count` is the number of positions. The image has the opposite velocity along `x`.
    """
    if axes[x].ends != ("reflecting", "reflecting"):
        return False
    inside = sample(ranges_of(axes), _SAMPLES)
    size = np.abs(finite(formula, **inside)).max()
    for wall in axes[x].lower, axes[x].upper:
        on_wall = inside | {axes[x].name: np.full(_SAMPLES, wall)}
        image = on_wall | {v.name: -inside[v.name] for v in axes[count + x :][:1]}
        jump = np.abs(finite(formula, **on_wall) - parity * finite(formula, **image)).max()
        if jump > _LEAST_JUMP * size:
            return False
    return True


def _of_velocities(species: Species, count: int) -> list[float]:
    """Return each velocity axis's wave number: of its ends, or of a bath's Maxwellian."""
    theta = species.collisions and species.collisions.theta
    thermal = math.sqrt(species.mass / theta) if theta else 0.0
    axes = species.axes[count:]
    return [max(thermal, (_WALL if v.periodic else _CUT_OFF) / v.length) for v in axes]
