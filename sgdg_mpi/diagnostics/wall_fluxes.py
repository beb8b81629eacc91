"""The particles and the kinetic energy that cross each wall in a unit of time.

`solver.losses` reports them as the columns `particle_flux_*` and `energy_flux_*`. They are the
scheme's numerical fluxes, of advection and of diffusion, so the particle fluxes integrate in time
to the walls' part of the column `boundary_loss`.

Fluxes are net and outward. Their arrays have the shape (2, species, positions, sides), where the
first index is 0 for particles and 1 for energy. A wall is (k, side): the index of a position axis,
and 0 for its lower end or 1 for its upper end.

A rank's *share* is its term in a sum over the ranks. The *outside value* is the f that the boundary
condition gives beyond a wall. One species' coefficients `u` have the shape (this rank's elements,
p^d), and a state `f` has one such array for each species.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np

from sgdg_mpi.approximation.functionals.faces import FaceIntegral
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import SIDES, Problem, Species, Wall, volume
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space
from sgdg_mpi.models.vlasov import particle_energy
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.sweeps.workspace import Workspace
from sgdg_mpi.terms.diffusion.local_dg import AxisDiffusion
from sgdg_mpi.terms.diffusion.term import DiffusionTerm
from sgdg_mpi.terms.equations import Equations

_ONE = Formula.constant(1)
_STATE, _FLUX = range(2)  # the vectors of the workspace of `DiffusiveFluxes`


def open_walls(problem: Problem) -> list[Wall]:
    """Return the walls that particles can cross. Only a Vlasov problem has any."""
    if not problem.velocities:
        return []
    ends = product(range(problem.positions), range(2))
    return [(k, side) for k, side in ends if problem.axes[k].ends[side] in ("zero", "inflow")]


def flux_columns(problem: Problem, fluxes: Floats) -> dict[str, float]:
    """Return the columns of diagnostics for these fluxes, by name."""
    columns = {}
    for (k, side), (s, species) in product(open_walls(problem), enumerate(problem.species)):
        suffix = f"{problem.axes[k].name}_{SIDES[side]}"
        if len(problem.species) > 1:
            suffix += f"_{species.name}"
        for name, flux in zip(("particle", "energy"), fluxes[:, s, k, side].tolist(), strict=True):
            columns[f"{name}_flux_{suffix}"] = flux
    return columns


class PresentFluxes:
    """Computes the present fluxes of a state on one grid. Building it does not communicate."""

    def __init__(self, equations: Equations, subdomain: Subdomain) -> None:
        self._equations = equations
        self.subdomain = subdomain
        self._diffusions = {
            s: DiffusiveFluxes(equations.problem, s, term, subdomain)
            for s, term in diffusions_through_walls(equations)
        }

    def __call__(self, f: Floats, time: float) -> Floats:
        """Return this rank's share of the fluxes of `f`. Collective."""
        problem = self._equations.problem
        fluxes = np.zeros((2, len(f), problem.positions, 2))
        with self.subdomain.comm.together():
            for (s, species), (k, side) in product(enumerate(problem.species), open_walls(problem)):
                wall = WallIntegral(self.subdomain, species, problem.positions, (k, side))
                outward = (2 * side - 1) * _velocity(self._equations, s, k)
                # The upwind flux: max(a, 0) f_inside - max(-a, 0) f_outside, for a = outward.
                fluxes[:, s, k, side] = wall.of_state(f[s], (abs(outward) + outward) / 2, time)
                fluxes[:, s, k, side] -= wall.of_outside((abs(outward) - outward) / 2, time)
        if (feedback := self._equations.feedback) and feedback.walls.inflows:
            feedback.walls.measure(f)
            for s, k, side in feedback.walls.inflows if self.subdomain.comm.rank == 0 else ():
                fluxes[:, s, k, side] -= feedback.walls.emitted((s, k, side), time)
        for s, diffusive in self._diffusions.items():
            fluxes[:, s] += diffusive(f[s], time, span=(time, 0.0))
        return fluxes


def _velocity(equations: Equations, s: int, k: int) -> Formula:
    """Return the total velocity of the species `s` along the position `k`."""
    velocities = (term.velocity_along(k) for term in equations.terms[s])
    return next((each for each in velocities if each is not None), Formula.constant(0))


def weights(species: Species, positions: int) -> tuple[Formula, Formula]:
    """Return what one particle counts for in the two fluxes: 1, and its kinetic energy."""
    return _ONE, particle_energy(species, positions)


