"""The Vlasov equation.

f_t + v . grad_x f + (q/m) (E + v x B) . grad_v f = collisions + diffusion + reaction f + source,

where each field is the self-consistent one plus the given one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TypeVar

from sgdg_mpi.config.problem import DIRECTIONS, Problem, Species
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.formula import Formula, apply
from sgdg_mpi.models.definitions import (
    Acceleration,
    GivenAcceleration,
    Gyration,
    Term,
    collision_terms,
    common_terms,
    free_streaming,
)

Value = TypeVar("Value", float, Formula)


def vlasov(problem: Problem, species: Species) -> Iterator[Term]:
    """Yield the terms of one species' Vlasov equation."""
    yield from free_streaming(problem)
    yield from forces(problem, species)
    yield from collision_terms(problem, species)
    yield from common_terms(problem, species)


def forces(problem: Problem, species: Species) -> Iterator[Term]:
    """Yield the terms of the Lorentz force: in the given fields, and in the self-consistent one."""
    ratio = species.charge / species.mass
    for direction, component in _given_electric_field(problem):
        yield GivenAcceleration(ratio, direction, component)
    if magnetic := _given_magnetic_field(problem):
        yield Gyration(ratio, magnetic)
    if problem.field_kind.exists:
        yield Acceleration(ratio)


def kinetic_energy(species: Species, squares: Sequence[Value]) -> Value:
    """Return m |v|^2 / 2, given v_i^2 for each velocity axis: as formulas, or as moments of f."""
    total = squares[0]
    for square in squares[1:]:
        total = total + square
    return species.mass / 2 * total


def particle_energy(species: Species, positions: int) -> Formula:
    """Return the kinetic energy of one particle, as a formula of the velocities."""
    squares = [Formula.variable(v.name) ** 2 for v in species.axes[positions:]]
    return kinetic_energy(species, squares)


def _given_electric_field(problem: Problem) -> Iterator[tuple[int, Formula]]:
    """Yield (direction, formula) for the external field, and for minus the potential's gradient."""
    for name, formula in problem.external_field.items():
        yield DIRECTIONS.index(name), formula
    if problem.potential is not None:
        for direction, x in enumerate(problem.axes[: problem.positions]):
            yield direction, -differentiate(problem.potential, x.name, x.length)


def _given_magnetic_field(problem: Problem) -> dict[int, Formula]:
    """Return the given B's components that are not 0. They reverse when the velocities do."""
    sign = Formula.constant(1)
    if problem.time.reverse_at:
        sign = apply("where", apply("<", Formula.variable("t"), problem.time.reverse_at), 1, -1)
    given = problem.external_magnetic_field.items()
    return {DIRECTIONS.index(name): sign * each for name, each in given if each.number != 0}
