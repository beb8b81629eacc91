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
    MutualCollisions,
    Reaction,
    Source,
    Term,
    without_streaming,
)
from sgdg_mpi.terms.advection.drift import DriftTerm, FieldAtPoints
from sgdg_mpi.terms.advection.flow import GivenFlow
from sgdg_mpi.terms.boundaries.conditions import conditions_at_ends
from sgdg_mpi.terms.boundaries.robin import ExplicitRobin
from sgdg_mpi.terms.coefficients import Coefficient
from sgdg_mpi.terms.collisions.mutual import MutualCollisionTerm
from sgdg_mpi.terms.collisions.relaxation import ExactRelaxationTerm, RelaxationTerm, is_slow
from sgdg_mpi.terms.collisions.term import CollisionTerm
from sgdg_mpi.terms.dependent.explicit import ExplicitTerm
from sgdg_mpi.terms.dependent.inflow import DependentInflow
from sgdg_mpi.terms.dependent.reaction import DependentReaction
from sgdg_mpi.terms.dependent.source import DependentSource
from sgdg_mpi.terms.diffusion.dependent import DependentDiffusion
from sgdg_mpi.terms.diffusion.local_dg import AxisDiffusion
from sgdg_mpi.terms.diffusion.term import DiffusionTerm
from sgdg_mpi.terms.discrete import DiscreteTerm
from sgdg_mpi.terms.lorentz.acceleration import FieldFlow
from sgdg_mpi.terms.lorentz.force import LorentzForce
from sgdg_mpi.terms.lorentz.gyration import GyrationTerm, velocities_of
from sgdg_mpi.terms.observed.feedback import Feedback
from sgdg_mpi.terms.observed.uses import Role, Use, check_uses
from sgdg_mpi.terms.reaction import ExactReaction, GivenReaction
from sgdg_mpi.terms.source import GivenSource


