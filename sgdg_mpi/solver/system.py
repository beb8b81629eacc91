"""The right-hand side L of the equations f_t = L(t) f, on one rank's part of a grid.

`runge_kutta` calls `System.take` once for each stage. That applies the sweeps and the other terms,
counts what leaves the box, and updates the field. A *register* is a numbered copy of the state. The
system is *coupled* to a register when the coefficients that depend on the solution, such as the
force, are those of that register's state.

Stiff terms (collisions and diffusion) are not in L. A stage first writes its explicit update to a
register, the *target*. Each stiff term then adds a correction to the target, so that the scheme
becomes an exponential Runge-Kutta scheme. The `Tableau` has the times of the stages, and the
weights with which each correction combines the explicit increments so far.

The *external power* is the rate at which given fields, sources and reactions put energy into a
plasma. Its time integral goes into the diagnostic `external_work`.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.bound_terms import BoundTerms
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.operator import Operator
from sgdg_mpi.sweeps.stage import Stage
from sgdg_mpi.terms.discrete import Addition, DiscreteTerm
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.tableau import Tableau


class System:
    """The semi-discrete system f_t = L(t) f, from which a Runge-Kutta scheme builds its steps.

    The constructor does not communicate. The methods are collective.

    Attributes:
        registers: The scheme's copies of the state, which start as 0. Each has the shape
            (species, elements, (degree + 1)^dimensions).
        terms: The terms that are not sweeps. These include the stiff terms.
        values_per_stage: The number of values that this rank sends in the sweeps of a stage.
    """

    def __init__(
        self, equations: Equations, subdomain: Subdomain, registers: int, tableau: Tableau
    ) -> None:
        self._field = equations.field
        self._couplings = equations.couplings
        arena = Arena(subdomain, registers, len(equations.schedules), equations.temporaries)
        self._offsets = arena.offsets
        self.registers = [arena.state(i) for i in range(registers)]
        taken_by_stiff_terms = [each for term in equations.stiff_terms for each in term.sources]

        def additions(term: DiscreteTerm) -> list[Addition]:
            return [] if term in taken_by_stiff_terms else term.bind(subdomain)

        self.terms = BoundTerms(equations, subdomain, additions, registers, tableau)
        self._operators = [Operator(schedule, subdomain, arena) for schedule in equations.schedules]
        self._outflows = [
            (species, *crossing)
            for species, terms in enumerate(equations.terms)
            for term in terms
            for crossing in term.bind_ends(subdomain)
        ]
        self._at_walls = np.zeros((len(equations.terms), equations.problem.positions, 2))
        self.values_per_stage = sum(operator.values_sent for operator in self._operators)

    def couple_to(self, register: int) -> None:
        """Take the coefficients that depend on the solution from the state in this register."""
        for coupling in self._couplings:
            coupling.refresh(self.registers[register], register)

    def take(self, stage: Stage, index: int, lost: Floats, duration: float, until: float) -> float:
        """Compute the stage's target and couple to it. The system must be coupled to the source.

        Args:
            stage: The update, target = scale * L(time) source + shift * source + keep * base.
                Source, target and base are registers. Scale, shift and keep are numbers.
            index: The stage's number within the step.
            lost: A running sum, (species, axes). It gains this rank's share of the mass that leaves
                the box in this stage, divided by the box's volume.
            duration: The step dt times the stage's Butcher weight b.
            until: The time of the target.

        Returns:
            This rank's share of the external power.
        """
        *_, scale, shift, keep, time = stage
        offsets = self._offsets
        terms = self.terms
        source = self.registers[stage.source]
        target = self.registers[stage.target]
        # The external power of the given fields and reactions. That of `Source` terms comes below.
        power = terms.power(source, time) if terms.power.exists else 0.0
        self._field.law.begin_stage(source, stage)

        places = zip(offsets[stage.source], offsets[stage.target], offsets[stage.base], strict=True)
        for operator, (read, written, base) in zip(self._operators, places, strict=True):
            operator.apply(read, written, base, scale, shift, keep, time)
        # `terms.apply` adds scale * term to the target, for each term that is not a sweep. It
        # returns an energy: what the source terms have added, which is scale times their power.
        if added := terms.apply(target, lambda add, s: add(source[s], target[s], scale, time)):
            power += added / scale

        at_walls = self._at_walls
        at_walls[:] = 0
        for s, axis, side, outflow in self._outflows:
            # This also adds to the target any part of the boundary's flux that the sweeps omit.
            rate = outflow(source[s], target[s], scale, time)
            lost[s, axis] += duration * rate
            if axis < at_walls.shape[1]:
                at_walls[s, axis, side] += rate
        if self._field.walls.has_floating:
            self._field.walls.collect(stage, at_walls)

        terms.stiff_terms.integrate_stage(index, source, target, lost)
        self._field.walls.set_time(until)
        self._field.law.end_stage(target, stage)
        self.couple_to(stage.target)
        return power
