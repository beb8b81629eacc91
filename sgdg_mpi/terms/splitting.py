"""Sorts the terms that a model lists into the substeps of a split step.

A split step can take free streaming at the speed v, a force that is the same for all species up to
the factor q / m, and terms that act in place: sources, reactions, diffusion and collisions. Any
other term raises an `InputError` that names it. `Equations` calls `kicking_force` once, and then
`discretise_split` for each species.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.errors import InputError
from sgdg_mpi.fields.state import FieldState
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.models.definitions import (
    Acceleration,
    Flow,
    ForceTerm,
    GivenAcceleration,
    Gyration,
    Term,
    free_streaming,
    without_streaming,
)
from sgdg_mpi.terms.discrete import DiscreteTerm
from sgdg_mpi.terms.discretise import discretise, key_of_flow, refusing
from sgdg_mpi.terms.lorentz.force import LorentzForce
from sgdg_mpi.terms.lorentz.gyration import key_of
from sgdg_mpi.terms.lorentz.split import Emission, Kick, ShearRotation, Streaming
from sgdg_mpi.terms.magnitudes import timeline_of
from sgdg_mpi.terms.observed.feedback import Feedback
from sgdg_mpi.terms.stiff import StiffTerm

_REMEDY = "use time.scheme: rk3 or rk4"


@dataclass(frozen=True)
class SplitTerms:
    """One species' discrete terms, by their role in a split step.

    Attributes:
        streaming: The shifts along the positions.
        emission: What streams in through the walls.
        kick: The acceleration by the force.
        rotation: The gyration in a uniform B.
        local: The terms that act in place, the stiff ones included.
    """

    streaming: Streaming
    emission: Emission | None
    kick: Kick | None
    rotation: ShearRotation | None
    local: Sequence[DiscreteTerm]

    @property
    def all(self) -> list[DiscreteTerm]:
        """All the terms, in the order above."""
        moving = self.streaming, self.emission, self.kick, self.rotation
        return [*filter(None, moving), *self.local]

    @property
    def ratio(self) -> float:
        """The species' charge over its mass, or 0 if no force acts on the species."""
        forced = self.kick or self.rotation
        return forced.ratio if forced else 0.0

    @property
    def is_free(self) -> bool:
        """Whether the species does nothing but stream."""
        return len(self.all) == 1


class _Fields(NamedTuple):
    """The fields in one species' equation: the self-consistent one, and given ones by direction."""

    is_self_consistent: bool
    electric: dict[int, Formula]
    magnetic: dict[int, Formula]

    @classmethod
    def of(cls, terms: Sequence[Term]) -> _Fields:
        is_self_consistent = False
        electric: dict[int, Formula] = {}
        magnetic: dict[int, Formula] = {}
        zero = Formula.constant(0)
        for term in terms:
            match term:
                case Acceleration():
                    is_self_consistent = True
                case GivenAcceleration(_, direction, component):
                    electric[direction] = electric.get(direction, zero) + component
                case Gyration(_, field):
                    for direction, component in field.items():
                        magnetic[direction] = magnetic.get(direction, zero) + component
        electric = {k: each for k, each in electric.items() if each.number != 0}
        return cls(is_self_consistent, electric, magnetic)


def kicking_force(
    problem: Problem, listed: Sequence[Sequence[Term]], field: FieldState | None
) -> LorentzForce:
    """Return the force of the kicks, from the terms that the model has `listed` by species."""
    felt = [each for each in map(_Fields.of, listed) if any(each)] or [_Fields.of([])]
    if any(each != felt[0] for each in felt):
        raise _refusal(problem, "the unequal fields on the species")
    is_self_consistent, electric, magnetic = felt[0]
    return LorentzForce(problem, field if is_self_consistent else None, electric, magnetic)


def discretise_split(
    problem: Problem,
    species: Species,
    terms: Sequence[Term],
    extra_terms: Sequence[Term],
    force: LorentzForce,
    feedback: Feedback | None,
) -> SplitTerms:
    """Discretise one species' equation for split steps: the model's `terms`, and a script's."""
    if any(isinstance(term, Flow | ForceTerm) for term in extra_terms):
        raise InputError(
            "extra_terms: time.scheme: split cannot take a Flow, only a Source, a Reaction or a "
            f"Diffusion: {_REMEDY}"
        )
    # The terms other than free streaming, and the position axes that lack free streaming.
    rest, unstreamed = without_streaming(problem, terms)
    for term in rest:
        if isinstance(term, Flow):
            raise _refusal(problem, f'the term Flow("{term.axis}", "{term.velocity}")')
    for flow in free_streaming(problem):
        if flow.axis in unstreamed:
            raise _refusal(problem, f'the lack of Flow("{flow.axis}", "{flow.velocity}")')

    emission = kick = rotation = None
    if species.inflow:
        with refusing(problem, problem.key_of(species, "inflow")):
            emission = Emission(problem, species)
    ratio = _charge_to_mass(problem, rest)
    if ratio and force.exists:
        kick = _kick(problem, species, force, ratio)
    if ratio and force.uniform:
        with refusing(problem, "external_magnetic_field"):
            rotation = ShearRotation(problem, ratio, force.uniform)

    in_place = [term for term in rest if not isinstance(term, ForceTerm)]
    local_terms = [*in_place, *extra_terms]
    local = []
    for discrete in discretise(problem, species, local_terms, None, feedback, in_place=True):
        if isinstance(discrete, StiffTerm) and problem.time.order == 4:
            raise problem.refuse(
                "time.order",
                "split steps of order 4 go backwards in time, which diffusion, bgk, dougherty "
                "and a tau that varies cannot: use order 2",
            )
        local.append(discrete)
    return SplitTerms(Streaming(problem), emission, kick, rotation, local)


def _charge_to_mass(problem: Problem, terms: Sequence[Term]) -> float:
    """Return the one factor by which a species feels all the fields, or 0 if it feels none."""
    ratios = {term.ratio for term in terms if isinstance(term, ForceTerm)}
    if len(ratios) > 1 or sum(isinstance(term, Acceleration) for term in terms) > 1:
        raise _refusal(problem, "the unequal ratios of charge to mass in the forces")
    return ratios.pop() if any(_Fields.of(terms)) else 0.0


def _kick(problem: Problem, species: Species, force: LorentzForce, ratio: float) -> Kick:
    given = []
    for component, formula in force.given.items():
        if component < force.electric:
            key = key_of_flow(problem, problem.positions + component, name="")
        else:
            key = key_of(force.magnetic[component - force.electric])
        with refusing(problem, key):
            given.append((key, formula, timeline_of(formula, force.axes, problem.time.end)))
    return Kick(problem, species, force, ratio, given)


def _refusal(problem: Problem, what: str) -> InputError:
    message = f"split cannot take {what} of model: {problem.model}: {_REMEDY}"
    return problem.refuse("time.scheme", message)
