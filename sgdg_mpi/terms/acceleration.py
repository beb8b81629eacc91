"""-(q/m) E . grad_v f, in the self-consistent field."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from sgdg_mpi.approximation.faces import FaceIntegral
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.fields.electrostatic import ElectricField
from sgdg_mpi.parallel.subdomain import Mesh
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.factors import flux
from sgdg_mpi.terms.discrete import Outflow, Pace, Process

_PHASE_PER_STEP = 0.1  # of a plasma oscillation; RK3 then damps it by 4e-5 per radian


class FieldFlow(Process):
    """The flux is as in `GivenFlow`. The cut-off, where f is negligible, has the inner penalty."""

    def __init__(
        self, problem: Problem, species: Species, ratio: float, field: ElectricField
    ) -> None:
        self._degree, self._ratio, self._field = problem.grid.degree, ratio, field
        self._first = problem.positions
        self._velocities = species.axes[self._first : 2 * self._first]
        for axis in self._velocities:
            if axis.boundary == "inflow":
                raise problem.refuse(
                    f"domain.{axis.name}.boundary",
                    "a velocity axis that the self-consistent field acts along cannot be `inflow`: "
                    "use `zero` and a range on which f dies out, or `field: none`",
                )

    def extend(self, chain: Chain) -> None:
        degree, field = self._degree, self._field
        central = [flux(degree, self._ratio / v.length, 0.0, v.periodic) for v in self._velocities]
        if field.envelope:
            field.envelope.extend(chain, central)
        else:
            chain.add(Kronecker({0: field.line.factor, 1: central[0]}))
        for component, v in enumerate(self._velocities):
            jumps = {
                self._first + component: flux(degree, 0, abs(self._ratio) / v.length, v.periodic)
            }
            if field.modulus:
                chain.add(Kronecker({0: field.modulus.factor} | jumps))
            else:
                chain.add(Kronecker(jumps, partial(self._peak, component)))

    def _peak(self, component: int, _: float) -> float:
        return self._field.peaks[component]

    def bind_ends(self, mesh: Mesh) -> Iterator[tuple[int, Outflow]]:
        for component, v in enumerate(self._velocities):
            if not v.periodic:
                yield self._first + component, self._outflow(mesh, component)

    def _outflow(self, mesh: Mesh, component: int) -> Outflow:
        field, axis, positions = self._field, self._first + component, range(self._first)
        half = self._ratio / (2 * self._velocities[component].length)
        central = FaceIntegral(mesh, axis, (-half, half), positions, field.space)
        ends = abs(half), abs(half)
        if modulus := field.modulus:
            penalised = FaceIntegral(mesh, axis, ends, positions, field.space)
            (level,), nodes = field.space.finest, field.space.nodes[:, 0]

            def penalty(f: Floats) -> float:
                return penalised(f, modulus.mean_weights(level)[nodes])
        else:
            penalised, one = FaceIntegral(mesh, axis, ends), np.ones((1, 1))

            def penalty(f: Floats) -> float:
                return field.peaks[component] * penalised(f, one)

        return lambda f, *_: central(f, field.in_use[component]) + penalty(f)

    def pace(self, since: float, until: float) -> Pace:
        field, ratio = self._field, abs(self._ratio)
        return Pace(
            {axis: ratio * peak for axis, peak in enumerate(field.peaks, self._first)},
            {axis: ratio * peak for axis, peak in enumerate(field.currents, self._first)},
            varies=True,
            rate=field.peak_frequency,
            sampling=field.mean_frequency / _PHASE_PER_STEP,
        )
