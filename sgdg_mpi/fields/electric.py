"""What the field models share: the field's values, Gauss's law and the diagnostics of E.

The field lives on the shadow of the phase space on the positions, spread as in `parallel.position_grid`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sgdg_mpi.approximation.functionals.moments import Moments, velocity_weights
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.fields.background import BACKGROUND, Background
from sgdg_mpi.fields.elliptic.fourier import Amplitudes
from sgdg_mpi.fields.elliptic.periodic_solver import PeriodicPoissonSolver
from sgdg_mpi.fields.model import MODES, FieldDiagnostics, FieldModel, StoredField
from sgdg_mpi.grid.space import Space, level_of
from sgdg_mpi.grid.state import Expansion
from sgdg_mpi.parallel.scatter import Scatter
from sgdg_mpi.parallel.subdomain import Subdomain


class ElectricField(FieldModel):
    """The base of the models that have an E, on `space`, the whole shadow.

    `components` names those of the field, of which the first `electric` are E's. `values`,
    (components, elements, p^positions), is the latest field on the elements that this rank uses.
    `begin_step` sets `rates`, which bound each component's rate of change, and the mean and the
    peak plasma frequency.
    """

    needs_density = True
    space: Space

    def __init__(self, problem: Problem) -> None:
        degree, count = problem.grid.degree, problem.positions
        self._axes, self._permittivity = problem.axes[:count], problem.permittivity
        self.components = problem.field_components
        self.electric = electric = sum(name[0] == "E" for name in self.components)
        weights = [
            s.charge / self._permittivity * velocity_weights(degree, s.axes[count:])
            for s in problem.species
        ]
        self._charge_weights = [w[:1] for w in weights]
        self._current_weights = [w[1 : electric + 1] for w in weights]
        self._step_weights = [
            np.vstack([s.charge / s.mass * w[0], w[1 : electric + 1]])
            for s, w in zip(problem.species, weights, strict=True)
        ]
        self._background = problem.background and Background(problem, problem.background)
        self.rates: Sequence[float] = [0.0] * len(self.components)
        self.mean_frequency = self.peak_frequency = 0.0

    def bind(self, subdomain: Subdomain, registers: int) -> None:
        count = len(self._axes)
        self._comm, self._moments = subdomain.comm, Moments(subdomain, count)
        self._position_grid = position_grid = self._moments.position_grid
        space = position_grid.space
        if "_solver" in self.__dict__ and not np.array_equal(self.space.keys, space.keys):
            del self._solver
        for name in ("_with_solvers", "_amplitudes"):
            self.__dict__.pop(name, None)
        self.space = space
        self._kept = np.zeros((len(self.components), len(position_grid.owned), space.element_size))
        self.values = np.zeros(
            (len(self.components), len(position_grid.ghosted), space.element_size)
        )
        self._heights, self._own_means = (
            heights(space.part(position_grid.produced)),
            int(0 in position_grid.produced[:1]),
        )
        self._own_among_used = position_grid.ghosted.searchsorted(position_grid.produced)
        self._fixed = (
            self._background.on(space.part(position_grid.owned)) if self._background else None
        )

    @cached_property
    def _solver(self) -> PeriodicPoissonSolver:
        return PeriodicPoissonSolver(self.space, self._axes, self._comm.rank, self._comm.size)

    @cached_property
    def _with_solvers(self) -> Scatter:
        return self._position_grid.scatter(self._solver.index_map)

    @cached_property
    def _amplitudes(self) -> Amplitudes:
        return Amplitudes(self.space.part(self._position_grid.owned), MODES)

    def store(self) -> StoredField:
        stored = self._stored(self._position_grid.whole(self._kept).copy())
        if self._fixed is None:
            return stored
        return replace(stored, memory={BACKGROUND: self._position_grid.whole(self._fixed)[0]})

    def on_own_elements(self) -> Floats:
        return self.values.take(self._own_among_used, axis=1)

    def _stored(self, field: Floats) -> StoredField:
        electric, magnetic = (Expansion(self.space, f) for f in np.split(field, [self.electric]))
        return StoredField(electric, magnetic if len(field) > self.electric else None)

    def begin_step(self, f: Floats) -> None:
        moments = self._moments.own(f, self._step_weights).reshape(self.electric + 1, -1)
        own = np.zeros(len(self.components) + 2)
        own[: len(moments)] = abs(moments) @ self._heights
        own[1:-1] += self._rates_in_vacuum()
        own[-1] = moments[0, : self._own_means].sum()
        squared, *self.rates, mean = self._comm.sum(own).tolist()
        self.mean_frequency, self.peak_frequency = abs(mean) ** 0.5, squared**0.5

    def _rates_in_vacuum(self) -> Floats | float:
        """This rank's share of the `rates` that the field would have with no current."""
        return 0.0

    def power(self, f: Floats) -> float:
        field = self.values[: self.electric, self._own_among_used]
        product = float(np.vdot(self._moments.own(f, self._current_weights), field))
        return self._permittivity * volume(self._axes) * product

    def diagnostics(self, f: Floats) -> FieldDiagnostics:
        kept, size = self._kept[: self.electric], volume(self._axes)
        excess = self._curl_free(kept - self._gauss(f)[: self.electric])
        modes = self._amplitudes(kept[0])
        own = [np.vdot(kept, kept), np.vdot(excess, excess), *modes.view(np.float64)]
        sums = self._comm.sum(own)
        return FieldDiagnostics.of(
            self._permittivity * size * float(sums[0]) / 2,
            math.sqrt(size * sums[1]),
            np.hypot(sums[2::2], sums[3::2]).tolist(),
        )

    def _set(self, kept: Floats) -> None:
        """Make this the latest field, and send it to its users."""
        self._kept, self.values = kept, self._position_grid.share(kept)

    def _gauss(self, f: Floats) -> Floats:
        """The field that the charge of `f` and the background make, on the kept elements."""
        charge = self._moments.kept(f, self._charge_weights)
        if self._fixed is not None:
            charge += self._fixed
        field = self._with_solvers.back(self._field_of(self._with_solvers.out(charge)[0]))
        return _padded(field, len(self.components))

    def _field_of(self, charge: Floats) -> Floats:
        """This rank's share of the field, of zero mean, on the elements that it solves on."""
        return self._solver.electric_field(charge)

    def _curl_free(self, kept: Floats) -> Floats:
        """The part of a vector field that has no curl and no mean, on the kept elements."""
        along = self._with_solvers.out(kept[: len(self._axes)])
        return _padded(self._with_solvers.back(self._solver.curl_free(along)), len(kept))


def heights(part: Space) -> Floats:
    """About the peak of each basis function of these position elements, flat."""
    scales = 2 ** (np.maximum(level_of(part.nodes) - 1, 0).sum(axis=1) / 2)
    peaks: Floats = np.repeat(scales, part.element_size) * 2**part.dimensions
    peaks[: int(0 in part.keys[:1])] = 1
    return peaks


def _padded(field: Floats, count: int) -> Floats:
    """The same field with `count` components, of which the new ones are 0."""
    if len(field) == count:
        return field
    return np.concatenate([field, np.zeros((count - len(field), *field.shape[1:]))])
