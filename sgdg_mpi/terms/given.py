"""The functions of the axes that an input gives, which a grid has to resolve.

An adaptive grid refines for these functions, and the run warns if its grid misses much of one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

from sgdg_mpi.config.problem import Axis, Problem, Species
from sgdg_mpi.formulas.dependence import by_dependence, given_factors, given_parts
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.models.definitions import Diffusion, Flow, Reaction, Source, Term
from sgdg_mpi.terms.discretise import formula_of

# `initial` data are the first state, and a `source` is added to later ones. A `force` moves the
# solution, as a flow or a field does. A `rate` damps or spreads it.
Role = Literal["initial", "source", "force", "rate"]


@dataclass(frozen=True)
class GivenFunction:
    """A `formula` of the `axes` and perhaps of t, with the `key` that a message calls it by.

    The axes are those that the formula depends on, and `places` are their indices among all axes.
    """

    key: str
    role: Role
    formula: Formula
    axes: tuple[Axis, ...]
    places: tuple[int, ...]

    @property
    def least_variation(self) -> float:
        """A floor on the norm of the function's variation, as a fraction of the function's norm.

        What a grid misses is measured relative to the variation, or to this floor if it is larger.
        A faint ripple in a force or in the data may be all that a plasma responds to, so there
        any ripple above round-off counts. A faint ripple on a rate changes little.
        """
        return 0.1 if self.role == "rate" else 1e-9


def given_functions(problem: Problem, extra_terms: Sequence[Term]) -> list[GivenFunction]:
    """Return each given function that varies along some axis, once."""
    found = []
    for species in problem.species:
        listed = [*_of_problem(problem), *_of_species(problem, species)]
        listed += _of_extra_terms(problem, species, extra_terms)
        for key, role, formula in _without_solution(problem, listed):
            places = tuple(k for k, axis in enumerate(species.axes) if axis.name in formula.names)
            if places:
                axes = tuple(species.axes[k] for k in places)
                found.append(GivenFunction(key, role, formula, axes, places))
    return list(dict.fromkeys(found))


_Listed = Iterator[tuple[str, Role, Formula | None]]


def _without_solution(
    problem: Problem, listed: Iterable[tuple[str, Role, Formula | None]]
) -> Iterator[tuple[str, Role, Formula]]:
    """Yield the formulas that exist, and in place of one that uses the solution its given parts."""
    for key, role, formula in listed:
        if formula is None:
            continue
        given, dependent = by_dependence(formula, problem.observables)
        rest, factors = given_factors(dependent, problem.observables)
        parts = [given, *factors.values(), *given_parts(rest, [*problem.observables, *factors])]
        yield from ((key, role, part) for part in parts)


def _of_problem(problem: Problem) -> _Listed:
    sections: dict[str, Role] = {
        "initial_field": "initial",
        "velocity": "force",
        "external_field": "force",
        "external_magnetic_field": "force",
        "diffusion": "rate",
    }
    for section, role in sections.items():
        for name, formula in getattr(problem, section).items():
            yield f"{section}.{name}", role, formula
    yield "background", "force", problem.background
    if problem.electrons:
        yield "boltzmann_electrons.density", "force", problem.electrons.density
    for (name, _), formula in problem.mobility.items():
        yield f"velocity.{name}", "rate", formula
    for (index, side), given in problem.influxes.items():
        axis = problem.axes[index]
        face = {axis.name: axis.end(side)}
        yield f"{given.key}.influx", "source", given.influx.substitute(**face)
        yield f"{given.key}.transfer", "rate", given.transfer.substitute(**face)
    if problem.potential is not None:
        for x in problem.axes[: problem.positions]:
            yield "potential", "force", differentiate(problem.potential, x.name, x.length)


def _of_species(problem: Problem, species: Species) -> _Listed:
    yield problem.key_of(species, "initial"), "initial", species.initial
    yield problem.key_of(species, "source"), "source", species.source
    yield problem.key_of(species, "reaction"), "rate", species.reaction
    for index, side in product(range(len(species.axes)), range(2)):
        yield problem.key_of(species, "inflow"), "source", species.outside(index, side)
    for axis in species.axes:
        for side in (side for side in range(2) if species.inflow and axis.ends[side] == "inflow"):
            assert species.inflow
            dependent = species.summands(species.inflow)[1].substitute(
                **{axis.name: axis.end(side)}
            )
            yield problem.key_of(species, "inflow"), "source", dependent
    for collisions in problem.collisions_of(species):
        yield f"{collisions.key}.{collisions.given}", "rate", collisions.rate


def _of_extra_terms(problem: Problem, species: Species, terms: Sequence[Term]) -> _Listed:
    for term in terms:
        match term:
            case Flow(_, velocity):
                yield "extra_terms", "force", formula_of(problem, velocity, species)
            case Diffusion(_, rate) | Reaction(rate):
                yield "extra_terms", "rate", formula_of(problem, rate, species, may_observe=True)
            case Source(value):
                yield "extra_terms", "source", formula_of(problem, value, species, may_observe=True)
