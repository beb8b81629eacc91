"""The interface between the solver and a time scheme.

A `TimeScheme` gives two objects for each grid. Its `StepController` chooses each step, as a list of
substeps, and its `Stepper` takes those substeps. A Runge-Kutta step is a single substep.

For each step, `Solver` calls the controller's `observe` and `step`, and then the stepper's `take`
for each substep. `timed_tasks` and `dry_run_task` serve only the cost forecast of `planning`.

A *register* is one copy of the state. In array shapes, p = degree + 1 and d is the number of axes.
A rank's *share* of a quantity is its term in a sum over the ranks. A `Space` is a grid's set of
elements, and a `Subdomain` is one rank's part of a grid.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.forcing_schedule import ForcingSchedule, TimeInterval
from sgdg_mpi.terms.equations import Equations

INSTANT = 1e-30  # a duration too short to change anything, which kernels still do not skip as 0


class TimeStep(NamedTuple):
    """A step that ends at the time `end`, as the `substeps` that the scheme's `Stepper` takes.

    An adaptive grid may widen between two substeps. `warning` says why the step is too long.
    """

    end: float
    substeps: Sequence[Any]
    warning: str | None = None


class MissingElements(NamedTuple):
    """Elements that a substep would have filled if the grid had them, and their squared norms.

    `nodes` has a row for each element: its index in the 1D hierarchy along each axis.
    """

    species: int
    nodes: Integers
    squares: Floats


class SubstepResult(NamedTuple):
    """What a substep did on this rank.

    Attributes:
        lost: This rank's share of the mass that left the box, (species, axes).
        sent: The number of values that this rank sent.
        stages: The number of evaluations of the right-hand side, or of kicks.
        missing: The elements that the substep would have filled.
        crossed: This rank's share of the particles and the energy that crossed the walls,
            (2, species, positions, 2 ends). It is None if the wall fluxes are to be computed from
            the state instead, or if this kind of substep takes nothing through the walls.
        work: This rank's share of the external work, the time integral of `terms.power`.
    """

    lost: Floats
    sent: int
    stages: int
    missing: Sequence[MissingElements] = ()
    crossed: Floats | None = None
    work: float = 0.0


class TimedTask(NamedTuple):
    """A kind of work in a scheme's steps, such as a kick, which a cost forecast times on its own.

    `size` is proportional to the task's time on one rank. `count` says how often a step does it.
    """

    size: float
    count: Callable[[TimeStep], int]


class StepController(Protocol):
    """Chooses the steps on one grid. Its methods are collective."""

    def store(self) -> dict[str, Floats]:
        """Return what the controller remembers of earlier steps, for a snapshot."""

    def restore(self, memory: Mapping[str, Floats]) -> None:
        """Read back what `store` gave, if the snapshot has it."""

    def observe(self, subdomain: Subdomain, f: Floats, now: float) -> None:
        """Measure the state from which the next step starts."""

    def step(self, now: float, interval: TimeInterval, forcing: ForcingSchedule) -> TimeStep:
        """Return the step from `now`, within `interval`."""

    def count(self, now: float, interval: TimeInterval, forcing: ForcingSchedule) -> int:
        """Return the number of steps to the end of `interval`, if the state stood still."""


class Stepper(Protocol):
    """A time scheme bound to one grid, with its registers. Its methods are collective."""

    f: Floats  # this rank's part of the solution, (species, elements, p^d), which starts as 0

    def restart(self) -> None:
        """Prepare to step from an `f` and a field that were set from outside."""

    def take(self, substep: Any, refine_threshold: Floats | None = None) -> SubstepResult:
        """Advance `f` and the field by one substep.

        Args:
            substep: One of the `substeps` of a step from this scheme's controller.
            refine_threshold: The squared norms, (2, species), above which to report missing
                elements, if the scheme can know them. The first row is for f, and the second for
                f less its mean over the positions.
        """

    def dry_run_task(self, task: str) -> None:
        """Do the work and the exchanges of one of the `timed_tasks`, without advancing the time."""


class TimeScheme(Protocol):
    """A method of advancing the equations, with its own stages, storage and limits of stability."""

    @property
    def registers(self) -> int:
        """The number of copies of the state that the scheme holds."""

    @property
    def has_large_steps(self) -> bool:
        """Whether one step may carry the solution across many cells."""

    def controller(self, equations: Equations, space: Space) -> StepController:
        """Return the controller of the steps on this grid."""

    def stepper(self, equations: Equations, subdomain: Subdomain) -> Stepper:
        """Bind the scheme to this rank's part of a grid. This does not communicate."""

    def timed_tasks(self, equations: Equations, space: Space) -> dict[str, TimedTask]:
        """Return, by name, all the tasks that the substeps on this grid consist of."""
