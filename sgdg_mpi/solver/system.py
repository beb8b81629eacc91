"""The right-hand side of the equations on one rank's part of a grid, with the registers."""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import volume
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.stiff_terms import StiffTerms
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.operator import Operator
from sgdg_mpi.sweeps.stage import Stage
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.power import Power
from sgdg_mpi.terms.source import GivenSource
from sgdg_mpi.terms.tableau import Tableau


class System:
    """The semi-discrete system f_t = L(t) f, from which a time scheme builds its steps.

    Each of the `registers` holds a state, of shape (species, elements, p^d), and starts as 0.
    The stiff terms complete each stage by the `tableau`.
    Building it does not communicate, and all else is collective.
    """

    def __init__(
        self, equations: Equations, subdomain: Subdomain, registers: int, tableau: Tableau
    ) -> None:
        self._field, self._couplings = equations.field, equations.couplings
        arena = Arena(subdomain, registers, len(equations.schedules), equations.temporaries)
        self._offsets, self.registers = arena.offsets, [arena.state(i) for i in range(registers)]
        self._field.bind(subdomain, registers)
        for coupling in self._couplings:
            coupling.bind(subdomain)
        self._operators = [Operator(schedule, subdomain, arena) for schedule in equations.schedules]
        terms = [(s, term) for s, each in enumerate(equations.terms) for term in each]
        taken_over = [source for _, term in equations.stiff for source in term.sources]
        self._additions = [
            (s, add, isinstance(term, GivenSource))
            for s, term in terms
            if term not in taken_over
            for add in term.bind(subdomain)
        ]
        self._power = Power(equations.drivers, subdomain)
        self._outflows = [(s, *each) for s, term in terms for each in term.bind_ends(subdomain)]
        self._at_walls = np.zeros((len(equations.terms), equations.problem.positions, 2))
        self.stiff_terms = StiffTerms(equations, subdomain, tableau)
        self.volumes = np.array([[volume(species.axes)] for species in equations.problem.species])
        self.values_per_stage = sum(operator.values_sent for operator in self._operators)

    def couple_to(self, register: int) -> None:
        """Take the coefficients that depend on the solution from the state in this register."""
        for coupling in self._couplings:
            coupling.refresh(self.registers[register], register)

    def take(self, stage: Stage, index: int, lost: Floats, duration: float, until: float) -> float:
        """Compute the stage's target, and couple to it. The system must be coupled to its source.

        `index` counts the stages of the step, and `until` is the target's time. `lost`, by species
        and axis, gains this rank's share of the mean that the fluxes of the source carry out of the
        box in the time `duration`. Gives this rank's share of the external power.
        """
        offsets, (*_, scale, shift, keep, time) = self._offsets, stage
        source, target = self.registers[stage.source], self.registers[stage.target]
        places = zip(offsets[stage.source], offsets[stage.target], offsets[stage.base], strict=True)
        power = self._power(source, time) if self._power.exists else 0.0
        self._field.begin_stage(source, stage)
        for operator, (read, written, base) in zip(self._operators, places, strict=True):
            operator.apply(read, written, base, scale, shift, keep, time)
        for s, add, is_source in self._additions:
            before = self._power.energy(s, target[s]) if is_source else 0.0
            add(source[s], target[s], scale, time)
            power += (self._power.energy(s, target[s]) - before) / scale if is_source else 0.0
        at_walls = self._at_walls
        at_walls[:] = 0
        for s, axis, side, outflow in self._outflows:
            rate = outflow(source[s], target[s], scale, time)
            lost[s, axis] += duration * rate
            if axis < at_walls.shape[1]:
                at_walls[s, axis, side] += rate
        if self._field.has_floating_walls:
            self._field.collect(stage, at_walls)
        self.stiff_terms.integrate_stage(index, source, target, lost)
        self._field.set_time(until)
        self._field.end_stage(target, stage)
        self.couple_to(stage.target)
        return power
