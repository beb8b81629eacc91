"""The Maxwellians that collisions lead to, and the departure g = f - M from them.

`Bath` is the equilibrium of `relaxation`, and `LocalMaxwellian` that of `bgk` and `dougherty`.
Each is built for one grid. `departure` computes g, and `strip` removes the conserved moments from
an array. Arrays hold this rank's coefficients of one species, as (elements, p^dimensions).
Throughout, p = degree + 1, and the *variance* is the temperature divided by the mass.

The collision integrator works on g, since collisions leave M unchanged and only make g decay. It
strips the change that it finds, so the moments are kept to round-off however inexact M is.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from sgdg_mpi.approximation.functionals.moments import Moments
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.config.problem import Axis, Species
from sgdg_mpi.formulas.formula import Formula, apply
from sgdg_mpi.grid.space import Space, encode
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.kernels.jit.layout import lanes_for
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.workspace import mix
from sgdg_mpi.terms.observed.functions import describe
from sgdg_mpi.terms.observed.moments import LocalStates
from sgdg_mpi.terms.observed.projection import PointProjection


class Bath:
    """The equilibrium n(x) M(v), where n is the density of f.

    M is the Maxwellian at rest of temperature `theta`, scaled to unit mass on the box. `sent` and
    `unphysical_at` match those of `LocalMaxwellian`, and never change.
    """

    sent = 0
    unphysical_at: str | None = None

    def __init__(
        self, species: Species, positions: int, theta: float, subdomain: Subdomain
    ) -> None:
        velocities = species.axes[positions:]
        maxwellian = Formula.constant(1)
        for axis in velocities:  # each factor peaks at 1 on the box, wherever that lies
            nearest_to_rest = min(max(axis.lower, 0), axis.upper)
            excess = Formula.variable(axis.name) ** 2 - nearest_to_rest**2
            maxwellian *= apply("exp", -species.mass / (2 * theta) * excess)
        self._moments = Moments(subdomain, positions)
        nodes = subdomain.part.nodes
        self._places = self._moments.position_grid.part.find(nodes[:, :positions])
        wanted = np.append(0, encode(nodes[:, positions:]))  # level 0 holds the mean
        keys, rows = np.unique(wanted, return_inverse=True)
        space = Space(subdomain.space.degree, len(velocities), keys)
        shape = project(maxwellian, velocities, space)
        self._shape = shape[rows[1:]] / shape[0, 0]  # M on each element, scaled to the mean 1
        self._mean = [np.eye(1, space.element_size)]  # the weights of the mean over the velocities
        self._kernel = specialise("outer", lanes=lanes_for(space.degree + 1, space.element_size))

    def add(self, f: Floats, target: Floats, keep: float, scale: float) -> None:
        """Set `target` to `keep` times itself plus `scale` times the equilibrium of `f`."""
        density = self._moments.ghosted(f[None], self._mean)[0]
        if keep != 1:
            target *= keep
        self._kernel(target.reshape(-1), 0, scale, density, self._places, self._shape)

    def departure(self, f: Floats, out: Floats) -> None:
        """Set `out` to `f` less its equilibrium. Collective."""
        out[:] = f
        self.add(f, out, keep=1.0, scale=-1.0)
        self.strip(out)

    def strip(self, g: Floats) -> None:
        """Remove all density from `g`."""
        g[self._moments.elements, :: self._mean[0].size] = 0


class LocalMaxwellian:
    """The Maxwellian with the density, the drift and the temperature of f at each position.

    Whatever mass, momentum and energy its projection lacks are made up by the polynomial of least
    norm, which is stable.

    Args:
        collides: Says at which Gauss points of a `PointProjection` the species has collisions.
        is_steady: Whether its answer never changes.

    Attributes:
        unphysical_at: The first place, if any, at which this rank has met collisions with a density
            that is not positive, or with a temperature below what the grid can hold.
        variance: After `departure`, the variance of all particles in the box together.
    """

    def __init__(
        self, species: Species, positions: int, subdomain: Subdomain,
        collides: Callable[[PointProjection], Mask], is_steady: bool,
    ) -> None:  # fmt: skip
        space = subdomain.space
        velocities = species.axes[positions:]
        self._moments = Moments(subdomain, positions)
        position_grid = self._moments.position_grid
        self.states = LocalStates(velocities, space)
        self.projection = PointProjection(species, positions, subdomain, self.states.narrowest)
        self._comm = subdomain.comm
        ghosts = position_grid.part
        is_led = subdomain.atlas.teams.first[ghosts.patch_of[ghosts.coarsest]] == self._comm.rank
        self._led_roots = ghosts.coarsest[is_led]
        self._produced = position_grid.ghosted.searchsorted(position_grid.produced)
        self._imitated_variance: float | None = None
        self._projector = _projector(space.degree + 1, tuple(velocities))

        # Only the finest cells with collisions are watched for unphysical states.
        cells = self.projection.cells
        is_level_0 = ~subdomain.part.nodes[cells.members, positions:].any(axis=1)
        (counted,) = (is_level_0 & (cells.weights > 0)).nonzero()
        self._finest = cells.starts.searchsorted(counted, side="right") - 1
        self._collides = cache(collides) if is_steady else collides
        self.unphysical_at: str | None = None

    @property
    def sent(self) -> int:
        """The number of values that this rank's sweeps have sent so far."""
        return self.projection.sent

    def imitate(self, sample: Subdomain, f: Floats) -> None:
        """Give every later Maxwellian the variance of `f`, which is on another grid, on one rank.

        This is for a dry run. The colder a Maxwellian is, the more points its quadrature takes.
        """
        moments = Moments(sample, self._moments.position_grid.space.dimensions)
        means = moments.position_grid.space.mean(moments.produced(f[None], self.states.weights))
        self._imitated_variance = self.states.variance(means)

    def departure(self, f: Floats, out: Floats) -> None:
        """Set `out` to `f` less its equilibrium. Collective."""
        moments = self._moments.ghosted(f[None], self.states.weights)
        self.begin(moments)
        self.add(self.projection.cells.sample(moments))
        mix(out, 1.0, f, -1.0, self.projection.total())
        self.strip(out)

    def begin(self, moments: Floats) -> None:
        """Start a sum of Maxwellians, for a species with these ghosted `moments`. Collective."""
        self.variance = self._imitated_variance or self.states.variance(self._means(moments))
        self.projection.clear()

    def add(self, moments: Floats, share: float | Floats = 1.0) -> None:
        """Add to the `projection` a `share` of the Maxwellian with these conserved moments.

        The moments are at the projection's points, with the shape (cells, V + 2, points).
        """
        states, is_bad = self.states(moments)
        if self._imitated_variance:
            states[:, -2] = self._imitated_variance
        if not self.unphysical_at and (is_bad := is_bad.take(self._finest)).any():
            bad = self._finest[is_bad]
            for cell in bad[self._collides(self.projection)[bad]][:1]:
                coordinates = self.projection.coordinates.items()
                self.unphysical_at = describe({name: x[cell].mean() for name, x in coordinates})
        states[:, -1, : moments.shape[2]] *= share
        self.projection.add_maxwellians(states)

    def _means(self, moments: Floats) -> Floats:
        """Return the means over the box of `moments` on the ghosted elements. Collective."""
        patches = self._moments.position_grid.space.patch_count
        if patches == 1:  # every rank has a copy of the one root
            return moments[:, 0, 0]
        return np.asarray(self._comm.sum(moments[:, self._led_roots, 0].sum(axis=1)) / patches**0.5)

    def strip(self, g: Floats) -> None:
        """Remove all mass, momentum and energy from `g`, which lie at level 0 in velocity."""
        rows = g[self._moments.elements].reshape(-1, len(self._projector))
        g[self._moments.elements] = (rows @ self._projector).reshape(-1, g.shape[1])

    def supply(self, g: Floats, moments: Floats) -> None:
        """Add to `g` the polynomial of least norm that has these ghosted conserved `moments`."""
        polynomials = np.tensordot(moments[:, self._produced], self._duals, axes=(0, 1))
        g[self._moments.elements] += polynomials.reshape(-1, g.shape[1])

    @cached_property
    def _duals(self) -> Floats:
        """The polynomials with one conserved moment of 1 and the others 0, (p^V, V + 2)."""
        (weights,) = self.states.weights
        norms = np.linalg.norm(weights, axis=1)
        return np.asarray(np.linalg.pinv(weights / norms[:, None]) / norms)


@cache
def _projector(p: int, velocities: tuple[Axis, ...]) -> Floats:
    """Return the projector that removes 1, each v and |v|^2 from the polynomials in velocity."""
    # The polynomial of degree n in velocity i alone has the index n strides[i].
    strides = p ** np.arange(len(velocities))[::-1]
    diagonal = np.ones(p ** len(velocities))
    diagonal[[0, *strides]] = 0  # removes 1 and each v
    energy = np.zeros(p ** len(velocities))  # the part of |v|^2 that is orthogonal to 1 and each v
    energy[2 * strides] = [v.length**2 for v in velocities]
    energy /= np.linalg.norm(energy)
    return np.asarray(np.diag(diagonal) - np.outer(energy, energy))
