"""The interface of a term that may be too fast for any explicit step, and so integrates itself.

A stiff term N is an operator on the whole state. Under a Runge-Kutta scheme it is taken by the
exponential integrator of `terms.tableau`. In a split step it has a substep of its own.

Collisions and diffusion are the stiff terms, and `solver.stiff_terms` calls them. In a Runge-Kutta
step it calls `begin_step`, and then for each stage `begin_stage` and, once or more, `change`. In a
split step it calls `flow`. A rank's *share* of a quantity is its summand in the sum over all ranks.

Some terms sum a series, whose length depends on the step. For `planning`, such a term names the
pieces of that work as *tasks*. It counts how often a step does each, and does one on demand.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space
from sgdg_mpi.grid.state import WholeState
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.discrete import DiscreteTerm
from sgdg_mpi.terms.observed.feedback import Feedback
from sgdg_mpi.terms.tableau import Tableau

# The shortest first step, as a fraction of the wanted step. A briefer transient is over before
# anything else moves.
_MIN_STEP_FRACTION = 1e-6
# A transient that is still felt at some age has about the rate 1 / (this factor times the age).
_AGE_FACTOR = 1.5
_INSET = 1e-9  # a split step's formulas are evaluated at least this fraction of the step inside it


class StepInterval(NamedTuple):
    """The time of one step. `within` moves a time to the step's own side of any breakpoint."""

    since: float
    duration: float
    within: Callable[[float], float]

    @classmethod
    def inset(cls, since: float, duration: float) -> StepInterval:
        """Return the interval of a `flow`, whose formulas are evaluated just inside its ends."""
        earliest = since + _INSET * duration
        latest = since + (1 - _INSET) * duration
        return cls(since, duration, lambda time: min(max(time, earliest), latest))

    def at(self, fraction: float) -> float:
        """Return the time at which to evaluate a formula, after this fraction of the step."""
        return self.within(self.since + fraction * self.duration)


# Returns how often a term does each of its tasks: in a Runge-Kutta step with one `change` for each
# stage, or in a `flow`.
TaskCounter = Callable[[StepInterval], Counter[str]]


class Change(NamedTuple):
    """The `values` that a stiff term adds to one `species` in a stage.

    `lost` is this rank's share of the species' mean that leaves the box by that change.
    """

    species: int
    values: Floats
    lost: float = 0.0


class StiffIntegrator(Protocol):
    """A stiff term N on one grid. Its methods are collective."""

    @property
    def sent(self) -> int:
        """The number of values that this rank has sent in the term's sweeps so far."""

    def begin_step(self, state: WholeState, interval: StepInterval) -> None:
        """Prepare for the stages of a Runge-Kutta step from `state`."""

    def begin_stage(self, stage: int, source: WholeState, target: WholeState) -> None:
        """Go on to a stage in which the explicit terms have taken `source` to `target`.

        The integrator may change both in place, provided that `target - source` stays the same.
        """

    def change(self, source: WholeState, target: WholeState) -> Sequence[Change]:
        """Return what N adds in this stage, if all other terms lead to `target`.

        A later call in the same stage replaces this one, and overwrites the returned arrays.
        """

    def flow(self, state: WholeState, since: float, duration: float) -> Mapping[int, float]:
        """Advance `state` in place by N alone, as a part of a split step.

        Returns, by species, this rank's share of the mean that has left the box.
        """


