"""The equations on one mesh, and the three-stage TVD Runge-Kutta step."""

from __future__ import annotations

from sgdg_mpi.models.equations import Equations
from sgdg_mpi.operators.arena import Arena
from sgdg_mpi.operators.mesh import Mesh
from sgdg_mpi.operators.operator import Operator

STATES = 3

# Each stage is (source, target, w, fraction of the step), and computes
# target = (1 - w) state 0 + w (source + dt L source). The 1 - w is exact, so no mass is lost.
_STAGES = ((0, 1, 1.0, 0.0), (1, 2, 1 / 4, 1.0), (2, 0, 2 / 3, 1 / 2))


class Stepper:
    """`f` is this rank's part of the state, of shape (species, elements, p^d). It starts as 0."""

    def __init__(self, equations: Equations, mesh: Mesh) -> None:
        self.mesh, self._field = mesh, equations.field
        arena = Arena(mesh, STATES, len(equations.schedules), equations.temporaries)
        self._offsets, self._states = arena.offsets, [arena.state(i) for i in range(STATES)]
        self.f = self._states[0]
        if self._field:
            self._field.bind(mesh, STATES)
        self._operators = [Operator(schedule, mesh, arena) for schedule in equations.schedules]
        self._additions = [
            (species, addition)
            for species, processes in enumerate(equations.processes)
            for process in processes
            for addition in process.bind(mesh)
        ]
        self.values_per_step = len(_STAGES) * sum(op.values_sent for op in self._operators)

    def step(self, time: float, dt: float) -> None:
        """Advance `f`, and the field, from `time`."""
        states, offsets = self._states, self._offsets
        for source, target, weight, fraction in _STAGES:
            now, scale = time + fraction * dt, weight * dt
            if self._field:
                self._field.begin_stage(states[source], source, target, scale, weight, 1 - weight)
            for operator, *places in zip(
                self._operators, offsets[source], offsets[target], offsets[0], strict=True
            ):
                operator.apply(*places, scale, weight, 1 - weight, now)  # type: ignore[call-arg]
            for species, add in self._additions:
                add(states[source][species], states[target][species], scale, now)
            if self._field:
                self._field.end_stage(states[target], target)
