"""Explicit Runge-Kutta schemes in Shu and Osher's form, J. Comput. Phys. 77 (1988), 439.

With stiff terms each becomes the exponential Runge-Kutta scheme of `terms.tableau`. That needs
stages whose times increase, and whose increments obey Williamson's recurrence.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.forcing_schedule import TimeInterval
from sgdg_mpi.solver.scheme import INSTANT, SubstepResult, TimedTask
from sgdg_mpi.solver.step_size import RungeKuttaController, Stability, WholeStep
from sgdg_mpi.solver.system import System
from sgdg_mpi.sweeps.stage import Stage
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.stiff import StepInterval
from sgdg_mpi.terms.tableau import Tableau


class Row(NamedTuple):
    """One stage: target = (1 - weight) base + weight source + scale dt L source.

    Attributes:
        source, target, base: The numbers of three registers.
        weight: The factor of `source`. It is chosen so that 1 - weight is exact in floating point,
            and no mass is lost.
        scale: The factor of dt L.
        node: The stage's time as a fraction of the step, Butcher's c.
        share: The weight of the stage's L in the whole step, Butcher's b.
    """

    source: int
    target: int
    base: int
    weight: float
    scale: float
    node: float
    share: float


@dataclass(frozen=True)
class RungeKutta:
    """A `TimeScheme` whose every stage is a forward Euler step, mixed with an earlier stage.

    With stiff terms it takes the rows `in_order` in place of `rows`. Their stage times increase,
    and they have the same limits of stability.
    """

    rows: tuple[Row, ...]
    in_order: tuple[Row, ...]
    stability: Stability
    has_large_steps = False

    @property
    def stages(self) -> int:
        return len(self.rows)

    @property
    def registers(self) -> int:
        return 1 + max(row.target for row in self.rows)

    @cached_property
    def tableau(self) -> Tableau:
        """The exponential scheme of the rows `in_order`."""
        increments = np.zeros((self.stages, self.stages))
        for i, row in enumerate(self.in_order):
            if i:
                increments[i] = (row.weight - 1) * increments[i - 1]
            increments[i, i] = row.scale
        return Tableau(increments)

    def controller(self, equations: Equations, space: Space) -> RungeKuttaController:
        return RungeKuttaController(equations, space, self.stability)

    def stepper(self, equations: Equations, subdomain: Subdomain) -> _Stepper:
        rows = self.in_order if equations.stiff_terms else self.rows
        system = System(equations, subdomain, self.registers, self.tableau)
        return _Stepper(rows, system, subdomain.space)

    def timed_tasks(self, equations: Equations, space: Space) -> dict[str, TimedTask]:
        return {"step": TimedTask(equations.total_work(space), lambda _: 1)}


class _Stepper:
    """The `Stepper` of a `RungeKutta` scheme."""

    def __init__(self, rows: tuple[Row, ...], system: System, space: Space) -> None:
        self.system = system
        self._rows = rows
        self._dimensions = space.dimensions
        self.f = system.registers[0]

    def restart(self) -> None:
        self.system.couple_to(0)

    def take(self, substep: WholeStep, refine_threshold: Floats | None = None) -> SubstepResult:
        time, dt, interval = substep
        system = self.system
        rows = self._rows
        lost = np.zeros((len(self.f), self._dimensions))
        work = 0.0
        system.terms.stiff_terms.begin(self.f, StepInterval(time, dt, interval.within))
        ends = [*(row.node for row in rows[1:]), 1.0]
        for index, (row, end) in enumerate(zip(rows, ends, strict=True)):
            now = interval.within(time + row.node * dt)
            then = interval.within(time + end * dt)
            stage = Stage(*row[:3], row.scale * dt, row.weight, 1 - row.weight, now)
            work += row.share * dt * system.take(stage, index, lost, row.share * dt, then)
        sent = len(rows) * system.values_per_stage + system.terms.stiff_terms.newly_sent()
        return SubstepResult(lost * system.terms.volumes, sent, len(rows), work=work)

    def dry_run_task(self, task: str) -> None:
        self.take(WholeStep(0.0, INSTANT, TimeInterval(0.0, INSTANT, 0.0, INSTANT)))


def from_williamson(a: Sequence[float], b: Sequence[float]) -> tuple[Row, ...]:
    """Return the rows of Williamson's low-storage scheme d = a d + dt L u, u = u + b d.

    Since d is the last change of u divided by b, each stage needs only the two before it. The
    choice of registers suits an odd number of stages.
    """
    rows = []
    change = np.zeros(len(a))  # d, as multiples of each stage's dt L u
    total = np.zeros(len(a))  # the change of u since the step began, likewise
    registers = [0, 0, *(1 + i % 2 for i in range(len(a) - 1)), 0]
    for i, (kept, scale) in enumerate(zip(a, b, strict=True)):
        base, source, target = registers[i : i + 3]
        weight = (5 + kept * scale / b[i - 1]) - 4  # rounded so that 1 - weight is exact
        rows.append(Row(source, target, base, weight, scale, float(total.sum()), 0.0))
        change = kept * change + (np.arange(len(a)) == i)
        total = total + scale * change
    return tuple(row._replace(share=share) for row, share in zip(rows, total.tolist(), strict=True))


# The three-stage TVD scheme of third order, which Guo and Cheng use. With stiff terms, Williamson's
# scheme of third order takes its place.
RK3 = RungeKutta(
    rows=(
        Row(0, 1, 0, 1.0, 1.0, 0.0, 1 / 6),
        Row(1, 2, 0, 1 / 4, 1 / 4, 1.0, 1 / 6),
        Row(2, 0, 0, 2 / 3, 2 / 3, 1 / 2, 2 / 3),
    ),
    in_order=from_williamson((0, -5 / 9, -153 / 128), (1 / 3, 15 / 16, 8 / 15)),
    stability=Stability(
        courant={1: 0.409, 2: 0.209, 3: 0.130, 4: 0.089, 5: 0.065},
        decay=2.51,
        angle=0.1,  # it then loses 4e-5 of an amplitude per radian
        with_stiff=0.89,
        with_stagewise=0.89,
    ),
)

# Carpenter and Kennedy's five stages of fourth order, NASA TM 109112 (1994), solution 3.
_FIVE_STAGES = from_williamson(
    a=(
        0.0,
        -567301805773 / 1357537059087,
        -2404267990393 / 2016746695238,
        -3550918686646 / 2091501179385,
        -1275806237668 / 842570457699,
    ),
    b=(
        1432997174477 / 9575080441755,
        5161836677717 / 13612068292357,
        1720146321549 / 2090206949498,
        3134564353537 / 4481467310338,
        2277821191437 / 14882151754819,
    ),
)
RK4 = RungeKutta(
    rows=_FIVE_STAGES,
    in_order=_FIVE_STAGES,
    stability=Stability(
        courant={1: 0.678, 2: 0.352, 3: 0.220, 4: 0.152, 5: 0.112},
        decay=4.65,
        angle=0.2,  # its phase is then off by 5e-6 per radian
        with_stiff=0.97,
        with_stagewise=0.77,
    ),
)
