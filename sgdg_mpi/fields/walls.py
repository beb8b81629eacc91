"""Poisson's equation between walls, whose potentials and fields may change with time."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.fields.elliptic.wall_solver import WallPoissonSolver
from sgdg_mpi.fields.model import FieldDiagnostics, StoredField
from sgdg_mpi.fields.poisson import Poisson
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.stage import Stage

WALL_VALUES = "wall_values"  # in a snapshot


class WalledPoisson(Poisson):
    """The electrostatic field with a condition on each wall, in the order of `electrodes`.

    A floating wall's value is the mean field along its axis. That changes by the charge which the
    wall collects, so it takes the same stages as the distribution functions.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.electrodes, count = problem.electrodes, problem.positions
        self._kinds = {wall: each.kind for wall, each in self.electrodes.items()}
        self.is_timed = any(each.value.names for each in self.electrodes.values())
        self.has_floating_walls = "floating" in self._kinds.values()
        self._given = self.given_at(0.0)
        # From the means that the species lose through each end to the change of each wall's value.
        self._charging = np.zeros((len(self._kinds), len(problem.species), count, 2))
        charges = [s.charge * volume(s.axes[count:]) / self._permittivity for s in problem.species]
        for i, ((k, side), kind) in enumerate(self._kinds.items()):
            width = (kind == "floating") * (1 - 2 * side) * self._axes[k].length
            self._charging[i, :, k, side] = width * np.array(charges)

    def given_at(self, time: float) -> Floats:
        """The given value on each wall."""
        return np.array([float(e.value(t=np.float64(time))) for e in self.electrodes.values()])

    @property
    def wall_values(self) -> Floats:
        """The value on each wall, as the latest field has it."""
        return np.asarray(self._given + self._floating[self._register])

    def bind(self, subdomain: Subdomain, registers: int) -> None:
        super().bind(subdomain, registers)
        self._floating, self._register = np.zeros((registers, len(self._kinds))), 0

    @cached_property
    def _solver(self) -> WallPoissonSolver:  # type: ignore[override]
        return WallPoissonSolver(
            self.space, self._axes, self._kinds, self._comm.rank, self._comm.size
        )

    def _field_of(self, charge: Floats) -> Floats:
        return self._solver.electric_field(charge, self.wall_values)

    def _curl_free(self, kept: Floats) -> Floats:
        return kept

    def set_time(self, time: float) -> bool:
        if not self.is_timed:
            return False
        before, self._given = self._given, self.given_at(time)
        return not np.array_equal(before, self._given, equal_nan=True)

    def collect(self, stage: Stage, rates: Floats) -> None:
        change = self._comm.sum(self._charging.reshape(len(self._kinds), -1) @ rates.ravel())
        base, source, _ = self._floating[list(stage.registers)]
        self._floating[stage.target] = (
            stage.keep * base + stage.shift * source + stage.scale * change
        )
        self._register = stage.target

    def field_bound(self, changes: Floats) -> float:
        """About the most that the field changes by, if the walls' values do by `changes`."""
        total, earthed = 0.0, {k for (k, _), kind in self._kinds.items() if kind != "field"}
        finest = zip(self._axes, self.space.finest, strict=True)
        in_a_corner = max((self.space.degree + 1) * 2**n / axis.length for axis, n in finest)
        for ((k, _), kind), change in zip(self._kinds.items(), abs(changes), strict=True):
            unit = in_a_corner if len(earthed) > 1 else 1 / self._axes[k].length
            total += change * (unit if kind == "potential" else 1.0)
        return float(total)

    def max_wall_change(self, time: float) -> float:
        return self.field_bound(self.given_at(time) - self._given) if self.is_timed else 0.0

    def local_state(self) -> StoredField:
        return StoredField(memory={WALL_VALUES: np.array([self._given, self._floating[0]])})

    def store(self) -> StoredField:
        stored = super().store()
        return replace(stored, memory={**stored.memory, **self.local_state().memory})

    def restore(self, f: Floats, stored: StoredField) -> None:
        self._given, self._floating[0] = stored.memory[WALL_VALUES].copy()
        self.solve(f)

    def take_over(self, f: Floats, problem: Problem, stored: StoredField) -> None:
        """A wall that floated before keeps its charge."""
        for i, (wall, old) in enumerate(problem.electrodes.items()):
            if old.kind == self._kinds.get(wall) == "floating":
                value = stored.memory[WALL_VALUES][1, i] * problem.permittivity / self._permittivity
                self._floating[0, [*self._kinds].index(wall)] = value
        self.solve(f)

    def diagnostics(self, f: Floats) -> FieldDiagnostics:
        columns = super().diagnostics(f)
        means = self._comm.sum(
            self._kept[:, : int(0 in self._position_grid.owned[:1]), 0].sum(axis=1)
        )
        voltages = {
            f"voltage_{axis.name}": 0.0 - axis.length * float(mean)
            for axis, mean in zip(self._axes, means, strict=True)
            if not axis.periodic
        }
        return FieldDiagnostics(columns.energies, columns.others | voltages)
