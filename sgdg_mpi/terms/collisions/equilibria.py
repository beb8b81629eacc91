"""The departure of f from the Maxwellian that its collisions lead to."""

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

_SPACING = 1.5  # standard deviations to a coefficient: a narrower Maxwellian would be unstable


class Bath:
    """The density times a Maxwellian at rest, of temperature `theta` and unit mass on the box."""

    sent = 0
    is_unphysical = False

    def __init__(
        self, species: Species, positions: int, theta: float, subdomain: Subdomain
    ) -> None:
        velocities, maxwellian = species.axes[positions:], Formula.constant(1)
        for axis in velocities:  # each factor peaks at 1 on the box, wherever that lies
            excess = Formula.variable(axis.name) ** 2 - min(max(axis.lower, 0), axis.upper) ** 2
            maxwellian *= apply("exp", -species.mass / (2 * theta) * excess)
        self._moments, nodes = Moments(subdomain, positions), subdomain.part.nodes
        self._places = self._moments.position_grid.part.find(nodes[:, :positions])
        wanted = np.append(0, encode(nodes[:, positions:]))  # level 0 holds the mean
        keys, rows = np.unique(wanted, return_inverse=True)
        space = Space(subdomain.space.degree, len(velocities), keys)
        shape = project(maxwellian, velocities, space)
        self._shape, self._mean = shape[rows[1:]] / shape[0, 0], [np.eye(1, space.element_size)]
        self._kernel = specialise("outer", lanes=lanes_for(space.degree + 1, space.element_size))

    def add(self, f: Floats, target: Floats, keep: float, scale: float) -> None:
        """Set `target` to `keep` times itself plus `scale` times the equilibrium of `f`."""
        density = self._moments.used(f[None], self._mean)[0]
        if keep != 1:
            target *= keep
        self._kernel(target.reshape(-1), 0, scale, density, self._places, self._shape)

    def departure(self, f: Floats, out: Floats) -> None:
        """Set `out` to `f` less its equilibrium. Collective."""
        out[:] = f
        self.add(f, out, 1.0, -1.0)
        self.strip(out)

    def strip(self, g: Floats) -> None:
        """Remove all density from `g`."""
        g[self._moments.elements, :: self._mean[0].size] = 0