class WallIntegral:
    """This rank's share of integrals over one wall, with each of the two `weights`."""

    def __init__(self, subdomain: Subdomain, species: Species, positions: int, wall: Wall) -> None:
        self._subdomain = subdomain
        self._species = species
        self._positions = positions
        self._wall = wall
        # The wall's patches are those of a box that has a single patch along the wall's axis.
        k, side = wall
        teams = subdomain.atlas.teams
        led = subdomain.patches[teams.first[subdomain.patches] == subdomain.comm.rank]
        corners = np.column_stack(np.unravel_index(led, teams.shape))
        corners = corners[corners[:, k] == side * (teams.shape[k] - 1)]
        corners[:, k] = 0
        patches = (*teams.shape[:k], 1, *teams.shape[k + 1 :])
        self._roots = _roots(tuple(map(tuple, corners.tolist())), patches)

    def of_state(self, u: Floats, factor: Formula, time: float) -> Floats:
        """Return the integrals of factor * (trace of u) * w, for w = 1 and w = m |v|^2 / 2."""
        k, side = self._wall
        axes = self._species.axes
        factor = factor.substitute(**{axes[k].name: axes[k].end(side)})
        across = [i for i, x in enumerate(axes) if i >= self._positions or x.name in factor.names]
        face = FaceIntegral(self._subdomain, k, ends=(1 - side, side), across=across)
        means = [
            face(u, project(weight * factor, [axes[i] for i in across], face.space, time=time))
            for weight in weights(self._species, self._positions)
        ]
        return np.asarray(volume(axes) / axes[k].length * np.array(means))

    def of_outside(self, factor: Formula, time: float) -> Floats:
        """As `of_state`, for the outside value. A rank's share is of the patches that it leads."""
        k, side = self._wall
        species = self._species
        outside = species.outside(k, side)
        if outside is None or not len(self._roots):
            return np.zeros(2)
        axis = species.axes[k]
        formula = factor.substitute(**{axis.name: axis.end(side)}) * outside
        # A steady formula is always asked for at t = 0, so that the cache serves it.
        time = time if "t" in formula.names else 0.0
        means = _means(species, self._positions, formula, self._roots, time)
        return volume(species.axes) / axis.length * means

    def emitted(self, time: float) -> Floats:
        """Return the particles and the energy that stream in through the wall in a unit of time."""
        k, side = self._wall
        inward = (1 - 2 * side) * Formula.variable(self._species.axes[self._positions + k].name)
        return self.of_outside((abs(inward) + inward) / 2, time)


@lru_cache(maxsize=64)
def _means(species: Species, positions: int, formula: Formula, roots: Space, time: float) -> Floats:
    """Return the terms of `roots` in the box's means of `formula` times each of the `weights`."""
    weighted = (weight * formula for weight in weights(species, positions))
    return roots.mean(
        np.array([project(each, species.axes, roots, time=time) for each in weighted])
    )


@lru_cache(maxsize=64)  # so that each grid of an adaptive run finds the `_means` of the last
def _roots(corners: tuple[tuple[int, ...], ...], patches: tuple[int, ...]) -> Space:
    """Return the coarsest elements of some patches, given each one's position along each axis."""
    nodes = np.array(corners, dtype=np.int64).reshape(-1, len(patches))
    return Space.of(degree=1, nodes=nodes, patches=patches)


def _through_walls(problem: Problem, term: DiffusionTerm) -> list[AxisDiffusion]:
    """Return the diffusions along those position axes that have an open end."""
    return [part for part in term.parts if part.index < problem.positions and part.open_sides]


def diffusions_through_walls(equations: Equations) -> Iterator[tuple[int, DiffusionTerm]]:
    """Yield (species' index, diffusion term) for each species that diffuses through a wall."""
    for term in equations.stiff_terms:
        if isinstance(term, DiffusionTerm) and _through_walls(equations.problem, term):
            yield term.species[0], term


class DiffusiveFluxes:
    """The fluxes of the diffusion `term` of the species `s`, on one grid.

    The flux along an axis is that of local DG: -D du/dx at the wall, plus a penalty on the jump at
    the upper end. The *slope* is minus the discrete gradient, to which the outside values add. A
    *part* is the term's diffusion along one axis, and a `Chain` is a sequence of sweeps.
    """

    def __init__(self, problem: Problem, s: int, term: DiffusionTerm, subdomain: Subdomain) -> None:
        self._subdomain = subdomain
        self._species = problem.species[s]
        self._positions = problem.positions
        self._parts = _through_walls(problem, term)
        chains = []  # two for each axis: the flux from the state, and the flux from a slope
        for part in self._parts:
            for from_slope in (False, True):
                chain = Chain()
                part.add_flux(chain, from_slope)
                chains.append(chain)
        self._workspace = Workspace(subdomain, count=2, schedules=[*map(Schedule, chains)])
        self._slopes = [
            [add for source in part.slope_sources() for add in source.bind(subdomain)]
            for part in self._parts
        ]

    def __call__(self, u: Floats, time: float, span: tuple[float, float]) -> Floats:
        """Return this rank's share of the fluxes of `u`, shape (2, positions, sides). Collective.

        The outside values are those of `time`. The diffusion coefficient D is averaged over `span`,
        which is a (start, duration) in time.
        """
        state, flux = self._workspace.vectors
        fluxes = np.zeros((2, self._positions, 2))
        for number, part in enumerate(self._parts):
            part.span = span
            state[:] = u
            self._workspace.apply(2 * number, _STATE, _FLUX)
            if part.outside:  # the outside values add to the gradient, and so to the flux
                state[:] = 0
                for add in self._slopes[number]:
                    add(state, state, 1.0, time)
                self._workspace.apply(2 * number + 1, _STATE, _FLUX, keep=1.0)
            for side in part.open_sides:
                wall = (part.index, side)
                face = WallIntegral(self._subdomain, self._species, self._positions, wall)
                outward = (2 * side - 1) * face.of_state(flux, _ONE, time)
                if side == 1:  # only the upper end has a penalty on the jump
                    penalty = part.penalty()
                    outward += face.of_state(u, penalty, time) - face.of_outside(penalty, time)
                fluxes[:, part.index, side] = outward
        return fluxes
