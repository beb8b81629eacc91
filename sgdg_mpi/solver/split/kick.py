"""A kick by Runge-Kutta stages, for the problems in which a kick cannot be a shift.

Those have several position axes, a B that is not uniform, or a closed end in velocity. The kick
solves f_t = L f, where L is the DG operator of -a . grad_v for a frozen acceleration a.
`split.stepper` calls one `SweptKick` for each species. It divides the kick into as many equal
Runge-Kutta steps as stability needs. A `Row` holds the coefficients of one stage.
"""

from __future__ import annotations

import math
from dataclasses import replace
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
from sgdg_mpi.terms.lorentz.split import HALVED, Kick

VECTORS = 1  # that a kick needs besides the state and the temporaries of the sweeps


class _Polynomial(NamedTuple):
    """An approximation of exp(z), as the stages of a scheme that stores only its last change.

    Attributes:
        stability: The limits with the whole penalty on jumps.
        halved: For the degrees 1 to 5, the Courant numbers with half that penalty, at any speed up
            to the largest.
    """

    order: int
    rows: tuple[Row, ...]
    stability: Stability
    halved: tuple[float, ...]

    def limits(self, penalty_share: float) -> Stability:
        """Return the limits for a kick with this `penalty_share`."""
        if penalty_share != HALVED:
            return self.stability
        courant = dict(enumerate(self.halved, start=1))
        return replace(self.stability, courant=courant, decay=self.stability.decay / HALVED)


# Taylor's polynomials of degrees 2, 3 (by Williamson's scheme) and 4, and that of RK4. Degree 2 is
# the least that conserves energy. It is weakly unstable at any step, so its Courant numbers are
# those at which no wave grows by more than 2e-4 in a step.
POLYNOMIALS = (
    _Polynomial(
        2,
        from_williamson((0, -1), (1, 1 / 2)),
        Stability({1: 0.333, 2: 0.158, 3: 0.082, 4: 0.053, 5: 0.038}, decay=2.0, angle=0.05),
        halved=(0.350, 0.159, 0.074, 0.049, 0.040),
    ),
    _Polynomial(3, RK3.stiff_rows, RK3.stability, halved=(0.597, 0.298, 0.183, 0.124, 0.090)),
    _Polynomial(
        4,
        from_williamson((0, -3 / 8, -8 / 9, -9 / 4), (1 / 4, 2 / 3, 3 / 4, 1 / 3)),
        Stability({1: 0.464, 2: 0.235, 3: 0.145, 4: 0.100, 5: 0.073}, decay=2.78, angle=0.2),
        halved=(0.638, 0.324, 0.199, 0.135, 0.098),
    ),
    _Polynomial(4, RK4.rows, RK4.stability, halved=(0.754, 0.381, 0.233, 0.158, 0.115)),
)
FEWEST_STAGES = len(POLYNOMIALS[1].rows)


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
            RungeKuttaController(equations, space, p.limits(term.penalty_share))
            for p in POLYNOMIALS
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
        self._spare = arena.temporaries[-1]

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
        """Take the stages u_(i+1) = weight u_i + (1 - weight) u_(i-1) + scale dt L u_i.

        Each stage overwrites the vector before its source, so f and the spare vector take turns.
        """
        f = self._arena.state(0)[self._species]
        spare = self._arena.memory[self._spare : self._spare + f.size].reshape(f.shape)
        source, target = (self._offset, f), (self._spare, spare)
        for row in rows:
            step = row.scale * dt
            self._operator.apply(
                source[0], target[0], target[0], step, row.weight, 1 - row.weight, 0.0
            )
            for axis, _, outflow in self._outflows:
                lost[axis] += row.share * dt * outflow(source[1], target[1], step, 0.0)
            source, target = target, source
        if len(rows) % 2:
            f[:] = spare
