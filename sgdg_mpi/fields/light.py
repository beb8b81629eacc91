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
from sgdg_mpi.fields.homes import Homes
from sgdg_mpi.fields.state import FieldState, heights
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.stage import Stage


class LightWaves:
    """Maxwell's equations in a vacuum, which each patch's home advances: see `fields.homes`.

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

    def bind(self, homes: Homes, registers: list[Floats]) -> None:
        """Move to the state's grid, where the field has these `registers`. Collective."""
        self._registers = registers
        self._space = homes.space
        self._halo, nearby = homes.with_neighbours()
        self._kept = nearby.find_keys(homes.space.keys)
        self._heights = heights(homes.space).reshape(len(homes.space), homes.space.element_size)
        if len(nearby):
            self._curls.bind(nearby)

    def change(self, field: Floats, of_curls: float, of_penalty: float) -> Floats:
        """Return the curl terms and the penalty on jumps, times these factors. Collective.

        `field` and the result are on the elements whose home is this rank.
        """
        with_ghosts = self._halo.out(field)
        if not with_ghosts.size:
            return with_ghosts
        # Keep this rank's patches. The others lack some of their neighbours.
        return self._curls(with_ghosts, of_curls, of_penalty).take(self._kept, axis=1)

    def initial_field(self, part: Space) -> Floats:
        """Project the input's `initial_field` on some elements of a position grid."""
        state = self._state
        field = np.zeros((len(state.components), len(part), part.element_size))
        for name, formula in state.problem.initial_field.items():
            project(formula, state.axes, part, out=field[state.components.index(name)])
        return field

    def complete(self, stage: Stage) -> None:
        """Finish a stage: combine the registers of B, and add both curl terms. Collective.

        The caller has already combined the registers of E, and added the current's term.
        """
        registers = self._registers
        if len(self._space):
            base, source, target = (registers[i][self._state.electric :] for i in stage.registers)
            # target = keep * base + shift * source
            specialise("mix")(target, stage.keep, base, stage.shift, source, 0.0, source)
        registers[stage.target] += self.change(registers[stage.source], stage.scale, stage.scale)

    def rates(self) -> tuple[Space, Floats]:
        """Return this rank's elements, and their terms in a bound on the curls. Collective.

        The terms have the shape (components, elements). Their sum over a patch bounds each
        component's rate of change there.
        """
        change = self.change(self._registers[0], of_curls=1.0, of_penalty=1.0)
        return self._space, (abs(change) * self._heights).sum(axis=2)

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