def discretise(
    problem: Problem,
    species: Species,
    terms: Iterable[Term],
    force: LorentzForce | FieldAtPoints | None,
    feedback: Feedback | None,
    in_place: bool = False,
) -> Iterator[DiscreteTerm]:
    """Yield one species' discrete terms. Flows, diffusions and reactions are each summed first.

    Args:
        problem: The problem.
        species: The species whose equation this is.
        terms: The descriptions of the equation's terms.
        force: The self-consistent field, if there is one, for an `Acceleration` or a `Drift`.
        feedback: The solution's observables, if any formula of the equations uses them.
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
                diffusivities[axis] += formula_of(problem, coefficient, species, may_observe=True)
            case Reaction():
                rate += formula_of(problem, term.rate, species, may_observe=True)
            case Source(value):
                key = "extra_terms"
                if value is species.source:
                    key = problem.key_of(species, "source")
                given, dependent = species.summands(
                    formula_of(problem, value, species, may_observe=True)
                )
                if given.number != 0 or dependent.number == 0:
                    with refusing(problem, key):
                        sources.append(GivenSource(given, axes, problem.time.end, key))
                    yield sources[-1]
                yield from _dependent(DependentSource, problem, species, key, dependent, feedback)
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
                yield CollisionTerm(
                    problem, species, term, feedback if problem.observed(term.rate) else None
                )
            case MutualCollisions():
                assert feedback
                yield MutualCollisionTerm(problem, term, feedback)
            case _:
                kinds = "a Flow, a Diffusion, a Reaction or a Source"
                raise InputError(f"extra_terms: {term!r} is not {kinds}")
    key = problem.key_of(species, "reaction") if species.reaction else "extra_terms"
    rate, dependent = species.summands(rate)
    yield from _dependent(DependentReaction, problem, species, key, dependent, feedback)
    if feedback and any(problem.species[s] is species for s, _, _ in feedback.walls.inflows):
        with refusing(problem, problem.key_of(species, "inflow")):
            yield DependentInflow(problem, species, feedback)
    with refusing(problem, key):
        if separate(rate):
            reaction = ExactReaction if in_place else GivenReaction
            yield reaction(problem, axes, rate, key)
    # In a transport problem the diffusion term integrates the sources. In a plasma the time scheme
    # adds the sources itself, so that it can count the energy that they bring.
    is_transport = not problem.velocities
    is_alone = is_transport and all(isinstance(t, Diffusion | Source) for t in terms)
    own_sources = sources if is_transport else []
    yield from _along_axes(
        problem, species, velocities, diffusivities, own_sources, is_alone, feedback
    )


def _dependent(
    kind: type[ExplicitTerm], problem: Problem, species: Species, key: str, formula: Formula,
    feedback: Feedback | None,
) -> Iterator[DiscreteTerm]:  # fmt: skip
    """Yield the source or the reaction for the summands that use the solution, if there are any."""
    if formula.number != 0:
        assert feedback
        with refusing(problem, key), problem.blaming(key):
            yield kind(problem, species, key, formula, feedback)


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
    feedback: Feedback | None,
) -> Iterator[DiscreteTerm]:  # fmt: skip
    """Yield the diffusion and the flows, which share the conditions at the ends of each axis.

    `velocities` and `coefficients` give the velocity and the diffusivity, by the name of the axis.
    The diffusion term integrates the `sources` too. `is_alone` says that the equation has only
    diffusion and sources.
    """
    diffusions: list[AxisDiffusion] = []
    observing: dict[int, tuple[str, Formula]] = {}  # the diffusivities that use the solution
    explicit: list[DiscreteTerm] = []
    for index, axis in enumerate(species.axes):
        flow_key = key_of_flow(problem, index, axis.name)
        with refusing(problem, flow_key):
            flow = Coefficient.of(problem, species, velocities[axis.name], flow_key)
        key = f"diffusion.{axis.name}" if axis.name in problem.diffusion else "extra_terms"
        diffusivity = None
        if problem.observed(coefficients[axis.name]):
            observing[index] = key, coefficients[axis.name]
        else:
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
    dependent = None
    if observing and feedback:
        with refusing(problem, next(iter(observing.values()))[0]):
            dependent = DependentDiffusion(problem, species, observing, feedback)
    if diffusions or dependent:
        # Mass that diffuses out is all counted as lost along the first axis that is not periodic.
        diffusions.sort(key=lambda part: not part.is_open)
        formulas = [formula for part in diffusions for formula in part.coefficients]
        term = DiffusionTerm(
            problem, species, diffusions, formulas, sources, not is_alone, dependent
        )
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


def formula_of(
    problem: Problem, expression: Expression, species: Species, may_observe: bool = False
) -> Formula:
    """Return the formula that a term's argument stands for, in the equation of one species.

    `may_observe` says whether the formula may use the solution.
    """
    if isinstance(expression, Formula):
        return problem.resolve(expression, species)
    if isinstance(expression, Real) and math.isfinite(expression):
        return Formula.constant(float(expression))
    if not isinstance(expression, str):
        raise InputError(f"extra_terms: {expression!r} is not a number or a formula")
    vocabulary = Vocabulary.of(problem, charge=species.charge, mass=species.mass)
    formula = vocabulary.parse(expression, ["t", *vocabulary.axes], [species.mass], may_observe)
    return problem.resolve(formula, species)


def feedback_of(problem: Problem, listed: Sequence[Sequence[Term]]) -> Feedback | None:
    """Return the observables that the terms `listed` by species need, or None if they need none."""
    uses = []
    crossed = {}
    names = [axis.name for axis in problem.axes]
    for species, terms in zip(problem.species, listed, strict=True):
        for key, expression, role in _observing(problem, species, terms):
            formula = formula_of(problem, expression, species, may_observe=True)
            if problem.observed(formula):
                uses.append(Use(key, species, formula, role))
        for term in without_streaming(problem, terms)[0]:
            if isinstance(term, Flow | Diffusion) and term.axis in names:
                is_input = isinstance(term, Diffusion) and term.axis in problem.diffusion
                key = f"diffusion.{term.axis}" if is_input else f"the extra term along {term.axis}"
                crossed[species.name, names.index(term.axis)] = key
    colliding = {s for pair in problem.pairs for s in (pair.first, pair.second)}
    if not (uses or colliding):
        return None
    check_uses(problem, uses, crossed)
    return Feedback(problem, [use.formula for use in uses], colliding)


def _observing(
    problem: Problem, species: Species, terms: Sequence[Term]
) -> Iterator[tuple[str, Expression, Role]]:
    """Yield (key, expression, role) for all in one species' equation that may use the solution."""
    if species.inflow:
        yield problem.key_of(species, "inflow"), species.inflow, "inflow"
    index = problem.species.index(species)
    sides = [(pair.first, pair.forward) for pair in problem.pairs]
    sides += [(pair.second, pair.backward) for pair in problem.pairs if pair.backward]
    for each in filter(None, [species.collisions, *(side for s, side in sides if s == index)]):
        yield f"{each.key}.{each.given}", each.rate, "stiff"
    for term in terms:
        match term:
            case Source(value):
                key = problem.key_of(species, "source")
                yield key if value is species.source else "extra_terms", value, "explicit"
            case Reaction(rate):
                key = problem.key_of(species, "reaction")
                yield key if rate is species.reaction else "extra_terms", rate, "explicit"
            case Diffusion(axis, coefficient):
                key = f"diffusion.{axis}" if axis in problem.diffusion else "extra_terms"
                yield key, coefficient, "stiff"
