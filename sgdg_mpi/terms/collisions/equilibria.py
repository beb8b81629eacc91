"""The Maxwellians that collisions lead to, and the departure g = f - M from them.

`Bath` is the equilibrium of `relaxation`, and `LocalMaxwellian` that of `bgk` and `dougherty`.
Each is built for one grid. `departure` computes g, and `strip` removes the conserved moments from
an array. Arrays hold this rank's coefficients of one species, as (elements, p^dimensions).
Throughout, p = degree + 1, and the *variance* is the temperature divided by the mass.

The collision integrator works on g, since collisions leave M unchanged and only make g decay. It
strips the change that it finds, so the moments are kept to round-off however inexact M is.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from sgdg_mpi.approximation.functionals.moments import Moments, velocity_weights
from sgdg_mpi.approximation.products.cells import Cells
from sgdg_mpi.approximation.products.element_parts import cell_values
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats, Integers, Mask
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.config.problem import Axis, Species
from sgdg_mpi.formulas.formula import Formula, apply
from sgdg_mpi.grid.space import Space, encode
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.kernels.jit.layout import lanes_for
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import SOURCE, TARGET, Chain, SweepStep
from sgdg_mpi.sweeps.factors import ancestry
from sgdg_mpi.sweeps.field_product import axes_of
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.sweeps.workspace import Workspace, mix

# The widest spacing of the coefficients in velocity, in standard deviations. A Maxwellian that is
# narrower than this allows would be unstable.
_SPACING = 1.5


class Bath:
    """The equilibrium n(x) M(v), where n is the density of f.

    M is the Maxwellian at rest of temperature `theta`, scaled to unit mass on the box. `sent` and
    `is_unphysical` match those of `LocalMaxwellian`, and never change.
    """

    sent = 0
    is_unphysical = False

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


class LocalStates:
    """Computes the drift, the variance and the density of one species at Gauss points.

    Attributes:
        box: The lower and the upper ends of the velocity axes, with the shape (2, velocities).
        weights: The weights that `Moments` needs for the integrals of f, each v f and |v|^2 f.
        narrowest: The least standard deviation that the grid can hold.
    """

    def __init__(self, velocities: Sequence[Axis], space: Space) -> None:
        self.box = np.array([[v.lower, v.upper] for v in velocities]).T.copy()
        linear = velocity_weights(space.degree, velocities, 1)
        squares = velocity_weights(space.degree, velocities, 2)
        self.weights = [np.vstack([linear, squares[1:].sum(axis=0)])]
        positions = space.dimensions - len(velocities)
        levels = zip(velocities[:positions], space.finest[positions:], strict=False)
        self.narrowest = max(v.length / 2**n for v, n in levels) / (_SPACING * (space.degree + 1))

    def __call__(self, cells: Cells, moments: Floats) -> tuple[Floats, Mask]:
        """Return (states, is_bad) at the Gauss points of these `cells`.

        `states` has the shape (cells, velocities + 2, padded points), and holds the drifts, the
        variance and the density, in that order. `is_bad` marks each cell in which the density is
        not positive, or the variance had to be raised to `narrowest`^2.

        `moments` are on the position grid, with the shape (velocities + 2, elements, coefficients).
        """
        coldest = self.narrowest**2
        states = np.ones((len(cells), len(moments), _padded_points(cells)))
        is_bad = np.empty(len(cells), dtype=bool)
        specialise("local_states")(cells.sample(moments), self.box, coldest, states, is_bad)
        return states, is_bad

    def variance(self, means: Floats) -> float:
        """Return the variance of the particles with these moments, but at least `narrowest`^2."""
        density, *fluxes, energy = means.tolist()
        coldest = self.narrowest**2
        pressure = (energy - sum(flux * flux for flux in fluxes) / (density or 1)) / len(fluxes)
        variance = float(pressure / (density or 1))
        return variance if coldest < variance < math.inf else coldest


class LocalMaxwellian:
    """The Maxwellian with the density, the drift and the temperature of f at each position.

    It is integrated cell by cell, on `approximation.products.cells`. Whatever mass, momentum and
    energy the result lacks are made up by the polynomial of least norm, which is stable.

    The kernel writes its result in 2^positions *parts*, one vector for each. Along each position
    axis, a part holds either an element's own wavelets, or a polynomial on the element's support
    that belongs to its ancestors. Ascend sweeps then pass those polynomials to the ancestors.

    Args:
        collides: Says where the species has collisions, given the coordinates of points by name.

    Attributes:
        is_unphysical: Whether this rank has met, where the species collides, a density that is not
            positive or a temperature below what the grid can hold.
        variance: After `departure`, the variance of all particles in the box together.
    """

    def __init__(
        self, species: Species, positions: int, subdomain: Subdomain,
        collides: Callable[..., Mask],
    ) -> None:  # fmt: skip
        space = subdomain.space
        velocities = species.axes[positions:]
        p = space.degree + 1
        self._moments = Moments(subdomain, positions)
        self._nodes = subdomain.part.nodes
        position_grid = self._moments.position_grid
        self._cells = cells = Cells(space, subdomain.elements, position_grid.part)
        # The number of cells along each velocity axis that the grid has over each position cell.
        self._fewest = 1 << position_grid.velocity_levels[position_grid.ghosted[cells.places]]
        self.states = LocalStates(velocities, space)
        self._comm = subdomain.comm
        ghosts = position_grid.part
        is_led = subdomain.atlas.teams.first[ghosts.patch_of[ghosts.coarsest]] == self._comm.rank
        self._led_roots = ghosts.coarsest[is_led]
        self._imitated_variance: float | None = None
        self._workspace = Workspace(subdomain, 1 << positions, _ascents(space.degree, positions))
        self._projector = _projector(p, tuple(velocities))

        # The kernel and its arguments, which `kernels.collision.maxwellians` describes.
        width = p ** len(velocities)
        self._kernel = specialise(
            "maxwellians", p=p, axes=positions, velocities=len(velocities), order=cells.order,
            chunk=lanes_for(p, width),
        )  # fmt: skip
        self._targets = _targets(self._workspace.offsets, p, positions, width)
        longest = 1 << max(space.finest[positions:])
        self._lines = np.zeros((len(velocities), _padded_points(cells), p * longest))
        deepest = max(v.length for v in velocities) / self.states.narrowest + longest
        self._work = np.zeros(
            2 * ((2 * p) ** positions + 3) * (width + 8) + int(32 * (p + 2) * deepest)
        )
        self._table = _table(space.degree, cells.order)

        # Only the finest cells with collisions are watched for unphysical states.
        at_level_0 = ~self._nodes[cells.members, positions:].any(axis=1) & (cells.weights > 0)
        finest = cells.starts.searchsorted(np.flatnonzero(at_level_0), side="right") - 1
        has_collisions = collides(**cells.points(species.axes[:positions]))
        has_collisions = np.broadcast_to(has_collisions, (len(cells), len(cells.rule)))
        self._watched = finest[has_collisions[finest].any(axis=1)]
        self.is_unphysical = False

    @property
    def sent(self) -> int:
        """The number of values that this rank's sweeps have sent so far."""
        return self._workspace.sent

    def imitate(self, sample: Subdomain, f: Floats) -> None:
        """Give every later Maxwellian the variance of `f`, which is on another grid, on one rank.

        This is for a dry run. The colder a Maxwellian is, the more points its quadrature takes.
        """
        moments = Moments(sample, self._moments.position_grid.space.dimensions)
        means = moments.position_grid.space.mean(moments.produced(f[None], self.states.weights))
        self._imitated_variance = self.states.variance(means)

    def departure(self, f: Floats, out: Floats) -> None:
        """Set `out` to `f` less its equilibrium. Collective."""
        workspace = self._workspace
        cells = self._cells
        moments = self._moments.ghosted(f[None], self.states.weights)
        states, is_bad = self.states(cells, moments)
        self.variance = self.states.variance(self._means(moments))
        if self._imitated_variance:
            self.variance = states[:, -2] = self._imitated_variance
        self.is_unphysical |= bool(is_bad.take(self._watched).any())
        for vector in workspace.vectors:
            vector.fill(0)
        self._kernel(
            workspace.memory, self._targets, self._nodes, cells.kinds, cells.heights, cells.starts,
            cells.members, cells.weights, self._fewest, states, self.states.box, self._table,
            self._lines, self._work,
        )  # fmt: skip
        # The kernel leaves one vector for each part of an element. Add them all up in vector 0.
        for part in range(len(workspace.vectors) - 1, 0, -1):
            without_lowest_bit = part & (part - 1)
            workspace.apply(part - 1, part, without_lowest_bit, keep=1.0)
        mix(out, 1.0, f, -1.0, workspace.vectors[0])
        self.strip(out)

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


