"""Turns each species' list of terms into processes, and their sweeps into a schedule."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real

import numpy as np

from sgdg_mpi.approximation.low_rank import NotSeparable
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, Relaxation, Species
from sgdg_mpi.errors import InputError
from sgdg_mpi.fields.electrostatic import ElectricField
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.hints import suggest
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.formulas.separate import separate
from sgdg_mpi.formulas.timeline import TooManySwitches
from sgdg_mpi.grid.space import Space
from sgdg_mpi.models.definitions import Acceleration, Expression, Flow, Reaction, Source, Term
from sgdg_mpi.models.transport import transport
from sgdg_mpi.models.vlasov import vlasov
from sgdg_mpi.parallel.agreement import agreed
from sgdg_mpi.parallel.communicator import Team
from sgdg_mpi.parallel.partition import Partition, Work
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.terms.acceleration import FieldFlow
from sgdg_mpi.terms.collisions import Relaxing
from sgdg_mpi.terms.discrete import Process
from sgdg_mpi.terms.flow import GivenFlow
from sgdg_mpi.terms.reaction import GivenReaction
from sgdg_mpi.terms.source import GivenSource

MODELS: dict[str, Callable[[Problem, Species], Iterable[Term]]] = {
    "transport": transport,
    "vlasov": vlasov,
}
_LEAST_WORK = 0.01  # in sweeps, for an equation that has none


class Equations:
    """All that does not depend on the mesh. `processes` and `schedules` are by species."""

    def __init__(
        self, problem: Problem, extra_terms: Sequence[Term] = (), team: Team | None = None
    ) -> None:
        """Collective. Bad input raises on all ranks alike."""
        self.problem, self._extra_terms, self.team = problem, extra_terms, team or Team()
        given = [*problem.formulas.values()]
        given += [each for term in extra_terms for each in getattr(term, "__dict__", {}).values()]
        functions = [f for each in given if isinstance(each, Formula) for f in each.functions]
        self.field = None
        if problem.field != "none":
            self.field = ElectricField(problem, self.has_sources or self._has_drifts)
        self.processes = agreed(
            self.team,
            lambda: [list(self._discretise(species)) for species in problem.species],
            held=[*functions, *filter(None, [self.field])],
        )
        self.schedules = []
        for processes in self.processes:
            chain = Chain()
            for process in processes:
                process.extend(chain)
            self.schedules.append(Schedule(chain))
        self.temporaries = max(schedule.temporaries for schedule in self.schedules)

    @property
    def has_sources(self) -> bool:
        """Whether any term makes or destroys particles."""
        extra = any(isinstance(term, Source | Reaction) for term in self._extra_terms)
        return extra or self.problem.source is not None

    @property
    def is_driven(self) -> bool:
        """Whether anything from outside acts on the plasma."""
        forces = self.problem.external_field or self.problem.potential is not None
        return bool(forces or self._extra_terms or self.has_sources)

    @property
    def _has_drifts(self) -> bool:
        """Whether anything but their velocity moves the particles."""
        positions = [axis.name for axis in self.problem.axes[: self.problem.positions]]
        return any(isinstance(term, Flow) and term.axis in positions for term in self._extra_terms)

    def work(self, space: Space) -> Work:
        """What a stage does to each element."""
        sweeps: list[Floats | float] = [0.0] * space.dimensions
        for (axis, refined), count in sum((s.sweeps for s in self.schedules), Counter()).items():
            sweeps[axis] = sweeps[axis] + count * space.refined_along(refined)
        local: Floats | float = _LEAST_WORK
        if self.field and self.field.envelope:
            local = len(self.schedules) * self.field.envelope.work(space)
        return Work(sweeps, local)

    def partition(self, space: Space, ranks: int) -> Partition:
        """The one that balances this work. Collective, since round-off can move a cut.

        The finest axes are cut first, since they have the fewest fibres. Under a field the
        velocities are: its work varies with the position levels, of which all ranks then get a mix.
        Of equally fine axes those of one slab go together, which leaves the other slabs whole.
        """
        levels = np.diff(space.block_starts) @ space.block_levels
        last = self.problem.positions if self.field else 0
        slabs = [self.schedules[0].slab_of(axis, len(levels)) for axis in range(len(levels))]
        order = sorted(range(len(levels)), key=lambda a: (a < last, -levels[a], slabs[a]))
        even = Partition.even(space, ranks, order)
        bounds = agreed(self.team, lambda: even.balanced(self.work(space)).bounds)
        return Partition(even.lineup, bounds)

    def _discretise(self, species: Species) -> Iterator[Process]:
        problem, axes = self.problem, species.axes
        terms = [*MODELS[problem.model](problem, species), *self._extra_terms]
        velocities = {axis.name: Formula.constant(0) for axis in axes}
        rate = Formula.constant(0)
        for term in terms:
            match term:
                case Flow(axis, velocity) if axis in velocities:
                    velocities[axis] += self._formula(velocity, species)
                case Flow(axis):
                    raise InputError(
                        f'extra_terms: unknown axis "{axis}"{suggest(axis, velocities)}'
                    )
                case Reaction():
                    rate += self._formula(term.rate, species)
                case Source(value):
                    key = "source" if value is problem.source else "extra_terms"
                    with self._refusing(key):
                        yield GivenSource(
                            self._formula(value, species), axes, problem.time.end, key
                        )
                case Acceleration(ratio) if self.field:
                    yield FieldFlow(problem, species, ratio, self.field)
                case Relaxation():
                    yield Relaxing(species, problem.positions, term)
                case _:
                    raise InputError(f"extra_terms: {term!r} is not a Flow, a Reaction or a Source")
        with self._refusing("extra_terms"):
            if separate(rate):
                yield GivenReaction(problem, axes, rate, "extra_terms")
        for index, (name, velocity) in enumerate(velocities.items()):
            with self._refusing(key := self._origin(index, name)):
                if separate(velocity):
                    yield GivenFlow(problem, axes, index, velocity, key)

    @contextmanager
    def _refusing(self, key: str) -> Iterator[None]:
        try:
            yield
        except NotSeparable as error:
            raise self.problem.refuse(key, f"cannot be separated: {error}") from None
        except TooManySwitches as error:
            raise self.problem.refuse(key, str(error)) from None

    def _origin(self, index: int, name: str) -> str:
        """The key that a velocity along this axis comes from."""
        problem = self.problem
        if name in problem.velocity:
            return f"velocity.{name}"
        if index >= problem.positions:
            if (position := problem.axes[index - problem.positions].name) in problem.external_field:
                return f"external_field.{position}"
            if problem.potential is not None:
                return "potential"
        return "extra_terms"

    def _formula(self, expression: Expression, species: Species) -> Formula:
        if isinstance(expression, Formula):
            return expression
        if isinstance(expression, Real) and math.isfinite(expression):
            return Formula.constant(float(expression))
        if not isinstance(expression, str):
            raise InputError(f"extra_terms: {expression!r} is not a number or a formula")
        constants = {"charge": species.charge, "mass": species.mass}
        constants |= self.problem.resolved.get("constants", {})
        return parse(expression, ["t", *(axis.name for axis in species.axes)], constants)