class StiffTerm(DiscreteTerm):
    """A term that is advanced by its `integrator`, and has no sweeps in a stage.

    Attributes:
        species: The indices of the species that the term changes. It may read any species.
        feedback: The solution's observables, if the term's coefficients use any.
        reads: The species whose moments those coefficients use.
        moves_moments: Whether the term changes a density, a drift or a temperature.
        feeds_back: Whether it thereby changes its own coefficients.
        has_transients: Whether it is exact only for a short step, while it changes the solution.
        is_galilean: Whether it conserves momentum, so that its species act as a fluid.
        commutes_with_kicks: Whether it has the same effect before a kick and after.
        has_series: Whether it sums a series, so that its work depends on the step.
        is_coupled: Whether the equation has any term other than this one and its `sources`.
        is_exponential: Whether all its modes take the weights of the `Tableau`.
        open_axis: The axis under which the mass that it loses is counted.
        sources: The terms that it integrates itself in a Runge-Kutta step.
        pace: The rate, in 1 / time, at which it changes the present state. It is 0 if the other
            terms need not resolve that change.
        fastest: Its fastest rate of decay.
        shortest: The time scale of an initial layer that split steps must resolve.
    """

    species: tuple[int, ...]
    feedback: Feedback | None = None
    reads: Collection[int] = ()
    moves_moments = True
    feeds_back = False
    has_transients = False
    is_galilean = False
    commutes_with_kicks = False
    has_series = False
    is_coupled = True
    is_exponential = True
    open_axis: int | None = None
    sources: Sequence[DiscreteTerm] = ()
    pace = 0.0
    fastest = 0.0
    shortest = math.inf

    @property
    def typical_rate(self) -> float:
        """The rate at which the term damps what the other terms feed it."""
        return self.fastest

    def shares_species(self, other: StiffTerm) -> bool:
        """Whether the two terms change a common species."""
        return any(index in other.species for index in self.species)

    def interacts(self, other: StiffTerm) -> bool:
        """Whether the two terms share a species, or either changes the other's coefficients."""
        pairs = (self, other), (other, self)
        is_read = any(a.moves_moments and {*a.species} & {*b.reads} for a, b in pairs)
        return is_read or self.shares_species(other)

    @abstractmethod
    def integrator(self, subdomain: Subdomain, tableau: Tableau | None) -> StiffIntegrator:
        """Bind the term to this rank's part of a grid. This does not communicate.

        Split steps have no `tableau`.
        """

    def observe(self, state: WholeState, now: float) -> None:
        """Set the rates for a step from `state`, on the latest integrator's grid. Collective."""

    def note_other_decay(self, rates: Floats) -> None:
        """Record each species' total rate of decay, such as by diffusion and reactions.

        Collisions use this rate to estimate the error of splitting those terms off.
        """

    @abstractmethod
    def longest_step(self, wanted: StepInterval, age: float, angle: float) -> float:
        """Return the longest Runge-Kutta step in which the other terms resolve this term's effect.

        Args:
            wanted: The step that the other terms allow.
            age: The time since the start or the last breakpoint.
            angle: The largest product of step and frequency at which the scheme is accurate.
        """

    def first_step(self, wanted: float) -> float:
        """Return the step that follows the fastest transient, after a breakpoint."""
        return max(1 / self.fastest, _MIN_STEP_FRACTION * wanted) if self.fastest else wanted

    def transient_step(self, wanted: float, age: float, angle: float) -> float:
        """Return a step that resolves every transient since a breakpoint, until it has died out.

        The arguments are as in `longest_step`.
        """
        return angle * (self.first_step(wanted / angle) + _AGE_FACTOR * age)

    def set_cells(self, space: Space) -> None:
        """Bound the rates by the cells of `space`, in place of the latest integrator's cells."""

    def task_counter(
        self, space: Space, sample: Subdomain, state: WholeState, tableau: Tableau | None
    ) -> TaskCounter:
        """Return the counter of the tasks on the grid `space`, if the solution stayed as it is.

        `state` is that solution on the `sample`: a coarser grid, or a part of the box, on one rank.
        """
        return lambda _: Counter()

    def imitate(self, sample: Subdomain, state: WholeState) -> None:
        """Make the latest integrator take as long as it would on `state`, whatever it is given.

        This is for a dry run, whose own state has no meaning. The arguments are as in
        `task_counter`.
        """

    def dry_run_tasks(self, state: WholeState) -> Mapping[str, Callable[[], object]]:
        """Return functions that each do the work and the exchanges of one task, by its name.

        They use the latest integrator, and leave `state` as it is.
        """
        return {}

    def alerts(self, comm: Communicator, time: float, norm: float) -> Iterator[tuple[str, str]]:
        """Yield (topic, warning) for the run so far, given the state's norm. Collective."""
        yield from ()
