"""Explicit Runge-Kutta schemes in Shu and Osher's form, J. Comput. Phys. 77 (1988), 439."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.driving import Stretch
from sgdg_mpi.solver.step_size import Stability, StepRule
from sgdg_mpi.solver.system import System
from sgdg_mpi.sweeps.stage import Stage
from sgdg_mpi.terms.equations import Equations


class Row(NamedTuple):
    """One stage: target = (1 - weight) register 0 + weight (source + dt L source).

    The 1 - weight is exact, so no mass is lost. `node` is the stage's time as a fraction of the
    step, and `share` that of its L in the whole step: Butcher's c and b.
    """

    source: int
    target: int
    weight: float
    node: float
    share: float


@dataclass(frozen=True)
class RungeKutta:
    """A `TimeScheme` whose every stage is a forward Euler step, mixed with the step's start."""

    rows: tuple[Row, ...]
    stability: Stability

    @property
    def stages(self) -> int:
        return len(self.rows)

    @property
    def registers(self) -> int:
        return 1 + max(row.target for row in self.rows)

    def step_rule(self, equations: Equations, space: Space) -> StepRule:
        return StepRule(equations, space, self.stability)

    def stepper(self, equations: Equations, subdomain: Subdomain) -> _Stepper:
        return _Stepper(self.rows, System(equations, subdomain, self.registers), subdomain.space)


class _Stepper:
    """The `Stepper` of a `RungeKutta` scheme."""

    def __init__(self, rows: tuple[Row, ...], system: System, space: Space) -> None:
        self._rows, self.system, self._dimensions = rows, system, space.dimensions
        self.f = system.registers[0]
        self.values_per_step = len(rows) * system.values_per_stage

    def restart(self) -> None:
        self.system.couple_to(0)

    def step(self, time: float, dt: float, stretch: Stretch) -> Floats:
        lost = np.zeros((len(self.f), self._dimensions))
        for source, target, weight, node, share in self._rows:
            now = min(max(time + node * dt, stretch.earliest), stretch.latest)
            stage = Stage(source, target, 0, weight * dt, weight, 1 - weight, now)
            self.system.take(stage, lost, share * dt)
        return lost


# The three-stage TVD scheme of third order, which is Guo and Cheng's.
RK3 = RungeKutta(
    rows=(
        Row(0, 1, 1.0, 0.0, 1 / 6),
        Row(1, 2, 1 / 4, 1.0, 1 / 6),
        Row(2, 0, 2 / 3, 1 / 2, 2 / 3),
    ),
    stability=Stability(
        courant={1: 0.409, 2: 0.209, 3: 0.130, 4: 0.089, 5: 0.065},
        decay=2.51,
        angle=0.1,  # it then loses 4e-5 of an amplitude per radian
    ),
)
