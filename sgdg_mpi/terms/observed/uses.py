"""Finds the formulas of the equations that use the solution, and refuses what no term can take."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from sgdg_mpi.config.observables import Observable
from sgdg_mpi.config.problem import SIDES, Problem, Species
from sgdg_mpi.formulas.formula import Formula

_REMEDY = "use time.scheme: rk3 or rk4"

Role = Literal["explicit", "inflow", "stiff"]


class Use(NamedTuple):
    """A resolved `formula` of the solution, from the input's `key`, in the equation of `species`.

    A `stiff` formula is a rate of collisions or a coefficient of diffusion.
    """

    key: str
    species: Species
    formula: Formula
    role: Role


def check_uses(
    problem: Problem, uses: Sequence[Use], crossed: Mapping[tuple[str, int], str]
) -> None:
    """Raise an `InputError` for the first use that the solver cannot take.

    `crossed` maps (a species' name, a position axis) to the key of any diffusion or flow along that
    axis, other than free streaming.
    """
    for use in uses:
        for cause in _causes(problem, use, crossed):
            raise problem.refuse(use.key, cause)


def _causes(problem: Problem, use: Use, crossed: Mapping[tuple[str, int], str]) -> Iterator[str]:
    observed = problem.observed(use.formula).values()
    if problem.grid.degree == 1 and any(each.kind == "temperature" for each in observed):
        yield "uses a temperature, which needs grid.degree 2 or more"
    fluxes = [each for each in observed if each.is_flux]
    for flux in fluxes:
        yield from _of_flux(problem, flux, crossed)
    if fluxes and use.role == "stiff" and problem.time.is_split:
        yield f"uses {fluxes[0].stem}, which split steps know only once they are over: {_REMEDY}"
    if (fluxes or use.role == "inflow") and problem.time.order == 4:
        yield "uses the solution at a wall, which needs split steps of order 2: set time.order: 2"
    for k, axis in enumerate(use.species.axes):
        if use.role != "inflow" or "inflow" not in axis.ends:
            continue
        if k >= problem.positions:
            yield f"uses the solution, so it is only for the ends of a position, not of {axis.name}"
        elif other := crossed.get((use.species.name, k)):
            yield f"uses the solution, so only streaming may cross its wall: remove {other}"


def _of_flux(
    problem: Problem, flux: Observable, crossed: Mapping[tuple[str, int], str]
) -> Iterator[str]:
    species = problem.species[flux.species or 0]
    axis = species.axes[flux.axis]
    if (end := axis.ends[flux.side]) not in ("zero", "inflow"):
        yield f"uses {flux.stem}, but the {SIDES[flux.side]} end of {axis.name} is {end}"
    elif other := crossed.get((species.name, flux.axis)):
        yield f"uses {flux.stem}, which counts only what streams into the wall: remove {other}"
