"""The equations on one mesh, and the three-stage TVD Runge-Kutta step."""

from __future__ import annotations

import math

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import volume
from sgdg_mpi.parallel.subdomain import Mesh
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.operator import Operator
from sgdg_mpi.terms.equations import Equations

STATES = 3

# Each stage is (source, target, w, fraction of the step), and computes
# target = (1 - w) state 0 + w (source + dt L source). The 1 - w is exact, so no mass is lost.
_STAGES = ((0, 1, 1.0, 0.0), (1, 2, 1 / 4, 1.0), (2, 0, 2 / 3, 1 / 2))
_SHARES = (1 / 6, 1 / 6, 2 / 3)  # of each stage's rate in the whole step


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
        self._outflows = [
            (species, axis, outflow)
            for species, processes in enumerate(equations.processes)
            for process in processes
            for axis, outflow in process.bind_ends(mesh)
        ]
        self._volumes = [volume(species.axes) for species in equations.problem.species]
        self.values_per_step = len(_STAGES) * sum(op.values_sent for op in self._operators)

    def step(
        self, time: float, dt: float, earliest: float = 0.0, latest: float = math.inf
    ) -> Floats:
        """Advance `f`, and the field, from `time`. Formulas see no time outside the given two.

        Gives this rank's share of the mass that has left the box, by species and axis.
        """
        states, offsets, volumes = self._states, self._offsets, self._volumes
        lost = np.zeros((len(volumes), self.mesh.space.dimensions))
        for (source, target, weight, fraction), share in zip(_STAGES, _SHARES, strict=True):
            now, scale = min(max(time + fraction * dt, earliest), latest), weight * dt
            if self._field:
                self._field.begin_stage(states[source], source, target, scale, weight, 1 - weight)
            for operator, *places in zip(
                self._operators, offsets[source], offsets[target], offsets[0], strict=True
            ):
                operator.apply(*places, scale, weight, 1 - weight, now)  # type: ignore[call-arg]
            for species, add in self._additions:
                add(states[source][species], states[target][species], scale, now)
            for species, axis, outflow in self._outflows:
                rate = outflow(states[source][species], states[target][species], scale, now)
                lost[species, axis] += share * dt * volumes[species] * rate
            if self._field:
                self._field.end_stage(states[target], target)
        return lost
