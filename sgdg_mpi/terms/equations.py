"""A problem's equations, discretised as far as they can be without a grid."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.names import words
from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.fields.electric import ElectricField
from sgdg_mpi.fields.maxwell import Maxwell
from sgdg_mpi.fields.selection import field_model
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space
from sgdg_mpi.models.definitions import Diffusion, Flow, Reaction, Source, Term
from sgdg_mpi.models.registry import MODELS
from sgdg_mpi.parallel.balancing.balance import balanced
from sgdg_mpi.parallel.balancing.work import AlongAxis, Work
from sgdg_mpi.parallel.mpi.agreement import agreed
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.terms.discrete import DiscreteTerm, StepLimits
from sgdg_mpi.terms.discretise import discretise, discretise_split
from sgdg_mpi.terms.given import given_functions
from sgdg_mpi.terms.lorentz.acceleration import LorentzForce
from sgdg_mpi.terms.lorentz.split import TotalForce
from sgdg_mpi.terms.power import ExternalForcing
from sgdg_mpi.terms.stiff import StiffTerm

_LEAST_WORK = 0.01  # in sweeps, for an equation that has none


class Equations:
    """A problem's discrete equations, on no particular grid.

    It holds the `field` model, and by species the discrete `terms` and the `schedules` of their
    sweeps. `stiff` has the terms that take their own steps, each with its species. Under split
    steps all fields kick together, as the `total_force`. `given` lists the functions of the axes
    that the input gives.
    """

    def __init__(
        self, problem: Problem, extra_terms: Sequence[Term] = (), comm: Communicator | None = None
    ) -> None:
        """Discretise the problem. Collective: bad input raises on all ranks alike."""
        self.problem, self._extra_terms, self.comm = problem, extra_terms, comm or Communicator()
        given = [*problem.formulas.values()]
        given += [each for term in extra_terms for each in getattr(term, "__dict__", {}).values()]
        self.is_timed = any(
            "t" in each.names if isinstance(each, Formula) else "t" in words(each)
            for each in given
            if each is not problem.exact
        )
        functions = [f for each in given if isinstance(each, Formula) for f in each.functions]
        moves_charge = self.has_sources or self._has_drifts
        self.field = field_model(problem, moves_charge)
        electric = self.field if isinstance(self.field, ElectricField) else None
        force = LorentzForce(problem, electric) if electric else None
        self.total_force = TotalForce(problem, electric) if problem.time.scheme == "split" else None

        def of_species(species: Species) -> list[DiscreteTerm]:
            if self.total_force:
                return list(discretise_split(problem, species, extra_terms, self.total_force))
            listed = [*MODELS[problem.model](problem, species), *extra_terms]
            return list(discretise(problem, species, listed, force))

        held = [*functions, problem, *filter(None, [force, self.total_force])]
        self.terms = agreed(self.comm, lambda: [*map(of_species, problem.species)], held)
        with self.comm.together():
            self.drivers = ExternalForcing(problem, extra_terms, self.field, moves_charge)
        self.given = given_functions(problem, extra_terms)
        self.all_terms = [term for terms in self.terms for term in terms]
        self.couplings = [*dict.fromkeys(c for term in self.all_terms for c in term.couplings)]
        self.stiff = [
            (s, term)
            for s, each in enumerate(self.terms)
            for term in each
            if isinstance(term, StiffTerm)
        ]
        self.schedules = []
        for terms in self.terms:
            chain = Chain()
            for term in terms:
                term.extend(chain)
            self.schedules.append(Schedule(chain))
        self.temporaries = max(schedule.temporaries for schedule in self.schedules)

    @property
    def has_sources(self) -> bool:
        """Whether any term makes or destroys particles."""
        extra = any(isinstance(term, Source | Reaction) for term in self._extra_terms)
        return extra or any(s.source or s.reaction for s in self.problem.species)

    @property
    def is_fed(self) -> bool:
        """Whether the solution may grow from nothing, by sources or through an end."""
        has_inflow = any(species.inflow for species in self.problem.species)
        return self.has_sources or has_inflow or self.problem.has_influx

    @cached_property
    def may_raise_norm(self) -> bool:
        """Whether the exact solution's L2 norm can rise: if it is fed, compressed or cooled."""
        problem = self.problem
        is_compressed = any(axis in speed.names for axis, speed in problem.velocity.items())
        has_collisions = any(species.collisions for species in problem.species)
        is_walled_in = any("closed" in axis.ends for s in problem.species for axis in s.axes)
        causes = self.is_fed, self._extra_terms, is_compressed, has_collisions, is_walled_in
        return any(causes)

    @property
    def is_driven(self) -> bool:
        """Whether anything from outside acts on the plasma."""
        problem = self.problem
        forces = problem.external_field or problem.external_magnetic_field or problem.potential
        return bool(forces or self._extra_terms or self.has_sources)

    @property
    def _has_drifts(self) -> bool:
        """Whether anything but their velocity moves the particles."""
        positions = [axis.name for axis in self.problem.axes[: self.problem.positions]]
        axes = [term.axis for term in self._extra_terms if isinstance(term, Flow | Diffusion)]
        return any(axis in positions for axis in [*axes, *self.problem.diffusion])

    def limits(self, since: float, until: float) -> Iterator[tuple[int, list[StepLimits]]]:
        """The limits that add up in each equation, with the species on whose box it holds."""
        for species, terms in enumerate(self.terms):
            yield species, [term.limits(since, until) for term in terms]
        if isinstance(field := self.field, Maxwell):
            light = dict.fromkeys(range(self.problem.positions), self.problem.light_speed)
            yield 0, [StepLimits(light, varies=len(light) > 1, rate=field.peak_frequency)]

    def work(self, space: Space) -> Work:
        """The cost of one stage on each element."""
        totals: dict[tuple[int, tuple[int, ...]], Floats] = defaultdict(lambda: np.zeros(4))
        for schedule in self.schedules:
            for step, weights in schedule.weights():
                totals[step.axis, step.refined] += weights
        sweeps = np.zeros((space.dimensions, 4, len(space)))
        for (axis, refined), sums in totals.items():
            sweeps[axis] += sums[:, None] * space.refined_along(refined)
        local = np.full(len(space), _LEAST_WORK) + sum(term.work(space) for term in self.all_terms)
        local[0] += self.field.work_of_rank_0(space)  # which always has that element
        axes = zip(sweeps, self.problem.axes, strict=True)
        return Work([AlongAxis._make([*each, axis.periodic]) for each, axis in axes], local)

    def total_work(self, space: Space) -> float:
        """The cost of one stage on a single rank."""
        return float(self.work(space).costs(Partition.even(space, 1)).sum())

    def partition(self, space: Space, ranks: int) -> Partition:
        """The partition that balances `work`. Collective, since round-off can move a cut."""
        if ranks == 1:
            return Partition.even(space, 1)
        owners = agreed(self.comm, lambda: balanced(space, ranks, self.work(space)).owners)
        return Partition(space, owners, ranks)
