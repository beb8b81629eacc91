"""The interface between the solver and a time scheme."""

from __future__ import annotations

from typing import Protocol

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.driving import Stretch
from sgdg_mpi.solver.step_size import StepRule
from sgdg_mpi.terms.equations import Equations


class Stepper(Protocol):
    """A time scheme bound to one grid, with its registers. Its methods are collective."""

    f: Floats  # this rank's part of the solution, (species, elements, p^d), which starts as 0
    values_per_step: int  # that this rank sends

    def restart(self) -> None:
        """Prepare to step from an `f` and a field that were set from outside."""

    def step(self, time: float, dt: float, stretch: Stretch) -> Floats:
        """Advance `f` and the field from `time`, within `stretch`.

        Gives this rank's share of the mass that has left the box, by species and axis.
        """


class TimeScheme(Protocol):
    """A method of advancing the equations, with its own stages, storage and limits of stability."""

    @property
    def stages(self) -> int:
        """The number of evaluations of the right-hand side in a step."""

    @property
    def registers(self) -> int:
        """The number of copies of the state that the scheme holds."""

    def step_rule(self, equations: Equations, space: Space) -> StepRule:
        """The rule for the step's length on this grid. It needs no state, so a plan can use it."""

    def stepper(self, equations: Equations, subdomain: Subdomain) -> Stepper:
        """Bind the scheme to this rank's part of a grid. This does not communicate."""