class LocalStates:
    """The density, drift and variance of one species, at the Gauss points of cells.

    After a call, `variance` is that of all its particles together.
    """

    def __init__(self, velocities: Sequence[Axis], space: Space) -> None:
        self.box = np.array([[v.lower, v.upper] for v in velocities]).T.copy()
        linear, squares = (velocity_weights(space.degree, velocities, power) for power in (1, 2))
        self.weights = [np.vstack([linear, squares[1:].sum(axis=0)])]
        positions = space.dimensions - len(velocities)
        levels = zip(velocities[:positions], space.finest[positions:], strict=False)
        self.narrowest = max(v.length / 2**n for v, n in levels) / (_SPACING * (space.degree + 1))

    def __call__(self, cells: Cells, moments: Floats) -> tuple[Floats, Mask]:
        """The `states` and `is_bad` of `kernels.collision.local_states`, from moments on the shadow."""
        (density, *fluxes, energy), coldest = moments[:, 0, 0].tolist(), self.narrowest**2
        pressure = (energy - sum(flux * flux for flux in fluxes) / (density or 1)) / len(fluxes)
        variance = pressure / (density or 1)
        self.variance = variance if coldest < variance < math.inf else coldest
        states = np.ones((len(cells), len(moments), -(-len(cells.rule) // 4) * 4))
        is_bad = np.empty(len(cells), dtype=bool)
        specialise("local_states")(cells.sample(moments), self.box, coldest, states, is_bad)
        return states, is_bad


class LocalMaxwellian:
    """The Maxwellian with the density, the drift and the temperature of f at each position.

    It is integrated on `approximation.products.cells`. `is_unphysical` says whether this rank has met a
    density that is not positive, or a temperature below what the grid can hold, at points where the
    species `collides`. Whatever moments the Maxwellian then lacks are made up by the polynomial of
    least norm, which is stable.
    """

    def __init__(
        self, species: Species, positions: int, subdomain: Subdomain,
        collides: Callable[..., Mask],
    ) -> None:  # fmt: skip
        space, velocities, p = subdomain.space, species.axes[positions:], subdomain.space.degree + 1
        self._moments, self._nodes = Moments(subdomain, positions), subdomain.part.nodes
        self._cells = cells = Cells(space, subdomain.elements, self._moments.position_grid.part)
        position_grid = self._moments.position_grid
        self._fewest = 1 << position_grid.velocity_levels[position_grid.ghosted[cells.places]]
        self.states = LocalStates(velocities, space)
        self._workspace = Workspace(subdomain, 1 << positions, _ascents(space.degree, positions))
        self._conserved, self._positions = _conserved(p, tuple(velocities)), positions
        width = p ** len(velocities)
        self._kernel = specialise(
            "maxwellians", p=p, axes=positions, velocities=len(velocities), order=cells.order,
            chunk=lanes_for(p, width),
        )  # fmt: skip
        self._targets = _targets(self._workspace.offsets, p, positions, width)
        longest, points = 1 << max(space.finest[positions:]), -(-len(cells.rule) // 4) * 4
        self._lines = np.zeros((len(velocities), points, p * longest))
        deepest = max(v.length for v in velocities) / self.states.narrowest + longest
        self._work = np.zeros(
            2 * ((2 * p) ** positions + 3) * (width + 8) + int(32 * (p + 2) * deepest)
        )
        self._table = _table(space.degree, cells.order)
        at_level_0 = ~self._nodes[cells.members, positions:].any(axis=1) & (cells.weights > 0)
        finest = cells.starts.searchsorted(np.flatnonzero(at_level_0), side="right") - 1
        has_collisions = collides(**cells.points(species.axes[:positions]))
        has_collisions = np.broadcast_to(has_collisions, (len(cells), len(cells.rule)))
        self._watched = finest[has_collisions[finest].any(axis=1)]
        self.is_unphysical = False

    @property
    def sent(self) -> int:
        return self._workspace.sent

    def departure(self, f: Floats, out: Floats) -> None:
        """Set `out` to `f` less its equilibrium. Collective."""
        workspace, cells = self._workspace, self._cells
        states, is_bad = self.states(cells, self._moments.used(f[None], self.states.weights))
        self.is_unphysical |= bool(is_bad.take(self._watched).any())
        for vector in workspace.vectors:
            vector.fill(0)
        self._kernel(
            workspace.memory, self._targets, self._nodes, cells.kinds, cells.heights, cells.starts,
            cells.members, cells.weights, self._fewest, states, self.states.box, self._table,
            self._lines, self._work,
        )  # fmt: skip
        for part in range(len(workspace.vectors) - 1, 0, -1):
            workspace.apply(part - 1, part, part & (part - 1), keep=1.0)
        mix(out, 1.0, f, -1.0, workspace.vectors[0])
        self.strip(out)

    def strip(self, g: Floats) -> None:
        """Remove all mass, momentum and energy from `g`, which lie at level 0 in velocity."""
        rows = g[self._moments.elements].reshape(-1, len(self._conserved))
        g[self._moments.elements] = (rows @ self._conserved).reshape(-1, g.shape[1])


@cache
def _ascents(degree: int, positions: int) -> list[Schedule]:
    """For each part but the first, the sweep that adds it to the part with one polynomial less."""
    schedules = []
    for part in range(1, 1 << positions):
        *others, axis = axes_of(part, positions)
        step = SweepStep(ancestry(degree)[0], (SOURCE,), TARGET, axis, 1.0, tuple(others))
        schedules.append(Schedule(Chain([step])))
    return schedules


@cache
def _conserved(p: int, velocities: tuple[Axis, ...]) -> Floats:
    """The projector that removes 1, each v and |v|^2 from the polynomials in velocity."""
    strides = p ** np.arange(len(velocities))[::-1]
    kept, energy = np.ones(p ** len(velocities)), np.zeros(p ** len(velocities))
    kept[[0, *strides]] = 0
    energy[2 * strides] = [v.length**2 for v in velocities]
    energy /= np.linalg.norm(energy)
    return np.asarray(np.diag(kept) - np.outer(energy, energy))


def _targets(offsets: Sequence[int], p: int, positions: int, width: int) -> Integers:
    """The `targets` of `kernels.collision.maxwellians`, given where the vector of each part starts."""
    targets, powers = (
        np.zeros((1 << positions, (2 * p) ** positions), np.int64),
        np.arange(positions),
    )
    for roots, row in enumerate(targets):
        shape = [p if axis in axes_of(roots, positions) else 2 * p for axis in range(positions)]
        bits, digits = np.divmod(np.indices(shape).reshape(positions, -1)[::-1], p)
        row[: bits.shape[1]] = np.take(offsets, 2**powers @ bits) + width * p**powers @ digits
    return targets


@cache
def _table(degree: int, order: int) -> Floats:
    """The `table` of `kernels.collision.maxwellians`."""
    points, weights = legendre.gauss(degree + 5)
    moments = (weights[:, None] * legendre.values(degree, points)).T
    parts = cell_values(degree, legendre.gauss(order)[0]) * legendre.gauss(order)[1]
    return np.concatenate([points, moments, wavelets.two_scale(degree), parts], axis=None)
