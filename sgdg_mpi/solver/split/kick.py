"""A kick in several position dimensions, by a few sweeps of the frozen force."""

from __future__ import annotations

import math
from typing import NamedTuple

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.runge_kutta import RK3, RK4
from sgdg_mpi.solver.scheme import INSTANT, Step
from sgdg_mpi.solver.split.composition import Interact
from sgdg_mpi.solver.step_size import Stability, StepRule
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.operator import Operator
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.split import Kick

VECTORS = 2  # that it needs besides the state and the temporaries of the sweeps


class _Polynomial(NamedTuple):
    """An approximation of exp(z) in Horner's form, 1 + z (1 + a z (1 + b z ...)), inside out."""

    order: int
    factors: tuple[float, ...]
    stability: Stability


POLYNOMIALS = (
    _Polynomial(3, (1 / 3, 1 / 2, 1.0), RK3.stability),
    _Polynomial(
        4,
        (1 / 4, 1 / 3, 1 / 2, 1.0),
        Stability({1: 0.464, 2: 0.235, 3: 0.145, 4: 0.100, 5: 0.073}, decay=2.78, angle=0.2),
    ),
    _Polynomial(4, (24 / 200, 1 / 4, 1 / 3, 1 / 2, 1.0), RK4.stability),
)
FEWEST_STAGES = len(POLYNOMIALS[0].factors)


class KickRule:
    """Chooses the fewest stable stages for one species' kicks on a grid.

    The force does not change, so a Runge-Kutta step is a polynomial in one operator.
    """

    def __init__(self, equations: Equations, species: int, term: Kick, space: Space) -> None:
        self._species, self._term, self._comm = species, term, equations.comm
        self._dimensions = space.dimensions
        self._rules = [StepRule(equations, space, p.stability) for p in POLYNOMIALS]

    def cheapest(self, duration: float, order: int) -> tuple[tuple[float, ...], int]:
        """The polynomial's factors, and the number of steps of it. Collective."""
        by_axis = self._term.limits(0.0, 0.0).speeds
        speeds = [by_axis.get(axis, 0.0) for axis in range(self._dimensions)]
        rates = self._comm.max(
            [rule.limits(self._species, speeds, True)[1] for rule in self._rules]
        )
        options = [
            (each.factors, math.ceil(duration * rate) if math.isfinite(rate) else 1)
            for each, rate in zip(POLYNOMIALS, rates.tolist(), strict=True)
            if each.order >= order
        ]
        return min(options, key=lambda option: len(option[0]) * option[1])

    def stages(self, step: Step) -> int:
        """The number of stages in a step's kicks, at the present force."""
        kicks = (move for move in step.moves if isinstance(move, Interact))
        choices = (self.cheapest(abs(kick.before + kick.after), kick.order) for kick in kicks)
        return sum(len(factors) * count for factors, count in choices)


class SweptKick:
    """Kicks one species in place. Its methods are collective."""

    def __init__(
        self, equations: Equations, species: int, term: Kick, subdomain: Subdomain, arena: Arena
    ) -> None:
        self._species, self._arena = species, arena
        self._rule = KickRule(equations, species, term, subdomain.space)
        self._operator = Operator(equations.schedules[species], subdomain, arena)
        self._outflows = list(term.bind_ends(subdomain))
        self._offset, self._spare = arena.offsets[0][species], arena.temporaries[-VECTORS:]

    def __call__(self, duration: float, order: int, lost: Floats) -> int:
        """Kick for a positive time, and give the number of values sent.

        `lost`, by axis, gains this rank's share of the mean of f that leaves the box.
        """
        factors, count = self._rule.cheapest(duration, order)
        f, dt = self._arena.state(0)[self._species], duration / max(count, 1)
        for _ in range(count):
            source = self._offset
            for stage, factor in enumerate(factors[:-1]):
                target = self._spare[stage % VECTORS]
                self._operator.apply(source, target, self._offset, factor * dt, 0.0, 1.0, 0.0)
                source = target
            last = self._arena.memory[source : source + f.size].reshape(f.shape)
            for axis, outflow in self._outflows:
                lost[axis] += dt * outflow(last, f, dt, 0.0)
            self._operator.apply(source, self._offset, self._offset, dt, 0.0, 1.0, 0.0)
        return count * len(factors) * self._operator.values_sent

    def rehearse(self) -> None:
        """Take one stage, which leaves the state alone."""
        self._operator.apply(self._offset, self._spare[0], self._offset, INSTANT, 0.0, 1.0, 0.0)
