"""Maxwell's equations: E_t = c^2 curl B - J / eps, and B_t = -curl E."""

from __future__ import annotations

import math

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.fields.ampere import Ampere, AmpereAndGauss
from sgdg_mpi.fields.curls import Curls
from sgdg_mpi.fields.electric import heights
from sgdg_mpi.fields.model import FieldDiagnostics
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.stage import Stage


class Maxwell(Ampere):
    """Ampere's law with the curl of B, and Faraday's law. Rank 0 advances both."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._initial, self._light_speed = problem.initial_field, problem.light_speed
        self._curls = Curls(problem.grid.degree, self._axes, self.components, self._light_speed)

    @property
    def _sweeps_of_a_stage(self) -> float:
        return super()._sweeps_of_a_stage + len(self._curls.terms)

    def _registers(self, count: int) -> list[Floats]:
        if self._comm.rank:
            return super()._registers(count)
        self._curls.bind(self.space, count)
        self._all_heights = heights(self.space)
        return self._curls.registers

    def _given(self) -> Floats:
        with self._comm.together():
            return self._projected(self.space, self._position_grid.owned)

    def _projected(self, space: Space, elements: Integers) -> Floats:
        """The given initial field on some elements of a shadow."""
        part = space.part(elements)
        field = np.zeros((len(self.components), len(part), part.element_size))
        for name, formula in self._initial.items():
            project(formula, self._axes, part, out=field[self.components.index(name)])
        return field

    def mirror(self) -> None:
        super().mirror()
        self._driven[0][self.electric :] *= -1

    def _rates_in_vacuum(self) -> Floats | float:
        if self._comm.rank:
            return 0.0
        change = self._driven[1]  # which is free between two steps
        change[:] = 0
        self._curls.add(0, 1, 1.0)
        return np.asarray(abs(change).reshape(len(change), -1) @ self._all_heights)

    def _update(self, stage: Stage, current: Floats) -> None:
        super()._update(stage, current)
        base, source, target = (self._driven[i][self.electric :] for i in stage.registers)
        specialise("mix")(target, stage.keep, base, stage.shift, source, 0.0, source)
        self._curls.add(stage.source, stage.target, stage.scale)

    def waves(self, subdomain: Subdomain, at_start: bool) -> Floats:
        position_grid = subdomain.position_grid(len(self._axes))
        if at_start:
            with subdomain.comm.together():
                field = self._projected(position_grid.space, position_grid.produced)
        else:
            field = self.on_own_elements()
        field[self.electric :] *= self._light_speed
        return field

    def diagnostics(self, f: Floats) -> FieldDiagnostics:
        of_e, magnetic, size = (
            super().diagnostics(f),
            self._kept[self.electric :],
            volume(self._axes),
        )
        # Unless Bx is among them, no component varies along its own direction.
        excess = self._curl_free(magnetic) if len(magnetic) == 3 else magnetic[:0]
        squared, wrong = self._comm.sum([np.vdot(each, each) for each in (magnetic, excess)])
        energy = self._permittivity * self._light_speed**2 * size * float(squared) / 2
        return FieldDiagnostics(
            of_e.energies | {"magnetic_energy": energy},
            of_e.others | {"div_b_error": math.sqrt(size * wrong)},
        )

    def uniform_part(self) -> tuple[float, float]:
        """None to warn of: here a mean current does drive a uniform field."""
        return 0.0, 0.0


class MaxwellAndGauss(AmpereAndGauss, Maxwell):
    """Maxwell's equations with Gauss's law for the curl-free part of E, as sources need."""
