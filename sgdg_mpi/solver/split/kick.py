"""A kick by Runge-Kutta stages, for the problems in which a kick cannot be a shift.

Those have several position axes, a B that is not uniform, or a closed end in velocity. The kick
solves f_t = L f, where L is the DG operator of -a . grad_v for a frozen acceleration a.
`split.stepper` calls one `SweptKick` for each species. It divides the kick into as many equal
Runge-Kutta steps as stability needs. A `Row` holds the coefficients of one stage.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.runge_kutta import RK3, RK4, Row, from_williamson
from sgdg_mpi.solver.scheme import INSTANT, TimeStep
from sgdg_mpi.solver.split.composition import KickSubstep
from sgdg_mpi.solver.step_size import RungeKuttaController, Stability
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.operator import Operator
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.lorentz.split import Kick

VECTORS = 1  # that a kick needs besides the state and the temporaries of the sweeps


class _Polynomial(NamedTuple):
    """An approximation of exp(z), as the stages of a scheme that stores only its last change."""

    order: int
    rows: tuple[Row, ...]
    stability: Stability


# Taylor's polynomials of degrees 3 (by Williamson's scheme) and 4, and that of RK4.
POLYNOMIALS = (
    _Polynomial(3, RK3.stiff_rows, RK3.stability),
    _Polynomial(
        4,
        from_williamson((0, -3 / 8, -8 / 9, -9 / 4), (1 / 4, 2 / 3, 3 / 4, 1 / 3)),
        Stability({1: 0.464, 2: 0.235, 3: 0.145, 4: 0.100, 5: 0.073}, decay=2.78, angle=0.2),
    ),
    _Polynomial(4, RK4.rows, RK4.stability),
)
FEWEST_STAGES = len(POLYNOMIALS[0].rows)


class KickController:
    """Chooses the fewest stable stages for one species' kicks on a grid.

    The force does not change, so a Runge-Kutta step is a polynomial in one operator.
    """

    def __init__(self, equations: Equations, species: int, term: Kick, space: Space) -> None:
        self._species = species
        self._term = term
        self._comm = equations.comm
        self._dimensions = space.dimensions
        self._controllers = [
            RungeKuttaController(equations, space, p.stability) for p in POLYNOMIALS
        ]

    def cheapest(self, duration: float, order: int) -> tuple[tuple[Row, ...], int]:
        """Return the stages of one Runge-Kutta step, and the number of steps in `duration`.

        Of the `POLYNOMIALS` of at least this `order`, it takes the one that is stable with the
        fewest stages in all. Collective.
        """
        by_axis = self._term.limits(since=0.0, until=0.0).speeds
        speeds = [by_axis.get(axis, 0.0) for axis in range(self._dimensions)]
        rates = self._comm.max(
            [each.limits(self._species, speeds, varies=True)[1] for each in self._controllers]
        )
        options = [
            (each.rows, math.ceil(duration * rate) if math.isfinite(rate) else 1)
            for each, rate in zip(POLYNOMIALS, rates.tolist(), strict=True)
            if each.order >= order
        ]
        return min(options, key=lambda option: len(option[0]) * option[1])

    def stages(self, step: TimeStep) -> int:
        """Return the number of stages in a step's kicks, at the present force."""
        kicks = (each for each in step.substeps if isinstance(each, KickSubstep))
        choices = (self.cheapest(abs(kick.before + kick.after), kick.order) for kick in kicks)
        return sum(len(rows) * count for rows, count in choices)


class SweptKick:
    """Kicks one species in place. Its methods are collective."""

    def __init__(
        self, equations: Equations, species: int, term: Kick, subdomain: Subdomain, arena: Arena
    ) -> None:
        self._species = species
        self._arena = arena
        self._dimensions = subdomain.space.dimensions
        self._controller = KickController(equations, species, term, subdomain.space)
        self._operator = Operator(equations.schedules[species], subdomain, arena)
        self._outflows = list(term.bind_ends(subdomain))
        self._offset = arena.offsets[0][species]
        self._change = arena.temporaries[-1]

    def __call__(self, duration: float, order: int, lost: Floats) -> int:
        """Kick for a positive time, and return the number of values sent.

        `lost`, by axis, gains this rank's share of the mean of f that leaves the box.
        """
        rows, count = self._controller.cheapest(duration, order)
        self._take(rows * count, duration / max(count, 1), lost)
        return count * len(rows) * self._operator.values_sent

    def dry_run_task(self) -> None:
        """Take one stage, in which nothing changes."""
        self._take(POLYNOMIALS[0].rows[:1], INSTANT, np.zeros(self._dimensions))

    def _take(self, rows: tuple[Row, ...], dt: float, lost: Floats) -> None:
        """Take Williamson's stages: change = (weight - 1) change + scale dt L f, f += change."""
        f = self._arena.state(0)[self._species]
        at = self._change
        change = self._arena.memory[at : at + f.size].reshape(f.shape)
        for row in rows:
            self._operator.apply(self._offset, at, at, row.scale * dt, 0.0, row.weight - 1, 0.0)
            for axis, _, outflow in self._outflows:
                lost[axis] += row.share * dt * outflow(f, change, row.scale * dt, 0.0)
            f += change
