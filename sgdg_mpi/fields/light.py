"""The light waves that make Ampere's law into Maxwell's equations.

    E_t = c^2 curl B - J / eps,    B_t = -curl E.

`fields.ampere` applies the term -J / eps. This module adds the curls and the initial field.
A field is an array (components, position elements, element size), with E before B. A *register* is
a numbered copy of the field in a Runge-Kutta step, of which 0 is the solution.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.fields.curls import Curls
from sgdg_mpi.fields.state import FieldState, heights
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.stage import Stage


class LightWaves:
    """Maxwell's equations in a vacuum, which rank 0 advances on the whole position grid.

    Attributes:
        speed: The speed of light.
        sweeps: The number of sweeps of one component in a stage.
    """

    def __init__(self, state: FieldState) -> None:
        problem = state.problem
        self._state = state
        self._curls = Curls(problem.grid.degree, state.axes, state.components, problem.light_speed)
        self.speed = problem.light_speed
        self.sweeps = len(self._curls.terms)

    def bind(self, registers: int) -> list[Floats]:
        """On rank 0, move to the state's grid. Return the field's registers, which start as 0."""
        self._curls.bind(self._state.space, registers)
        self._heights = heights(self._state.space)
        return self._curls.registers

    def initial_field(self, part: Space) -> Floats:
        """Project the input's `initial_field` on some elements of a position grid."""
        state = self._state
        field = np.zeros((len(state.components), len(part), part.element_size))
        for name, formula in state.problem.initial_field.items():
            project(formula, state.axes, part, out=field[state.components.index(name)])
        return field

    def complete(self, stage: Stage) -> None:
        """On rank 0, finish a stage: combine the registers of B, and add both curl terms.

        The caller has already combined the registers of E, and added the current's term.
        """
        registers = self._curls.registers
        base, source, target = (registers[i][self._state.electric :] for i in stage.registers)
        # target = keep * base + shift * source
        specialise("mix")(target, stage.keep, base, stage.shift, source, 0.0, source)
        self._curls.add(stage.source, stage.target, stage.scale)

    def rates(self) -> Floats | float:
        """Return a bound on each component's rate of change by the curls, (components,).

        Every rank but rank 0 returns 0, so that the caller can sum over the ranks.
        """
        if self._state.comm.rank:
            return 0.0
        change = self._curls.registers[1]  # which is free between two steps
        change[:] = 0
        self._curls.add(source=0, target=1, scale=1.0)
        return np.asarray(abs(change).reshape(len(change), -1) @ self._heights)

    def to_resolve(self, subdomain: Subdomain, at_start: bool) -> Floats:
        """Return (E, c B), which an adaptive grid must resolve whatever f does. Collective.

        The result is on this rank's produced elements (see `parallel.position_grid`). If
        `at_start`, the state has no grid yet, and the input's `initial_field` is used instead.
        """
        state = self._state
        if at_start:
            grid = subdomain.position_grid(len(state.axes))
            with subdomain.comm.together():
                field = self.initial_field(grid.space.part(grid.produced))
        else:
            field = state.on_produced()
        field[state.electric :] *= self.speed
        return field
