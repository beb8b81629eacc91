"""The electric conditions on the walls: a given potential, a given field, or a floating charge.

A *wall* is one end of a position axis that is not periodic. It is named by (axis, side), with side
0 for the lower end and 1 for the upper. A *given* value is one that the input prescribes.

`Walls.values` are the boundary values of the Poisson solve in `fields.poisson`. The value of a wall
is its potential, or else the component of E along the wall's axis.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.stage import Stage

WALL_VALUES = "wall_values"  # in a snapshot: the given values, and below them the floating ones


class Walls:
    """One value for each of the problem's `electrodes`, in their order. A periodic box has none.

    A floating wall's value is the normal field, averaged over the wall. The value changes with the
    charge that the wall collects, so it takes the same stages as the distribution functions. It has
    one copy for each *register*, which is a numbered copy of the state in a time step.

    Attributes:
        kinds: By wall, which of "potential", "field" and "floating" its condition is.
        exist: Whether there is any wall.
        is_timed: Whether any given value changes with time.
        has_floating: Whether any wall must `collect` what crosses it.
    """

    def __init__(self, problem: Problem) -> None:
        count = problem.positions
        self._electrodes = problem.electrodes
        self._axes = problem.axes[:count]
        self._permittivity = problem.charge_unit
        self.kinds = {wall: each.kind for wall, each in problem.electrodes.items()}
        self.exist = bool(self.kinds)
        self.is_timed = any(each.value.names for each in problem.electrodes.values())
        self.has_floating = "floating" in self.kinds.values()
        self._given = self.given_at(0.0)
        # The change of each wall's value when the flux through one end lowers the mean of a
        # species' f by 1. The shape is (walls, species, position axes, 2 ends).
        self._charging = np.zeros((len(self.kinds), len(problem.species), count, 2))
        charges = [s.charge * volume(s.axes[count:]) / self._permittivity for s in problem.species]
        for i, ((k, side), kind) in enumerate(self.kinds.items()):
            if kind == "floating":
                signed_length = (1 - 2 * side) * self._axes[k].length
                self._charging[i, :, k, side] = signed_length * np.array(charges)

    def bind(self, subdomain: Subdomain, registers: int) -> None:
        """Move to another grid, with uncharged walls. This does not communicate."""
        self._comm = subdomain.comm
        self._space = subdomain.position_grid(len(self._axes)).space
        self._floating = np.zeros((registers, len(self.kinds)))
        self._register = 0

    @property
    def values(self) -> Floats:
        """The latest value on each wall."""
        return np.asarray(self._given + self._floating[self._register])

    def given_at(self, time: float) -> Floats:
        """Return the given value on each wall, which is 0 on a floating one."""
        return np.array([float(e.value(t=np.float64(time))) for e in self._electrodes.values()])

    def set_time(self, time: float) -> bool:
        """Take the given values of `time`, from the next solve on. Return whether they change."""
        if not self.is_timed:
            return False
        before = self._given
        self._given = self.given_at(time)
        return not np.array_equal(before, self._given, equal_nan=True)

    def collect(self, stage: Stage, rates: Floats) -> None:
        """Charge the floating walls in a stage, before the field is solved for. Collective.

        `rates`, of shape (species, position axes, 2 ends), is this rank's share of the rate at
        which the flux through each end lowers the mean of f, for the f in the stage's source.
        """
        change = self._comm.sum(self._charging.reshape(len(self.kinds), -1) @ rates.ravel())
        base, source, _ = self._floating[list(stage.registers)]
        updated = stage.keep * base + stage.shift * source + stage.scale * change
        self._floating[stage.target] = updated
        self._register = stage.target

    def field_bound(self, changes: Floats) -> float:
        """Estimate max |E_new - E|, if the walls' values change by `changes`.

        A potential V makes the field V / length. But where two conductors meet in a corner the
        field is singular, and reaches about V / h on the grid.
        """
        conducting_axes = {k for (k, _), kind in self.kinds.items() if kind != "field"}
        densities = (self._space.mesh(k).cells / x.length for k, x in enumerate(self._axes))
        in_a_corner = (self._space.degree + 1) * max(densities)
        total = 0.0
        for ((k, _), kind), change in zip(self.kinds.items(), abs(changes), strict=True):
            per_volt = in_a_corner if len(conducting_axes) > 1 else 1 / self._axes[k].length
            total += change * (per_volt if kind == "potential" else 1.0)
        return float(total)

    def max_field_change(self, time: float) -> float:
        """Estimate max |E_new - E| if the walls' values were evaluated at `time`."""
        return self.field_bound(self.given_at(time) - self._given) if self.is_timed else 0.0

    def memory(self) -> dict[str, Floats]:
        """Return the entry for a snapshot. This does not communicate."""
        return {WALL_VALUES: np.array([self._given, self._floating[0]])} if self.exist else {}

    def restore(self, memory: Mapping[str, Floats]) -> None:
        """Read back what `memory` gave, after `bind`."""
        if self.exist:
            self._given, self._floating[0] = memory[WALL_VALUES].copy()

    def take_over(self, earlier: Problem, memory: Mapping[str, Floats]) -> None:
        """Keep the charge of each wall that floated in an `earlier` problem, and still floats."""
        for i, (wall, old) in enumerate(earlier.electrodes.items()):
            if old.kind == self.kinds.get(wall) == "floating":
                value = memory[WALL_VALUES][1, i] * earlier.permittivity / self._permittivity
                self._floating[0, list(self.kinds).index(wall)] = value
