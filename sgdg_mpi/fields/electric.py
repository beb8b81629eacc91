"""What the models of a purely electric field share: its values, Gauss's law and its diagnostics.

E lives on the shadow of the phase space on the position axes, spread as in `parallel.shadow`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sgdg_mpi.approximation.moments import Moments, velocity_weights
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.fields.fourier import Amplitudes
from sgdg_mpi.fields.model import MODES, FieldDiagnostics, FieldModel, StoredField
from sgdg_mpi.fields.spectral import Spectral
from sgdg_mpi.grid.space import Space, level_of
from sgdg_mpi.grid.state import Expansion
from sgdg_mpi.parallel.delivery import Delivery
from sgdg_mpi.parallel.subdomain import Subdomain


class ElectricField(FieldModel):
    """The base of the models whose field is an E on `space`, the whole shadow.

    `values`, (components, elements, p^positions), is the latest field on the elements that this
    rank uses. `begin_step` sets `rates`, which bound each |E_t|, and the mean and the peak plasma
    frequency.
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
        self._shadow = shadow = self._moments.shadow
        space = shadow.space
        if "_spectral" in self.__dict__ and not np.array_equal(self.space.keys, space.keys):
            del self._spectral
        for name in ("_with_solvers", "_amplitudes"):
            self.__dict__.pop(name, None)
        self.space = space
        self._kept = np.zeros((count, len(shadow.kept), space.element_size))
        self.values = np.zeros((count, len(shadow.used), space.element_size))
        scales = 2 ** (np.maximum(level_of(space.nodes[shadow.own]) - 1, 0).sum(axis=1) / 2)
        self._heights = np.repeat(scales, space.element_size) * 2**count
        self._own_means = int(0 in shadow.own[:1])
        self._heights[: self._own_means] = 1  # about the peak of each basis function

    @cached_property
    def _spectral(self) -> Spectral:
        return Spectral(self.space, self._axes, self._comm.rank, self._comm.size)

    @cached_property
    def _with_solvers(self) -> Delivery:
        return self._shadow.delivery(self._spectral.holding)

    @cached_property
    def _amplitudes(self) -> Amplitudes:
        return Amplitudes(self.space.part(self._shadow.kept), MODES)

    def store(self) -> StoredField:
        return StoredField(Expansion(self.space, self._shadow.whole(self._kept).copy()))

    def begin_step(self, f: Floats) -> None:
        moments = self._moments.own(f, self._step_weights).reshape(len(self._axes) + 1, -1)
        own = np.append(abs(moments) @ self._heights, moments[0, : self._own_means].sum())
        squared, *self.rates, mean = self._comm.sum(own).tolist()
        self.mean_frequency, self.peak_frequency = abs(mean) ** 0.5, squared**0.5

    def diagnostics(self, f: Floats) -> FieldDiagnostics:
        kept, size = self._kept, volume(self._axes)
        excess, modes = self._curl_free(kept - self._gauss(f)), self._amplitudes(kept[0])
        own = [np.vdot(kept, kept), np.vdot(excess, excess), *modes.view(np.float64)]
        sums = self._comm.sum(own)
        return FieldDiagnostics.of(
            self._permittivity * size * float(sums[0]) / 2,
            math.sqrt(size * sums[1]),
            np.hypot(sums[2::2], sums[3::2]).tolist(),
        )

    def _set(self, kept: Floats) -> None:
        """Make this the latest field, and send it to its users."""
        self._kept, self.values = kept, self._shadow.share(kept)

    def _gauss(self, f: Floats) -> Floats:
        """The field of zero mean that the charge of `f` makes, on the kept elements."""
        (charge,) = self._with_solvers.out(self._moments.kept(f, self._charge_weights))
        return self._with_solvers.back(self._spectral.electric_field(charge))

    def _curl_free(self, kept: Floats) -> Floats:
        """The part of a vector field that has no curl and no mean, on the kept elements."""
        return self._with_solvers.back(self._spectral.curl_free(self._with_solvers.out(kept)))
