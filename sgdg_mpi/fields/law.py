"""The interface of a field's law of evolution, and the two laws that keep no state of their own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.fields.light import LightWaves
from sgdg_mpi.fields.state import FieldState
from sgdg_mpi.fields.stored import StoredField
from sgdg_mpi.grid.space import Space
from sgdg_mpi.sweeps.stage import Stage


class FieldLaw(ABC):
    """How a field follows the particles. A law sets the values of a `FieldState`.

    If the charge alone fixes the field, `solve` is all that a law needs. A law that advances
    a quantity in time overrides the other methods too. It keeps one copy of that quantity for each
    register, which is a numbered copy of the state in a Runge-Kutta step (see `sweeps.stage`).
    A method that takes `f`, this rank's part of the distribution functions, is collective.

    Attributes:
        takes_split_steps: Whether `solve`, `drive` and the methods around a kick together advance
            the whole field. Split steps refuse a law that does not say so.
        light: The light waves, if the law has them.
    """

    takes_split_steps = False
    light: LightWaves | None = None

    @abstractmethod
    def solve(self, f: Floats) -> None:
        """Update the part of the present field that the charge of `f` fixes."""

    # Advancing in time.

    def begin_stage(self, f: Floats, stage: Stage) -> None:
        """Start a stage whose source is `f`, so that messages travel during the sweeps."""
        return

    def end_stage(self, f: Floats, stage: Stage) -> None:
        """Set the field that belongs to `f`, the stage's target, once `f` is complete."""
        self.solve(f)

    def drive(self, f: Floats, duration: float) -> None:
        """In a split step, with `f` frozen, advance the part of the field that `solve` omits."""
        return

    def begin_kick(self, f: Floats, duration: float) -> None:
        """Set the field that accelerates `f` in a split step's kick of this `duration`."""
        self.solve(f)

    def end_kick(self, f: Floats, duration: float) -> None:
        """Update the field for the current that a kick of this `duration` has given `f`."""
        return

    def mirror(self) -> None:
        """Adjust to the reversal v -> -v of all velocities, under which B and J change sign."""
        return

    def work_of_leaders(self, space: Space) -> Floats | float:
        """Return the extra work of each patch's leader in a stage, in sweeps of one element."""
        return 0.0

    # Starting, storing, and moving between grids.

    def bind(self, registers: int) -> None:
        """Move to the grid to which the `FieldState` was just bound. This does not communicate."""
        return

    def start(self, f: Floats, earlier: tuple[Problem, StoredField] | None) -> None:
        """Set the field of the initial data.

        A run that goes on from an `earlier` one gets that run's problem and field, on this grid.
        The law keeps whatever part of that field the charge does not fix.
        """
        self.solve(f)

    def memory(self) -> Mapping[str, Floats]:
        """Return what a snapshot needs besides E and B, the same on every rank. Collective."""
        return {}

    def local_state(self) -> StoredField:
        """Return what this rank needs to `restore` the field. This does not communicate."""
        return StoredField()

    def restore(self, f: Floats, stored: StoredField) -> None:
        """Set the field after `bind`, from a snapshot or a `local_state` on any grid."""
        self.solve(f)

    def migrate(self, f: Floats, stored: StoredField) -> str | None:
        """Correct a restored field that an earlier release got wrong, and return a warning."""
        return None


class NoField(FieldLaw):
    """The law of `field: none`, which spares the solver from asking whether there is a field."""

    takes_split_steps = True

    def solve(self, f: Floats) -> None:
        """Do nothing."""


class Electrostatic(FieldLaw):
    """A field that the present charge fixes: it is solved for anew whenever the charge changes."""

    takes_split_steps = True

    def __init__(self, state: FieldState) -> None:
        self._state = state

    def solve(self, f: Floats) -> None:
        self._state.set(self._state.gauss(f))
