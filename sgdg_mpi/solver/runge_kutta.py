"""Explicit Runge-Kutta schemes in Shu and Osher's form, J. Comput. Phys. 77 (1988), 439.

`RK3` and `RK4` are the `TimeScheme`s of `time.scheme: rk3` and `rk4`. They advance f_t = L(t) f,
where `system.System` applies L. A scheme is a table with one `Row` for each stage. The stages read
and write *registers*: numbered copies of the state, of which 0 is the solution.

With stiff terms each scheme becomes the exponential Runge-Kutta scheme of `terms.tableau`. That
needs stages whose times increase, and whose increments obey the recurrence of `from_williamson`.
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
from sgdg_mpi.sweeps import low_storage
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

    With stiff terms it takes `stiff_rows` in place of `rows`. The times of those stages increase,
    and both sets of rows have the same limits of `stability`.
    """

    rows: tuple[Row, ...]
    stiff_rows: tuple[Row, ...]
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
        """The exponential scheme of the `stiff_rows`."""
        increments = np.zeros((self.stages, self.stages))
        # A stage's base is the previous stage's source, so d_i = (weight - 1) d_(i-1) + scale F_i.
        for i, row in enumerate(self.stiff_rows):
            if i:
                increments[i] = (row.weight - 1) * increments[i - 1]
            increments[i, i] = row.scale
        return Tableau(increments)

    def controller(self, equations: Equations, space: Space) -> RungeKuttaController:
        return RungeKuttaController(equations, space, self.stability)

    def stepper(self, equations: Equations, subdomain: Subdomain) -> _Stepper:
        rows = self.stiff_rows if equations.stiff_terms else self.rows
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
        self.system.couple_to(register=0)

    def take(self, substep: WholeStep, refine_threshold: Floats | None = None) -> SubstepResult:
        time, dt, interval = substep
        system = self.system
        rows = self._rows
        # This rank's shares of the mean of f that leaves the box, by species and axis, and of the
        # time integral of the external power.
        outflow = np.zeros((len(self.f), self._dimensions))
        external_work = 0.0
        system.terms.stiff_terms.begin(self.f, StepInterval(time, dt, interval.within))
        ends = [*(row.node for row in rows[1:]), 1.0]
        for index, (row, end) in enumerate(zip(rows, ends, strict=True)):
            source_time = interval.within(time + row.node * dt)
            target_time = interval.within(time + end * dt)
            stage = Stage(*row[:3], row.scale * dt, row.weight, 1 - row.weight, source_time)
            duration = row.share * dt
            power = system.take(stage, index, outflow, duration, target_time)
            external_work += duration * power
        sent = len(rows) * system.values_per_stage + system.terms.stiff_terms.newly_sent()
        return SubstepResult(outflow * system.terms.volumes, sent, len(rows), work=external_work)

    def dry_run_task(self, task: str) -> None:
        self.take(WholeStep(0.0, INSTANT, TimeInterval(0.0, INSTANT, 0.0, INSTANT)))


def from_williamson(a: Sequence[float], b: Sequence[float]) -> tuple[Row, ...]:
    """Return the rows of Williamson's low-storage scheme d = a_i d + dt L u, u = u + b_i d.

    These a and b are not Butcher's. Since d is the last change of u divided by b_(i-1), each stage
    needs only the two before it:

        u_(i+1) = u_i + r (u_i - u_(i-1)) + b_i dt L u_i,    r = a_i b_i / b_(i-1).

    The choice of registers suits an odd number of stages.
    """
    rows = []
    change = np.zeros(len(a))  # d, as multiples of each stage's dt L u
    total = np.zeros(len(a))  # the change of u since the step began, likewise
    registers = [0, 0, *(1 + i % 2 for i in range(len(a) - 1)), 0]
    for i, (a_i, b_i) in enumerate(zip(a, b, strict=True)):
        base, source, target = registers[i : i + 3]
        # The weight is 1 + r. The sum 5 + r lies between 2 and 8, so it is rounded to a multiple of
        # 2^-51. Subtracting 4 is then exact, and so is 1 - weight.
        weight = (5 + a_i * b_i / b[i - 1]) - 4
        rows.append(Row(source, target, base, weight, b_i, node=float(total.sum()), share=0.0))
        change = a_i * change + (np.arange(len(a)) == i)
        total = total + b_i * change
    # After the last stage, `total` holds Butcher's weights.
    return tuple(row._replace(share=share) for row, share in zip(rows, total.tolist(), strict=True))


# The three-stage TVD scheme of third order, which Guo and Cheng use. With stiff terms, Williamson's
# scheme of third order takes its place.
RK3 = RungeKutta(
    rows=(
        Row(0, 1, 0, 1.0, 1.0, 0.0, 1 / 6),
        Row(1, 2, 0, 1 / 4, 1 / 4, 1.0, 1 / 6),
        Row(2, 0, 0, 2 / 3, 2 / 3, 1 / 2, 2 / 3),
    ),
    stiff_rows=from_williamson((0, -5 / 9, -153 / 128), (1 / 3, 15 / 16, 8 / 15)),
    stability=Stability(
        courant={1: 0.409, 2: 0.209, 3: 0.130, 4: 0.089, 5: 0.065},
        decay=2.51,  # u' = -r u is stable up to this r dt
        angle=0.1,  # at this omega dt, a wave loses 4e-5 of its amplitude per radian
        with_stiff=0.89,  # the factor on the stable step, if there are stiff terms
        with_stagewise=0.89,  # that factor if a stiff term has `is_exponential` false
    ),
)

_FIVE_STAGES = from_williamson(low_storage.A, low_storage.B)
RK4 = RungeKutta(
    rows=_FIVE_STAGES,
    stiff_rows=_FIVE_STAGES,
    stability=Stability(
        courant=low_storage.COURANT,
        decay=4.65,
        angle=0.2,  # at this omega dt, a wave's phase is off by 5e-6 per radian
        with_stiff=0.97,
        with_stagewise=0.77,
    ),
)
