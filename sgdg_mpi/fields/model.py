"""The interface between the solver and a self-consistent field."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.grid.space import Space
from sgdg_mpi.grid.state import Expansion
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.stage import Stage

MODES = range(1, 5)  # whose amplitudes are diagnostics
_LEAST_AMPLITUDE = 1e-300  # keeps the logarithm of an absent mode finite


@dataclass(frozen=True)
class StoredField:
    """A field model's part of a snapshot. `memory` may hold the entries of others too."""

    electric: Expansion | None = None
    magnetic: Expansion | None = None
    memory: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def coefficients(self) -> Floats:
        """Those of E, and then those of B."""
        return np.concatenate([f.coefficients for f in (self.electric, self.magnetic) if f])


@dataclass(frozen=True)
class FieldDiagnostics:
    """A field model's columns of diagnostics. The `energies` are part of the total energy."""

    energies: dict[str, float]
    others: dict[str, float]

    @classmethod
    def of(cls, energy: float, gauss_error: float, amplitudes: list[float]) -> FieldDiagnostics:
        """The columns that every model has, with an amplitude for each of the `MODES`."""
        modes = {
            f"log_fourier_{n}": math.log10(max(amplitude, _LEAST_AMPLITUDE))
            for n, amplitude in zip(MODES, amplitudes, strict=True)
        }
        return cls({"field_energy": energy}, {"gauss_error": gauss_error} | modes)


class FieldModel:
    """The equation of a self-consistent field, and its state. This base class is `field: none`.

    It keeps one field for each register of the time scheme. Wherever a method takes `f`, this
    rank's part of the distribution functions, it is collective.
    """

    needs_density = False  # whether its energy lies in the elements at level 0 in velocity
    has_floating_walls = False  # whether it must `collect` what crosses them
    is_timed = False  # whether what is given on its walls changes with time

    def work_of_rank_0(self, space: Space) -> float:
        """What rank 0 alone does in a stage while the others sweep, in sweeps of an element."""
        return 0.0

    def bind(self, subdomain: Subdomain, registers: int) -> None:
        """Move to another grid. This does not communicate, and `start` or `restore` must follow."""

    def start(self, f: Floats) -> None:
        """Set the field that belongs to the initial data."""

    def take_over(self, f: Floats, problem: Problem, stored: StoredField) -> None:
        """Like `start`, but keep what the charge does not fix of the field of another `problem`.

        That has been moved to this grid's shadow.
        """
        self.start(f)

    def store(self) -> StoredField:
        """A copy of the present field, whole on every rank, for a snapshot. Collective."""
        return StoredField()

    def local_state(self) -> StoredField:
        """What this rank needs to `restore` the present field. This does not communicate."""
        return StoredField()

    def restore(self, f: Floats, stored: StoredField) -> None:
        """Set the field after `bind`, from one that was stored or carried, on any grid."""

    def migrate(self, f: Floats, stored: StoredField) -> str | None:
        """Correct a restored field that an earlier release got wrong, and say so."""
        return None

    def mirror(self) -> None:
        """Adjust to the reversal of all velocities."""

    def set_time(self, time: float) -> bool:
        """Give the walls the values of `time`, from the next solve on. Says whether they change."""
        return False

    def max_wall_change(self, time: float) -> float:
        """About the most that the field would change by, if the walls had the values of `time`."""
        return 0.0

    def collect(self, stage: Stage, rates: Floats) -> None:
        """Charge the floating walls in a stage, before its `end_stage`. Collective.

        `rates`, by species, position and side, is this rank's share of how quickly the flux of the
        source lowers the mean.
        """

    def begin_step(self, f: Floats) -> None:
        """Prepare for a step from `f`, whose length is yet to be chosen."""

    def begin_stage(self, f: Floats, stage: Stage) -> None:
        """Start on a stage whose source is `f`, so that messages travel during the sweeps."""

    def end_stage(self, f: Floats, stage: Stage) -> None:
        """Complete the field of the stage's target, which is `f`."""

    def solve(self, f: Floats) -> None:
        """In a split step: update the part of the present field that the charge of `f` fixes."""

    def drive(self, f: Floats, duration: float) -> None:
        """In a split step: advance the rest of it, by the current of `f`, which stands still."""

    def power(self, f: Floats) -> float:
        """This rank's share of the integral of J . E, for the latest E. It does not communicate."""
        return 0.0

    def diagnostics(self, f: Floats) -> FieldDiagnostics:
        """The diagnostics of the present field, the same on every rank."""
        return FieldDiagnostics.of(0.0, 0.0, [0.0] * len(MODES))

    def on_own_elements(self) -> Floats | None:
        """A copy of the present field's components on the shadow's `own` elements, if any."""
        return None

    def waves(self, subdomain: Subdomain, at_start: bool) -> Floats | None:
        """The field that a grid must resolve whatever f does, if there is one, in units of E.

        It lives on the shadow's `own` elements. `at_start` the field need not be bound yet.
        """
        return None

    def uniform_part(self) -> tuple[float, float]:
        """The sizes of the field's mean over the box and of the whole, or zeros. Collective."""
        return 0.0, 0.0
