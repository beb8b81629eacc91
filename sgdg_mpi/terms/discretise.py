"""Turns the terms that a model lists into their discrete forms.

This is the one place that selects a `DiscreteTerm` for each kind of description. Split steps first
take their streaming and their kicks out of the list, in `terms.splitting`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real

from sgdg_mpi.approximation.separation.low_rank import NotSeparable
from sgdg_mpi.config.problem import DIRECTIONS, Collisions, Problem, Species
from sgdg_mpi.config.vocabulary import Vocabulary
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.hints import suggest
from sgdg_mpi.formulas.separate import separate
from sgdg_mpi.formulas.timeline import TooManySwitches
from sgdg_mpi.models.definitions import (
    Acceleration,
    Diffusion,
    Drift,
    Expression,
    Flow,
    GivenAcceleration,
    Gyration,
    Reaction,
    Source,
    Term,
)
from sgdg_mpi.terms.advection.drift import DriftTerm, FieldAtPoints
from sgdg_mpi.terms.advection.flow import GivenFlow
from sgdg_mpi.terms.boundaries.conditions import conditions_at_ends
from sgdg_mpi.terms.boundaries.robin import ExplicitRobin
from sgdg_mpi.terms.coefficients import Coefficient
from sgdg_mpi.terms.collisions.relaxation import ExactRelaxationTerm, RelaxationTerm, is_slow
from sgdg_mpi.terms.collisions.term import CollisionTerm
from sgdg_mpi.terms.diffusion.local_dg import AxisDiffusion
from sgdg_mpi.terms.diffusion.term import DiffusionTerm
from sgdg_mpi.terms.discrete import DiscreteTerm
from sgdg_mpi.terms.lorentz.acceleration import FieldFlow
from sgdg_mpi.terms.lorentz.force import LorentzForce
from sgdg_mpi.terms.lorentz.gyration import GyrationTerm, velocities_of
from sgdg_mpi.terms.reaction import ExactReaction, GivenReaction
from sgdg_mpi.terms.source import GivenSource


def discretise(
    problem: Problem,
    species: Species,
    terms: Iterable[Term],
    force: LorentzForce | FieldAtPoints | None,
    in_place: bool = False,
) -> Iterator[DiscreteTerm]:
    """Yield one species' discrete terms. Flows, diffusions and reactions are each summed first.

    Args:
        problem: The problem.
        species: The species whose equation this is.
        terms: The descriptions of the equation's terms.
        force: The self-consistent field, if there is one, for an `Acceleration` or a `Drift`.
        in_place: Whether the terms are to advance a state in place, as in a split step.
    """
    axes = species.axes
    terms = list(terms)
    velocities = {axis.name: Formula.constant(0) for axis in axes}
    diffusivities = dict(velocities)
    rate = Formula.constant(0)  # of all reactions together
    sources: list[GivenSource] = []
    for term in terms:
        match term:
            case Flow(axis) | Diffusion(axis) if axis not in velocities:
                raise InputError(f'extra_terms: unknown axis "{axis}"{suggest(axis, velocities)}')
            case Flow(axis, velocity):
                velocities[axis] += formula_of(problem, velocity, species)
            case Diffusion(axis, coefficient):
                diffusivities[axis] += formula_of(problem, coefficient, species)
            case Reaction():
                rate += formula_of(problem, term.rate, species)
            case Source(value):
                key = "extra_terms"
                if value is species.source:
                    key = problem.key_of(species, "source")
                with refusing(problem, key):
                    formula = formula_of(problem, value, species)
                    sources.append(GivenSource(formula, axes, problem.time.end, key))
                yield sources[-1]
            case GivenAcceleration(ratio, direction, component):
                velocities[axes[problem.positions + direction].name] += ratio * component
            case Acceleration(0) | Gyration(0):
                pass  # a neutral species
            case Acceleration(ratio):
                if isinstance(force, LorentzForce):
                    yield FieldFlow(problem, species, force, ratio)
            case Drift():
                assert isinstance(force, FieldAtPoints)
                yield from _drift(problem, species, force, term, terms)
            case Gyration(ratio, field):
                for name, velocity in velocities_of(term, axes[problem.positions :]):
                    velocities[name] += velocity
                with refusing(problem, "external_magnetic_field"):
                    yield GyrationTerm(problem, ratio, field)
            case Collisions() if is_slow(problem, species, term, in_place):
                kind = ExactRelaxationTerm if in_place else RelaxationTerm
                yield kind(species, problem.positions, term)
            case Collisions():
                yield CollisionTerm(problem, species, term)
            case _:
                kinds = "a Flow, a Diffusion, a Reaction or a Source"
                raise InputError(f"extra_terms: {term!r} is not {kinds}")
    key = problem.key_of(species, "reaction") if species.reaction else "extra_terms"
    with refusing(problem, key):
        if separate(rate):
            reaction = ExactReaction if in_place else GivenReaction
            yield reaction(problem, axes, rate, key)
    # In a transport problem the diffusion term integrates the sources. In a plasma the time scheme
    # adds the sources itself, so that it can count the energy that they bring.
    is_transport = not problem.velocities
    is_alone = is_transport and all(isinstance(t, Diffusion | Source) for t in terms)
    own_sources = sources if is_transport else []
    yield from _along_axes(problem, species, velocities, diffusivities, own_sources, is_alone)


def _drift(
    problem: Problem, species: Species, field: FieldAtPoints, drift: Drift, terms: Sequence[Term]
) -> Iterator[DiscreteTerm]:
    """Yield the discrete drift, unless it is 0. `terms` are all the terms of the equation."""
    names = [axis.name for axis in species.axes]
    mobility = {}
    for (axis, component), formula in drift.mobility.items():
        with refusing(problem, key := f"velocity.{axis}"):
            if entry := Coefficient.of(problem, species, formula, key):
                mobility[names.index(axis), names.index(component)] = entry
    sources = [formula_of(problem, t.value, species) for t in terms if isinstance(t, Source)]
    if mobility:
        with refusing(problem, "inflow"):
            yield DriftTerm(problem, species, field, mobility, sources)


def _along_axes(
    problem: Problem, species: Species, velocities: Mapping[str, Formula],
    coefficients: Mapping[str, Formula], sources: Sequence[GivenSource], is_alone: bool,
) -> Iterator[DiscreteTerm]:  # fmt: skip
    """Yield the diffusion and the flows, which share the conditions at the ends of each axis.

    `velocities` and `coefficients` give the velocity and the diffusivity, by the name of the axis.
    The diffusion term integrates the `sources` too. `is_alone` says that the equation has only
    diffusion and sources.
    """
    diffusions: list[AxisDiffusion] = []
    explicit: list[DiscreteTerm] = []
    for index, axis in enumerate(species.axes):
        flow_key = key_of_flow(problem, index, axis.name)
        with refusing(problem, flow_key):
            flow = Coefficient.of(problem, species, velocities[axis.name], flow_key)
        key = f"diffusion.{axis.name}" if axis.name in problem.diffusion else "extra_terms"
        with refusing(problem, key):
            diffusivity = Coefficient.of(problem, species, coefficients[axis.name], key)
        with refusing(problem, f"domain.{axis.name}.boundary"):
            conditions = conditions_at_ends(problem, species, index, flow, diffusivity)
        if diffusivity:
            with refusing(problem, key):
                diffusions.append(AxisDiffusion(problem, species, index, diffusivity, conditions))
        else:
            explicit += [ExplicitRobin(end.robin) for end in conditions if end.robin]
        if flow:
            explicit.append(GivenFlow(problem, species, index, flow, conditions))
    if diffusions:
        # Mass that diffuses out is all counted as lost along the first axis that is not periodic.
        diffusions.sort(key=lambda part: not part.is_open)
        formulas = [formula for part in diffusions for formula in part.coefficients]
        term = DiffusionTerm(problem, species, diffusions, formulas, sources, not is_alone)
        term.warnings = [warning for part in diffusions for warning in part.warnings]
        yield term
    yield from explicit


@contextmanager
def refusing(problem: Problem, key: str) -> Iterator[None]:
    """Turn a formula that cannot be discretised into an `InputError` at this key."""
    try:
        yield
    except NotSeparable as error:
        raise problem.refuse(key, f"cannot be separated: {error}") from None
    except TooManySwitches as error:
        raise problem.refuse(key, str(error)) from None


def key_of_flow(problem: Problem, index: int, name: str) -> str:
    """Return the input key from which the velocity along the axis `index` comes."""
    if name in problem.velocity:
        return f"velocity.{name}"
    if (direction := index - problem.positions) >= 0:
        if DIRECTIONS[direction] in problem.external_field:
            return f"external_field.{DIRECTIONS[direction]}"
        if problem.potential is not None and direction < problem.positions:
            return "potential"
        if problem.external_magnetic_field:
            return "external_magnetic_field"
    return "extra_terms"


def formula_of(problem: Problem, expression: Expression, species: Species) -> Formula:
    """Return the formula that a term's argument stands for, in the equation of one species."""
    if isinstance(expression, Formula):
        return expression
    if isinstance(expression, Real) and math.isfinite(expression):
        return Formula.constant(float(expression))
    if not isinstance(expression, str):
        raise InputError(f"extra_terms: {expression!r} is not a number or a formula")
    vocabulary = Vocabulary.of(problem, charge=species.charge, mass=species.mass)
    return vocabulary.parse(expression, ["t", *vocabulary.axes], [species.mass])
