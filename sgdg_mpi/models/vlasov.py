"""The Vlasov equation.

f_t + v . grad_x f + (q/m) (E + v x B) . grad_v f = collisions + diffusion + reaction f + source,

where each field is the self-consistent one plus the given one.
"""

from __future__ import annotations

from collections.abc import Iterator

from sgdg_mpi.config.problem import DIRECTIONS, Problem, Species
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.formula import Formula, apply
from sgdg_mpi.models.definitions import Acceleration, Flow, Gyration, Term, common_terms


def vlasov(problem: Problem, species: Species) -> Iterator[Term]:
    """The terms of one species' Vlasov equation."""
    positions = [axis.name for axis in species.axes[: problem.positions]]
    velocities = [axis.name for axis in species.axes[problem.positions :]]
    ratio = species.charge / species.mass
    for x, v in zip(positions, velocities, strict=False):
        yield Flow(x, v)
    for direction, force in given_electric_field(problem):
        yield Flow(velocities[direction], ratio * force)
    if (magnetic := given_magnetic_field(problem)) and ratio != 0:
        yield Gyration(ratio, magnetic)
    if problem.field != "none" and ratio != 0:
        yield Acceleration(ratio)
    if species.collisions is not None:
        yield species.collisions
    yield from common_terms(problem, species)


def given_electric_field(problem: Problem) -> Iterator[tuple[int, Formula]]:
    """The parts of the external field and of minus the potential's gradient, with directions."""
    for name, formula in problem.external_field.items():
        yield DIRECTIONS.index(name), formula
    if problem.potential is not None:
        for direction, x in enumerate(problem.axes[: problem.positions]):
            yield direction, -differentiate(problem.potential, x.name, x.length)


def given_magnetic_field(problem: Problem) -> dict[int, Formula]:
    """The components of the given B that are not 0. They reverse when the velocities do."""
    sign = Formula.constant(1)
    if problem.time.reverse_at:
        sign = apply("where", apply("<", Formula.variable("t"), problem.time.reverse_at), 1, -1)
    given = problem.external_magnetic_field.items()
    return {DIRECTIONS.index(name): sign * each for name, each in given if each.number != 0}
