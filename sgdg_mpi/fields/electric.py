"""What the models of a purely electric field share: its values, Gauss's law and its diagnostics.

E lives on the shadow of the phase space on the position axes. It is small, so every rank holds it;
rank 0 computes it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sgdg_mpi.approximation.moments import Moments, velocity_weights
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.fields.model import MODES, FieldDiagnostics, FieldModel, StoredField
from sgdg_mpi.fields.spectral import Spectral
from sgdg_mpi.grid.space import Space, level_of
from sgdg_mpi.grid.state import Expansion
from sgdg_mpi.parallel.subdomain import Subdomain


class ElectricField(FieldModel):
    """The base of the models whose field is an E on `space`.

    Its `values` have the shape (registers, components, elements, p^positions).
    `begin_step` sets `rates`, which bound each |E_t|, and the mean and the peak plasma frequency.
    """

    needs_density = True
    space: Space

    def __init__(self, problem: Problem) -> None:
        degree, count = problem.grid.degree, problem.positions
        self._axes, self._permittivity = problem.axes[:count], problem.permittivity
        weights = [
            s.charge / self._permittivity * velocity_weights(degree, s.axes[count:])
            for s in problem.species
        ]
        self._charge_weights = [w[:1] for w in weights]
        self._current_weights = [w[1 : count + 1] for w in weights]
        self._step_weights = [
            np.vstack([s.charge / s.mass * w[0], w[1 : count + 1]])
            for s, w in zip(problem.species, weights, strict=True)
        ]
        self.rates: Sequence[float] = [0.0] * count
        self.mean_frequency = self.peak_frequency = 0.0

    def bind(self, subdomain: Subdomain, registers: int) -> None:
        count = len(self._axes)
        self._comm, self._moments = subdomain.comm, Moments(subdomain, count)
        space = self._moments.space
        if "_spectral" in self.__dict__ and not np.array_equal(self.space.keys, space.keys):
            del self._spectral
        self.space = space
        self.values = np.zeros((registers, count, len(space), space.element_size))
        scales = 2 ** (np.maximum(level_of(space.nodes) - 1, 0).sum(axis=1) / 2)
        self._heights = np.repeat(scales, space.element_size) * 2**count
        self._heights[0] = 1  # about the peak of each basis function

    @cached_property
    def _spectral(self) -> Spectral:
        return Spectral(self.space, self._axes)

    def start(self, f: Floats) -> None:
        self.values[0] = self._gauss(f)

    def store(self) -> StoredField:
        return StoredField(Expansion(self.space, self.values[0].copy()))

    def restore(self, f: Floats, stored: StoredField) -> None:
        assert stored.electric is not None
        places = self.space.find(stored.electric.space.nodes)
        self.values[0][:, places[places >= 0]] = stored.electric.coefficients[:, places >= 0]

    def begin_step(self, f: Floats) -> None:
        moments = self._moments(f, self._step_weights).reshape(len(self._axes) + 1, -1)
        squared, *self.rates = (abs(moments) @ self._heights).tolist()
        self.mean_frequency, self.peak_frequency = abs(float(moments[0, 0])) ** 0.5, squared**0.5

    def diagnostics(self, f: Floats) -> FieldDiagnostics:
        values, size = self.values[0], volume(self._axes)
        excess, found = values - self._gauss(f), super().diagnostics(f)
        if self._comm.rank == 0:
            found = FieldDiagnostics.of(
                self._permittivity * size * float(np.vdot(values, values)) / 2,
                math.sqrt(size) * float(np.linalg.norm(self._spectral.curl_free(excess))),
                [abs(self._spectral.mode(values[0], n)) for n in MODES],
            )
        return self._comm.broadcast(found)

    def _gauss(self, f: Floats) -> Floats:
        """The field of zero mean that the charge of `f` makes, on every rank."""
        (charge,) = self._moments.on_root(f, self._charge_weights)
        field = np.empty_like(self.values[0])
        if self._comm.rank == 0:
            field[:] = self._spectral.electric_field(charge)
        self._comm.wait(self._comm.start_broadcast(field))
        return np.asarray(field)
