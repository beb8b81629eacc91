"""The interface between the solver and a time scheme."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.forcing_schedule import ForcingSchedule, TimeInterval
from sgdg_mpi.terms.equations import Equations

INSTANT = 1e-30  # a time in which nothing changes, but that no kernel takes for 0


class TimeStep(NamedTuple):
    """A step that ends at the time `end`, as the `moves` that the scheme's `Stepper` takes.

    An adaptive grid may widen between two moves. `warning` says why the step is too long.
    """

    end: float
    moves: Sequence[Any]
    warning: str | None = None


class MissingElements(NamedTuple):
    """Elements that a move would have filled, had the grid held them, with their squared norms."""

    species: int
    nodes: Integers
    squares: Floats


class SubstepResult(NamedTuple):
    """What a move did on this rank.

    `lost` is its share of the mass that left the box, by species and axis, and `sent` the number of
    values that it sent. `stages` counts the evaluations of the right-hand side, or the kicks.
    `crossed` is its share of what `diagnostics.wall_fluxes` measures, if the state cannot tell.
    `work` is its share of the integral over time of `terms.power`.
    """

    lost: Floats
    sent: int
    stages: int
    left_out: Sequence[MissingElements] = ()
    crossed: Floats | None = None
    work: float = 0.0


class TimedTask(NamedTuple):
    """A kind of work in a scheme's steps, which a forecast times alone.

    `size` is proportional to its time on one rank, and `count` says how often a step has it.
    """

    size: float
    count: Callable[[TimeStep], int]


class StepController(Protocol):
    """Chooses the steps on one grid. Its methods are collective."""

    def store(self) -> dict[str, Floats]:
        """What it remembers of earlier steps, for a snapshot."""

    def restore(self, memory: Mapping[str, Floats]) -> None:
        """Read back what `store` gave, if the snapshot has it."""

    def observe(self, subdomain: Subdomain, f: Floats, now: float) -> None:
        """Look at the state from which the next step starts."""

    def step(self, now: float, stretch: TimeInterval, forcing: ForcingSchedule) -> TimeStep:
        """The step from `now`, within `stretch`."""

    def count(self, now: float, stretch: TimeInterval, forcing: ForcingSchedule) -> int:
        """The number of steps from `now` to the end of `stretch`, if the state stood still."""


class Stepper(Protocol):
    """A time scheme bound to one grid, with its registers. Its methods are collective."""

    f: Floats  # this rank's part of the solution, (species, elements, p^d), which starts as 0

    def restart(self) -> None:
        """Prepare to step from an `f` and a field that were set from outside."""

    def take(self, move: Any, refine_threshold: Floats | None = None) -> SubstepResult:
        """Advance `f` and the field by one move.

        `refine_threshold`, of shape (2, species), are the squared norms above which it reports the elements
        that it leaves out, if it knows them: for f, and for f less its mean over the positions.
        """

    def dry_run_task(self, task: str) -> None:
        """Do the work and the exchanges of one of the scheme's `timed_tasks`, for no time at all."""


class TimeScheme(Protocol):
    """A method of advancing the equations, with its own stages, storage and limits of stability."""

    @property
    def registers(self) -> int:
        """The number of copies of the state that the scheme holds."""

    @property
    def has_large_steps(self) -> bool:
        """Whether one step may carry the solution across many cells."""

    def rule(self, equations: Equations, space: Space) -> StepController:
        """The rule for the steps on this grid."""

    def stepper(self, equations: Equations, subdomain: Subdomain) -> Stepper:
        """Bind the scheme to this rank's part of a grid. This does not communicate."""

    def timed_tasks(self, equations: Equations, space: Space) -> dict[str, TimedTask]:
        """All that the moves on this grid consist of, by name."""
