"""The interface of a term that may be too fast for any explicit step, and so takes its own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.discrete import DiscreteTerm
from sgdg_mpi.terms.tableau import Tableau

_THINNEST = 1e-6  # of a step: a briefer transient is over before anything else moves


class StepInterval(NamedTuple):
    """The time of one step. `within` moves a time to the step's own side of any switch."""

    since: float
    duration: float
    within: Callable[[float], float]

    def at(self, fraction: float) -> float:
        """The time at which to evaluate a formula, after this fraction of the step."""
        return self.within(self.since + fraction * self.duration)


class StiffIntegrator(Protocol):
    """A stiff term N on one grid. Its methods are collective, and take one species' state.

    What is *lost* is this rank's share of the mean of the solution that has left the box.
    """

    @property
    def sent(self) -> int:
        """The number of values that this rank has sent in its sweeps so far."""

    def begin_step(self, f: Floats, interval: StepInterval) -> None:
        """Prepare for the stages of a Runge-Kutta step from `f`."""

    def begin_stage(self, stage: int, source: Floats, target: Floats) -> None:
        """Go on to a stage in which the explicit terms have taken `source` to `target`.

        It may add the same to both.
        """

    def change(self, source: Floats, target: Floats) -> tuple[Floats, float]:
        """What N adds in this stage, if all other terms lead to `target`, and what it loses.

        A later call in the same stage replaces this one, and overwrites the array.
        """

    def flow(self, f: Floats, since: float, duration: float) -> float:
        """Advance `f` by the term alone, as a part of a split step. Gives what is lost."""


class StiffTerm(DiscreteTerm):
    """A term that is integrated by its `integrator`, and has no sweeps in a stage."""

    is_galilean = False  # whether it commutes with a kick
    is_steady_work = True  # whether its cost is the same for every state and step
    is_coupled = True  # whether any term acts beside it and its `sources`
    is_exponential = True  # whether all its modes take the weights of the `Tableau`
    open_axis: int | None = None  # through which it may lose mass
    sources: Sequence[DiscreteTerm] = ()  # which it integrates itself, in a Runge-Kutta step
    pace = 0.0  # the rate at which it changes the state, if the other terms must follow that
    fastest = 0.0  # its fastest rate of decay

    @property
    def typical_rate(self) -> float:
        """The rate of decay of what the other terms feed it."""
        return self.fastest

    @abstractmethod
    def integrator(self, subdomain: Subdomain, tableau: Tableau | None) -> StiffIntegrator:
        """Bind the term to this rank's part of a grid. This does not communicate.

        Split steps have no `tableau`.
        """

    def observe(self, f: Floats, now: float) -> None:
        """Set the rates for a step from `f`, on the grid of the last settler. Collective."""

    @abstractmethod
    def longest_step(self, wanted: StepInterval, age: float, angle: float) -> float:
        """The part of a `wanted` Runge-Kutta step in which the other terms can follow this one.

        `age` is the time since the start or the last switch, and `angle` that of the scheme.
        """

    def first_step(self, wanted: float) -> float:
        """The step that follows the fastest transient, after a switch."""
        return max(1 / self.fastest, _THINNEST * wanted) if self.fastest else wanted

    def alerts(self, comm: Communicator, time: float, norm: float) -> Iterator[tuple[str, str]]:
        """Warnings of what it has met so far, with topics, for a state of this norm. Collective."""
        yield from ()
