"""The values of a self-consistent field, and the moments of f that make it.

The field lives on the position grid, of which each rank has three sets of elements (see
`parallel.position_grid`). The rank's velocity moments arise on its *produced* elements. It works on
the field on its *owned* elements, and its sweeps read a copy on its *ghosted* elements.

Every charge and current here is divided by `Problem.charge_unit`. `f` is this rank's part of the
distribution functions, (species, elements, element size). A rank's *share* of a quantity is its
term in a sum over the ranks.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sgdg_mpi.approximation.functionals.moments import Moments, velocity_weights
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.fields.background import Background
from sgdg_mpi.fields.poisson import EllipticSolver
from sgdg_mpi.fields.shielding import ShieldedSolver
from sgdg_mpi.fields.stored import StoredField
from sgdg_mpi.fields.walls import Walls
from sgdg_mpi.grid.space import Space
from sgdg_mpi.grid.state import Expansion
from sgdg_mpi.parallel.subdomain import Subdomain


class FieldState:
    """The latest field, which a law sets and the force reads.

    A field is an array (components, elements, element size). Methods are collective unless they say
    otherwise.

    Attributes:
        components: The names of the components, such as "Ex". Those of E come before those of B.
        electric: The number of components of E.
        has_other_charge: Whether anything besides the current, such as a source, changes the
            charge density.
        shielding: The solver, if it has electrons that shield the charge.
        grid: The position grid. `space` holds its elements in this rank's patches.
        owned: The field on the elements that this rank owns.
        values: The field on the elements that this rank's sweeps need, ghosts included.
        background: The fixed charge on the owned elements, if the problem has one.
        rates: After `measure`, a bound on each component's rate of change.
        mean_frequency, peak_frequency: After `measure`, the mean and the peak plasma frequency.
    """

    def __init__(
        self, problem: Problem, solver: EllipticSolver, walls: Walls, has_other_charge: bool
    ) -> None:
        self.problem = problem
        self.solver = solver
        self.shielding = solver if isinstance(solver, ShieldedSolver) else None
        self.walls = walls
        self.has_other_charge = has_other_charge
        self.axes = problem.axes[: problem.positions]
        self.components = problem.field_components
        self.electric = sum(name[0] == "E" for name in self.components)
        self.rates: Sequence[float] = [0.0] * len(self.components)
        self.mean_frequency = self.peak_frequency = 0.0
        self._background = problem.background and Background(problem, problem.background)

        # For each species, the weights in velocity that turn f into a moment: the charge, the
        # current, and for `measure` the squared plasma frequency omega_p^2 followed by the current.
        self._charge_weights = []
        self._current_weights = []
        self._step_weights = []
        for species in problem.species:
            moments = velocity_weights(problem.grid.degree, species.axes[problem.positions :])
            weights = species.charge / problem.charge_unit * moments
            current = weights[1 : self.electric + 1]
            self._charge_weights.append(weights[:1])
            self._current_weights.append(current)
            squared_frequency = species.charge / species.mass * weights[0]
            self._step_weights.append(np.vstack([squared_frequency, current]))

    def bind(self, subdomain: Subdomain) -> None:
        """Move to another grid, with a field of 0. This does not communicate."""
        self.comm = subdomain.comm
        self._moments = Moments(subdomain, len(self.axes))
        self.grid = grid = self._moments.position_grid
        self.space = space = grid.space
        self.solver.bind(subdomain)
        self.owned = np.zeros((len(self.components), len(grid.owned), space.element_size))
        self.values = np.zeros((len(self.components), len(grid.ghosted), space.element_size))
        self.background = self._background.on(space.part(grid.owned)) if self._background else None
        self._subdomain = subdomain
        self._produced = space.part(grid.produced)
        self._owned = space.part(grid.owned)
        self._heights = heights(self._produced).reshape(len(grid.produced), space.element_size)
        self._produced_among_ghosted = grid.ghosted.searchsorted(grid.produced)

    def set(self, owned: Floats) -> None:
        """Make this the latest field, and fill the ghosts."""
        self.owned = owned
        self.values = self.grid.share(owned)

    def charge(self, f: Floats) -> Floats:
        """Return the charge of `f` and of the background, on the owned elements."""
        charge = self._moments.owned(f, self._charge_weights)
        if self.background is not None:
            charge += self.background
        return charge

    def gauss(self, f: Floats) -> Floats:
        """Return the field that the elliptic solver gives for the `charge` of `f`."""
        return _padded(self.solver.electric_field(self.charge(f)), len(self.components))

    def curl_free(self, owned: Floats) -> Floats:
        """Return the part of a vector field that is the field of a charge, on owned elements."""
        return _padded(self.solver.curl_free(owned[: len(self.axes)]), len(owned))

    def produced_current(self, f: Floats) -> Floats:
        """Return the current on the elements that this rank produces. This does not communicate."""
        return self._moments.produced(f, self._current_weights)

    def mean_current(self, f: Floats) -> Floats:
        """Return each component of the current, averaged over the box."""
        return self.comm.sum(self._produced.mean(self.produced_current(f)))

    def mean_plasma_frequency(self, f: Floats) -> float:
        """Return the root of the mean of omega_p^2 over the box."""
        squared = self._moments.produced(f, [weights[:1] for weights in self._step_weights])
        return math.sqrt(abs(float(self.comm.sum(self._produced.mean(squared[0])))))

    def owned_means(self) -> Floats:
        """Return this rank's share of each component's mean. This does not communicate."""
        return self._owned.mean(self.owned)

    def on_produced(self) -> Floats:
        """Copy the field on the elements that this rank produces. This does not communicate."""
        return self.values.take(self._produced_among_ghosted, axis=1)

    def power(self, f: Floats) -> float:
        """Return this rank's share of the integral of J . E. This does not communicate."""
        field = self.values[: self.electric, self._produced_among_ghosted]
        product = float(np.vdot(self.produced_current(f), field))
        return self.problem.charge_unit * volume(self.axes) * product

    def measure(self, f: Floats, in_vacuum: tuple[Space, Floats] | None) -> None:
        """Set the rates and the frequencies that limit a step from `f`.

        `in_vacuum` has this rank's terms of the `rates` that the field has without a current, as
        some elements and an array (components, elements).
        """
        moments = self._moments.produced(f, self._step_weights)
        # For each patch: the peak of omega_p^2, and then each component's rate.
        patches = self._subdomain.patches
        shares = np.zeros((len(patches), len(self.components) + 1))
        bounds = (abs(moments) * self._heights).sum(axis=2)
        np.add.at(
            shares[:, : len(moments)], patches.searchsorted(self._produced.patch_of), bounds.T
        )
        if in_vacuum:
            part, rates = in_vacuum
            np.add.at(shares[:, 1:], patches.searchsorted(part.patch_of), rates.T)
        peak, *self.rates = self._subdomain.largest_sum(shares).tolist()
        self.mean_frequency = abs(float(self.comm.sum(self._produced.mean(moments[0])))) ** 0.5
        self.peak_frequency = peak**0.5
        if self.shielding:
            self._slow_down(self.shielding.mean_response())

    def _slow_down(self, response: float) -> None:
        """Turn the plasma frequencies into those of ion-acoustic waves on this grid.

        A wave has omega^2 = omega_p^2 / (1 + `response` / k^2), where quasi-neutrality drops the 1.
        The peak is that of the shortest wave, k = p^2 / h, and the mean that of a resolved one.
        """
        pairs = enumerate(self.axes)
        resolved = sum((self.space.mesh(k).cells / axis.length) ** 2 for k, axis in pairs)
        shortest = (self.space.degree + 1) ** 4 * resolved
        of_vacuum = self.problem.permittivity / self.problem.charge_unit
        self.mean_frequency /= math.sqrt(of_vacuum + abs(response) / resolved)
        self.peak_frequency /= math.sqrt(of_vacuum + abs(response) / shortest)

    def as_stored(self, space: Space, field: Floats) -> StoredField:
        """Split a field on the elements `space` into E and B. This does not communicate."""
        electric, magnetic = (Expansion(space, f) for f in np.split(field, [self.electric]))
        return StoredField(electric, magnetic if len(field) > self.electric else None)


def heights(part: Space) -> Floats:
    """Estimate max |phi| for each basis function phi of the position elements `part`.

    The result is flat, (elements * element size,). So within one patch, the sum of
    `abs(u).ravel() * heights(part)` estimates a bound on the function with the coefficients u.
    """
    scales = 2 ** (np.maximum(part.levels - 1, 0).sum(axis=1) / 2)
    peaks: Floats = np.repeat(scales, part.element_size) * 2**part.dimensions
    peaks[part.coarsest * part.element_size] = 1  # the constant
    return np.asarray(peaks * part.patch_count**0.5)


def _padded(field: Floats, count: int) -> Floats:
    """Return the same field with `count` components, of which the new ones are 0."""
    if len(field) == count:
        return field
    return np.concatenate([field, np.zeros((count - len(field), *field.shape[1:]))])
