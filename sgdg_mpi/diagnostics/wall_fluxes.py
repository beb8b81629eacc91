"""The particles and the kinetic energy that cross each wall in a unit of time.

Fluxes are net and outward, and have the shape (2, species, positions, sides): particles, energy.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import product

import numpy as np

from sgdg_mpi.approximation.faces import FaceIntegral
from sgdg_mpi.approximation.projection import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import SIDES, Problem, Species, Wall, volume
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.power import kinetic_energy


def open_walls(problem: Problem) -> list[Wall]:
    """The walls that particles can cross."""
    ends = product(range(problem.positions * (problem.model == "vlasov")), range(2))
    return [(k, side) for k, side in ends if problem.axes[k].ends[side] in ("zero", "inflow")]


def flux_columns(problem: Problem, fluxes: Floats) -> dict[str, float]:
    """The columns of diagnostics."""
    columns = {}
    for (k, side), (s, species) in product(open_walls(problem), enumerate(problem.species)):
        suffix = f"{problem.axes[k].name}_{SIDES[side]}"
        suffix += f"_{species.name}" * (len(problem.species) > 1)
        for name, flux in zip(("particle", "energy"), fluxes[:, s, k, side].tolist(), strict=True):
            columns[f"{name}_flux_{suffix}"] = flux
    return columns


def present_fluxes(problem: Problem, subdomain: Subdomain, f: Floats, time: float) -> Floats:
    """This rank's share of the fluxes of the state `f`."""
    count = problem.positions
    fluxes = np.zeros((2, len(f), count, 2))
    for k, side in open_walls(problem):
        face = FaceIntegral(subdomain, k, (1 - side, side), range(count, len(problem.axes)))
        for s, species in enumerate(problem.species):
            speed = (2 * side - 1) * Formula.variable(species.axes[count + k].name)
            area = volume(species.axes) / species.axes[k].length
            for i, weight in enumerate(weights(species, count)):
                leaving = project(
                    weight * (speed + abs(speed)) / 2, species.axes[count:], face.space
                )
                fluxes[i, s, k, side] = area * face(f[s], leaving)
            if subdomain.comm.rank == 0:
                fluxes[:, s, k, side] -= emitted(species, count, (k, side), time)
    return fluxes


def weights(species: Species, positions: int) -> tuple[Formula, Formula]:
    """What one particle counts for: 1, and its energy."""
    return Formula.constant(1), kinetic_energy(species, positions)


def emitted(species: Species, positions: int, wall: Wall, time: float) -> Floats:
    """The particles and the energy that flow in through a wall in a unit of time."""
    return _emitted(
        species, positions, wall, time if species.inflow and "t" in species.inflow.names else 0.0
    )


@lru_cache(maxsize=64)
def _emitted(species: Species, positions: int, wall: Wall, time: float) -> Floats:
    (k, side), axes = wall, species.axes
    if (outside := species.outside(k, side)) is None:
        return np.zeros(2)
    speed = (1 - 2 * side) * Formula.variable(axes[positions + k].name)
    flux = (speed + abs(speed)) / 2 * outside * (volume(axes) / axes[k].length)
    root = _root(len(axes))
    return np.array(
        [project(w * flux, axes, root, time=time)[0, 0] for w in weights(species, positions)]
    )


@lru_cache
def _root(dimensions: int) -> Space:
    return Space.of(1, np.zeros((1, dimensions), dtype=np.int64))
