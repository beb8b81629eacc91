"""The self-consistent electric field: eps E_t = -J, or eps div E = rho - mean(rho).

E lives on the shadow of the phase space on the position axes. It is small, so every rank holds it;
rank 0 computes it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sgdg_mpi.approximation.moments import Moments, velocity_weights
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.fields.spectral import Spectral
from sgdg_mpi.grid.space import level_of
from sgdg_mpi.grid.state import Expansion
from sgdg_mpi.parallel.subdomain import Mesh
from sgdg_mpi.sweeps.field_product import EnvelopeField
from sgdg_mpi.sweeps.line_product import LineField


class ElectricField:
    """`values[i]` belongs to the i-th Runge-Kutta state; `peaks` to the one `in_use`.

    Ampere's law keeps Gauss's only if J accounts for every change of the charge. With
    `other_charge`, as from a source, it drives just the mean and the transverse part of E, and
    the rest comes from Gauss's law.
    """

    def __init__(self, problem: Problem, other_charge: bool) -> None:
        degree, count = problem.grid.degree, problem.positions
        self.axes = problem.axes[:count]
        self._is_ampere, self._neutralize = problem.field == "ampere", problem.neutralize_current
        self._is_split, self.permittivity = self._is_ampere and other_charge, problem.permittivity
        weights = [
            s.charge / self.permittivity * velocity_weights(degree, s.axes[count:])
            for s in problem.species
        ]
        self._charge_weights = [w[:1] for w in weights]
        self._current_weights = [w[1 : count + 1] for w in weights]
        self._pace_weights = [
            np.vstack([s.charge / s.mass * w[0], w[1 : count + 1]])
            for s, w in zip(problem.species, weights, strict=True)
        ]
        self.neutralized = np.zeros(count)  # the mean current that Ampere's law leaves out
        self.peaks: Sequence[float] = [0.0] * count
        self.currents: Sequence[float] = [0.0] * count  # bounds on |E_t|
        self.mean_frequency = self.peak_frequency = 0.0  # of plasma oscillations
        self.envelope = EnvelopeField(degree, count) if count > 1 else None
        self.line = LineField(degree)
        self.modulus = LineField(degree, modulus=True) if problem.flux == "upwind" else None

    def bind(self, mesh: Mesh, states: int) -> None:
        """Move to a mesh, with no field yet."""
        self._team, self._moments = mesh.team, Moments(mesh, len(self.axes))
        self.space = space = self._moments.space
        self.values = np.zeros((states, len(self.axes), len(space), space.element_size))
        self._of_charge = np.zeros_like(self.values) if self._is_split else self.values[:0]
        self.in_use = self.values[0]
        scales = 2 ** (np.maximum(level_of(space.nodes) - 1, 0).sum(axis=1) / 2)
        self._heights = np.repeat(scales, space.element_size) * 2 ** len(self.axes)
        self._heights[0] = 1  # about the peak of each basis function
        self.__dict__.pop("spectral", None)
        if self.envelope:
            self.envelope.bind(mesh, space)

    @cached_property
    def spectral(self) -> Spectral:
        return Spectral(self.space, self.axes)

    def start(self, f: Floats) -> None:
        """Take the field of Gauss's law."""
        self.values[0] = self._of_charge[:1] = self.gauss(f)
        if self._neutralize:
            self.neutralized = self._moments(f, self._current_weights)[:, 0, 0]
        self.use(0)

    def restore(self, f: Floats, field: Expansion) -> None:
        """Take a field from a snapshot, or from an earlier mesh."""
        places = self.space.find(field.space.nodes)
        self.values[0][:, places[places >= 0]] = field.coefficients[:, places >= 0]
        if not self._is_ampere and not np.array_equal(self.space.keys, field.space.keys):
            self.values[0] = self.gauss(f)
        if self._is_split:
            self._of_charge[0] = self.gauss(f)
        self.use(0)

    def anticipate(self, f: Floats) -> None:
        """Estimate how quickly the field can change in a step from `f`."""
        moments = self._moments(f, self._pace_weights).reshape(len(self.axes) + 1, -1)
        squared, *self.currents = (abs(moments) @ self._heights).tolist()
        self.mean_frequency, self.peak_frequency = abs(float(moments[0, 0])) ** 0.5, squared**0.5

    def gauss(self, f: Floats) -> Floats:
        """The field of zero mean that the charge of `f` makes."""
        (charge,) = self._moments.on_first(f, self._charge_weights)
        field = np.empty_like(self.values[0])
        if self._team.rank == 0:
            field[:] = self.spectral.electric_field(charge)
        self._team.finish(self._team.start_sharing(field))
        return np.asarray(field)

    def begin_stage(
        self, f: Floats, source: int, target: int, scale: float, shift: float, keep: float
    ) -> None:
        """Do to the field what a Runge-Kutta stage, with state 0 as its base, will do to `f`.

        Ampere's law needs only the stage's source, so its result travels during the sweeps.
        """
        if self._is_ampere:
            values, current = self.values, self._moments.on_first(f, self._current_weights)
            if self._team.rank == 0:
                if self._neutralize:
                    current[:, 0, 0] -= self.neutralized
                base, latest = values[0], values[source]
                if self._is_split:
                    base, latest = base - self._of_charge[0], latest - self._of_charge[source]
                    current -= self.spectral.curl_free(current)
                values[target] = keep * base + shift * latest - scale * current
            self._sharing = self._team.start_sharing(values[target])

    def end_stage(self, f: Floats, target: int) -> None:
        """Move on to the field of the stage's result `f`."""
        if self._is_ampere:
            self._team.finish(self._sharing)
        else:
            self.values[target] = self.gauss(f)
        if self._is_split:
            self._of_charge[target] = self.gauss(f)
            self.values[target] += self._of_charge[target]
        self.use(target)

    def use(self, state: int) -> None:
        """Let the sweeps multiply by the field of this state."""
        self.in_use = self.values[state]
        if self.envelope:
            self.peaks = self.envelope.update(self.values[state])
        else:
            self.peaks = [self.line.update(self.space, self.values[state, 0])]
            if self.modulus:
                self.modulus.update(self.space, self.values[state, 0])