def _padded_points(cells: Cells) -> int:
    """Return the number of Gauss points in a cell, rounded up to the kernel's 4 lanes."""
    return -(-len(cells.rule) // 4) * 4


@cache
def _ascents(degree: int, positions: int) -> list[Schedule]:
    """Return, for each part but the first, the sweep that adds it to the part with one bit less.

    A part's number has a bit for each position axis along which it is the ancestors' polynomial.
    """
    schedules = []
    for part in range(1, 1 << positions):
        *others, axis = axes_of(part, positions)
        step = SweepStep(
            ancestry(degree)[0], (SOURCE,), TARGET, axis, scale=1.0, refined=tuple(others)
        )
        schedules.append(Schedule(Chain([step])))
    return schedules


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


def _targets(offsets: Sequence[int], p: int, positions: int, width: int) -> Integers:
    """Return where `kernels.collision.maxwellians` writes each entry of the parts of element 0.

    The shape is (2^positions, (2p)^positions). The first index has a bit set for each axis along
    which an element has level 0, and so has no ancestors.
    `offsets` says where the vector of each part starts, and `width` is p^velocities.
    """
    targets = np.zeros((1 << positions, (2 * p) ** positions), np.int64)
    powers = np.arange(positions)
    for roots, row in enumerate(targets):
        shape = [p if axis in axes_of(roots, positions) else 2 * p for axis in range(positions)]
        bits, digits = np.divmod(np.indices(shape).reshape(positions, -1)[::-1], p)
        row[: bits.shape[1]] = np.take(offsets, 2**powers @ bits) + width * p**powers @ digits
    return targets


@cache
def _table(degree: int, order: int) -> Floats:
    """Return the `table` of `kernels.collision.maxwellians`."""
    points, weights = legendre.gauss(degree + 5)
    moments = (weights[:, None] * legendre.values(degree, points)).T
    parts = cell_values(degree, legendre.gauss(order)[0]) * legendre.gauss(order)[1]
    return np.concatenate([points, moments, wavelets.two_scale(degree), parts], axis=None)
