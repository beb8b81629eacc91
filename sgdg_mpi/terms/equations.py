"""A problem's equations, discretised as far as they can be without a grid.

`Equations` is built once for a run or a plan. A time scheme then binds its terms to each grid, and
asks it for the limits on the step. It also has the cost model by which the grid is partitioned.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.fields.registry import field_model
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.tokens import words
from sgdg_mpi.grid.space import Space
from sgdg_mpi.models.definitions import (
    Diffusion,
    Flow,
    FormulaTerm,
    Reaction,
    Source,
    Term,
    without_streaming,
)
from sgdg_mpi.models.registry import MODELS
from sgdg_mpi.parallel.balancing.work import AlongAxis, Work
from sgdg_mpi.parallel.mpi.agreement import agreed
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.terms.advection.drift import DriftTerm, FieldAtPoints
from sgdg_mpi.terms.dependent.explicit import ExplicitTerm
from sgdg_mpi.terms.discrete import DiscreteTerm, StepLimits
from sgdg_mpi.terms.discretise import discretise, feedback_of, formula_of
from sgdg_mpi.terms.given import given_functions
from sgdg_mpi.terms.lorentz.force import LorentzForce
from sgdg_mpi.terms.power import ExternalForcing
from sgdg_mpi.terms.splitting import SplitTerms, discretise_split, kicking_force
from sgdg_mpi.terms.stiff import StiffTerm

_LEAST_WORK = 0.01  # in sweeps, for an equation that has none


class Equations:
    """A problem's discrete equations, on no particular grid.

    Attributes:
        field: The model of the self-consistent field.
        force: The fields that accelerate the particles, as coefficients of the sweeps.
        terms: The discrete terms, by species. `all_terms` has them in one list.
        split_terms: Under split steps, the same terms by their role in a step. Otherwise empty.
        stiff_terms: The terms with an integrator of their own, in one list. For each species in
            turn it has the collisions, and then the diffusion.
        schedules: The order of each species' sweeps.
        temporaries: The number of temporary vectors that the sweeps need.
        feedback: The solution's observables, if any formula uses them or any species collide.
        couplings: The coefficients that depend on the solution.
        drivers: The external forcing, which puts energy in from outside.
        given: The functions of the axes that the input prescribes.
        is_timed: Whether any formula of the equations depends on t.
        has_sources: Whether any term makes or destroys particles.
    """

    def __init__(
        self, problem: Problem, extra_terms: Sequence[Term] = (), comm: Communicator | None = None
    ) -> None:
        """Discretise the problem. Collective: bad input raises on all ranks alike."""
        self.problem = problem
        self.comm = comm or Communicator()
        self._extra_terms = extra_terms
        with self.comm.together():
            of_model = [list(MODELS[problem.model](problem, each)) for each in problem.species]
        self._listed = [[*terms, *extra_terms] for terms in of_model]
        described = [term for terms in self._listed for term in terms]

        expressions = [*problem.formulas.values(), *problem.mobility.values()]
        for term in described:
            if isinstance(term, FormulaTerm):
                expressions += vars(term).values()
        timed = (_is_timed(problem, each) for each in expressions if each is not problem.exact)
        self.is_timed = any(timed)
        self.has_sources = any(isinstance(term, Source | Reaction) for term in described)
        moves_charge = self.has_sources or self._has_drifts
        self.field = field_model(problem, moves_charge)
        _check_current(problem, of_model)

        # Each rank keeps its own copy of these objects, which cannot all be pickled.
        functions = [f for each in expressions if isinstance(each, Formula) for f in each.functions]
        with self.comm.together():
            self.feedback = feedback_of(problem, self._listed)
        held = [*functions, *problem.functions, problem, *filter(None, [self.feedback])]
        self._discretise(of_model, held)
        self.all_terms = [term for terms in self.terms for term in terms]
        self.stiff_terms = [term for term in self.all_terms if isinstance(term, StiffTerm)]
        couplings = [coupling for term in self.all_terms for coupling in term.couplings]
        if self.split_terms and self.force:  # the step's length needs it even if nothing is kicked
            couplings.append(self.force)
        if self.feedback:
            couplings.append(self.feedback)
            self.feedback.functions += [f for term in self.all_terms for f in term.functions]
        self.couplings = list(dict.fromkeys(couplings))
        with self.comm.together():
            self.drivers = ExternalForcing(
                problem, self._listed, self.field.state, moves_charge, bool(self.split_terms)
            )
        self.given = given_functions(problem, extra_terms)
        # Split steps stream by shifts, so none of their sweeps crosses a face.
        patched = [k for k, n in enumerate(problem.grid.patches) if n > 1 and not self.split_terms]
        self.schedules = [_schedule(terms, patched) for terms in self.terms]
        self.temporaries = max(schedule.temporaries for schedule in self.schedules)

    def _discretise(self, of_model: Sequence[Sequence[Term]], held: Sequence[object]) -> None:
        """Set the force and the discrete terms. Rank 0 builds the terms for all ranks.

        `of_model` has the model's terms, by species. `held` has the objects that are not pickled
        with the terms: each rank substitutes its own copy.
        """
        problem = self.problem
        field = self.field.state
        self.force: LorentzForce | None
        self.split_terms: list[SplitTerms] = []
        if problem.time.is_split:
            self.force = force = kicking_force(problem, of_model, field)

            def for_split_steps() -> list[SplitTerms]:
                pairs = zip(problem.species, of_model, strict=True)
                return [
                    discretise_split(problem, *p, self._extra_terms, force, self.feedback)
                    for p in pairs
                ]

            self.split_terms = agreed(self.comm, for_split_steps, [*held, force])
            self.terms = [terms.all for terms in self.split_terms]
        else:
            self.force = LorentzForce(problem, field) if field and problem.velocities else None
            coupling = self.force or (FieldAtPoints(field) if field else None)

            def for_stages() -> list[list[DiscreteTerm]]:
                pairs = zip(problem.species, self._listed, strict=True)
                return [list(discretise(problem, *pair, coupling, self.feedback)) for pair in pairs]

            self.terms = agreed(self.comm, for_stages, [*held, *filter(None, [coupling])])

    @property
    def explicit_terms(self) -> list[tuple[int, ExplicitTerm]]:
        """The sources and reactions that use the solution, each with its species' index."""
        return [
            (species, term)
            for species, terms in enumerate(self.terms)
            for term in terms
            if isinstance(term, ExplicitTerm)
        ]

    @property
    def is_fed(self) -> bool:
        """Whether the solution may grow from nothing, by sources or through an end."""
        has_inflow = any(species.inflow for species in self.problem.species)
        return self.has_sources or has_inflow or self.problem.has_influx

    @cached_property
    def may_raise_norm(self) -> bool:
        """Whether the exact solution's L2 norm can rise: if it is fed, compressed or cooled."""
        problem = self.problem
        is_compressed = any(
            term.axis in formula_of(problem, term.velocity, species).names
            for species, terms in zip(problem.species, self._listed, strict=True)
            for term in terms
            if isinstance(term, Flow)
        )
        is_compressed |= any(isinstance(t, DriftTerm) and not t.is_skew for t in self.all_terms)
        has_collisions = any(map(problem.collisions_of, problem.species))
        is_walled_in = any("closed" in axis.ends for s in problem.species for axis in s.axes)
        causes = self.is_fed, self._extra_terms, is_compressed, has_collisions, is_walled_in
        return any(causes)

    @cached_property
    def is_driven(self) -> bool:
        """Whether anything from outside acts on the plasma."""
        problem = self.problem
        forces = problem.external_field or problem.external_magnetic_field or problem.potential
        velocities = [axis.name for axis in problem.axes[problem.positions :]]
        flows = [term for terms in self._listed for term in terms if isinstance(term, Flow)]
        is_pushed = any(flow.axis in velocities for flow in flows)
        return bool(forces or is_pushed or self._extra_terms or self.has_sources)

    @property
    def _has_drifts(self) -> bool:
        """Whether the particles move in position in any way other than free streaming."""
        positions = [axis.name for axis in self.problem.axes[: self.problem.positions]]
        for terms in self._listed:
            rest, unstreamed = without_streaming(self.problem, terms)
            axes = [term.axis for term in rest if isinstance(term, Flow | Diffusion)]
            if unstreamed or any(axis in positions for axis in axes):
                return True
        return False

    def limits(self, since: float, until: float) -> Iterator[tuple[int, list[StepLimits]]]:
        """Yield (species index, its terms' limits on the step) for each equation.

        Light waves count as one more equation, on the position axes of species 0.
        """
        for species, terms in enumerate(self.terms):
            yield species, [term.limits(since, until) for term in terms]
        light = self.field.law.light
        if light and self.field.state:
            speeds = dict.fromkeys(range(self.problem.positions), light.speed)
            rate = self.field.state.peak_frequency
            yield 0, [StepLimits(speeds, varies=len(speeds) > 1, rate=rate)]

    def work(self, space: Space) -> Work:
        """Return the cost of one stage on each element."""
        # The keys are (axis of a sweep, axes along which the sweep skips level 0). The values are
        # summed weights for the four arrays of `AlongAxis`: whole, cut, traces and trees.
        totals: dict[tuple[int, tuple[int, ...]], Floats] = defaultdict(lambda: np.zeros(4))
        for schedule in self.schedules:
            for step, weights in schedule.weights():
                totals[step.axis, step.refined] += weights
        sweeps = np.zeros((space.dimensions, 4, len(space)))
        for (axis, refined), sums in totals.items():
            sweeps[axis] += sums[:, None] * space.refined_along(refined)
        local = np.full(len(space), _LEAST_WORK) + sum(term.work(space) for term in self.all_terms)
        # A patch's leader always owns its coarsest element.
        local[space.coarsest] += self.field.law.work_of_leaders(space)
        axes = zip(self.problem.axes, space.patches, strict=True)
        wraps = [axis.periodic and patches == 1 for axis, patches in axes]
        along = [AlongAxis._make([*each, wrap]) for each, wrap in zip(sweeps, wraps, strict=True)]
        return Work(along, local)

    def total_work(self, space: Space) -> float:
        """Return the cost of one stage on a single rank."""
        return float(self.work(space).costs(Partition.even(space, 1)).sum())


def _check_current(problem: Problem, of_model: Sequence[Sequence[Term]]) -> None:
    """Refuse a field that the current q v f drives, unless the particles do stream at v."""
    is_streaming = not any(without_streaming(problem, terms)[1] for terms in of_model)
    if problem.field_kind.is_current_driven and not is_streaming:
        raise problem.refuse(
            "field",
            f"{problem.field} is driven by the current of particles that stream at v, which those "
            f"of model: {problem.model} do not: use field: poisson",
        )


def _is_timed(problem: Problem, expression: object) -> bool:
    """Whether a formula, or the text of one, depends on t."""
    if isinstance(expression, Formula):
        return "t" in expression.names
    timed_profiles = (name for name, profile in problem.profiles.items() if "t" in profile.names)
    return not words(expression).isdisjoint(["t", *timed_profiles])


def _schedule(terms: Sequence[DiscreteTerm], patched: Sequence[int]) -> Schedule:
    chain = Chain()
    for term in terms:
        term.extend(chain)
    return Schedule(chain, patched)
