"""The particles and the kinetic energy that cross each wall in a unit of time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np

from sgdg_mpi.approximation.faces import FaceIntegral
from sgdg_mpi.approximation.projection import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import SIDES, Axis, Problem, Species, volume
from sgdg_mpi.formulas.formula import Formula, combine
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain


def wall_fluxes(problem: Problem, subdomain: Subdomain, f: Floats, time: float) -> dict[str, float]:
    """The columns of the net outward fluxes, at each wall but the mirrors. Collective."""
    count, shares = problem.positions, {}
    ends = product(range(count), range(2))
    if not (walls := [(k, s) for k, s in ends if problem.axes[k].ends[s] in ("zero", "inflow")]):
        return {}
    with subdomain.comm.together():
        for index, side in walls:
            axis = problem.axes[index]
            face = FaceIntegral(subdomain, index, (1 - side, side), range(count, len(problem.axes)))
            for species, g in zip(problem.species, f, strict=True):
                suffix = f"{axis.name}_{SIDES[side]}" + f"_{species.name}" * (len(f) > 1)
                speed = (2 * side - 1) * Formula.variable(species.axes[count + index].name)
                outside = species.outside(index, side) if subdomain.comm.rank == 0 else None
                for name, weight in _weights(species, count):
                    leaving = weight * (speed + abs(speed)) / 2
                    mean = face(g, project(leaving, species.axes[count:], face.space))
                    if outside is not None:
                        entering = weight * (speed - abs(speed)) / 2 * outside
                        mean += _mean(entering.substitute(t=time), species.axes)
                    shares[f"{name}_flux_{suffix}"] = mean * volume(species.axes) / axis.length
    return dict(zip(shares, subdomain.comm.sum([*shares.values()]).tolist(), strict=True))


def _weights(species: Species, positions: int) -> Iterator[tuple[str, Formula]]:
    squares = [Formula.variable(v.name) ** 2 for v in species.axes[positions:]]
    yield "particle", Formula.constant(1)
    yield "energy", species.mass / 2 * combine("+", squares)


@lru_cache(maxsize=256)
def _mean(formula: Formula, axes: tuple[Axis, ...]) -> float:
    root = Space.of(1, np.zeros((1, len(axes)), dtype=np.int64))
    return float(project(formula, axes, root)[0, 0])
