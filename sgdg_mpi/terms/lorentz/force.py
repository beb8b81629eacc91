"""The fields E and B that accelerate the particles, as coefficients of the sweeps."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import DIRECTIONS, Problem
from sgdg_mpi.fields.state import FieldState
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.coupling import Coupling
from sgdg_mpi.terms.projection import Projection


class LorentzForce(Coupling):
    """The force on a unit charge, shared by all species: the self-consistent field plus given ones.

    Runge-Kutta schemes take the given fields as ordinary flows, so there the force holds the
    self-consistent field alone. A split step kicks by all the fields at once.

    Attributes:
        field: The self-consistent field, if there is one.
        given: The given formulas, by their index among the components: E first, and then B.
        uniform: A given B that is uniform in space, by direction. It is kept out of the components,
            because shifts can rotate the velocities exactly. If a velocity axis has a closed end
            they cannot, and this is empty.
        exists: Whether any component can differ from 0.
        axes: The position axes.
    """

    def __init__(
        self,
        problem: Problem,
        field: FieldState | None,
        given_electric: Mapping[int, Formula] = {},
        given_magnetic: Mapping[int, Formula] = {},
    ) -> None:
        """The given fields are by direction: 0 to 2 for x to z."""
        self.uniform: Mapping[int, Formula] = {}
        is_uniform = all(each.names <= {"t"} for each in given_magnetic.values())
        if is_uniform and not problem.has_closed_velocities:
            self.uniform = given_magnetic
            given_magnetic = {}

        own_electric = field.electric if field else 0
        own_names = field.components[own_electric:] if field else ()
        own_magnetic = [DIRECTIONS.index(name[1]) for name in own_names]
        electric = max(problem.positions, own_electric, *(k + 1 for k in given_electric))
        magnetic = list(dict.fromkeys([*own_magnetic, *given_magnetic]))
        super().__init__(problem, electric, magnetic)

        self.field = field
        self.axes = problem.axes[: problem.positions]
        self.given = dict(sorted(given_electric.items()))
        self.given |= {electric + magnetic.index(k): each for k, each in given_magnetic.items()}
        self.exists = bool(field or self.given)
        # Where the components of the self-consistent field stand among those of the force.
        self._places = [*range(own_electric), *range(electric, electric + len(own_magnetic))]
        self._projections = {i: Projection(each, self.axes) for i, each in self.given.items()}
        self._time = 0.0
        self._sign = 1.0

    def bind(self, subdomain: Subdomain) -> None:
        super().bind(subdomain)
        self._given_at = {index: each.on(self.space) for index, each in self._projections.items()}

    def freeze(self, time: float, sign: float = 1.0) -> None:
        """Take the present self-consistent field and the given fields of `time`. Collective.

        A `sign` of -1 reverses the force. A backward kick is taken as a forward kick by the
        reversed force, so that the flux still damps jumps.
        """
        self._time = time
        self._sign = sign
        self.refresh(np.empty(0), register=0)  # `compute` reads neither argument

    def compute(self, f: Floats, register: int) -> Floats:
        if self.field and not self.given:
            return self.field.values if self._sign > 0 else -self.field.values
        values = np.zeros((len(self.peaks), len(self.space), self.space.element_size))
        if self.field:
            values[self._places] = self._sign * self.field.values
        for index, at in self._given_at.items():
            values[index] += at(self._sign, self._time)
        return values
