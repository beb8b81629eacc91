"""The rate of collisions, 1 / tau, and the multiplication by functions of it.

The collision integrator multiplies the departure from equilibrium by weights such as
exp(-dt / tau). `CollisionRate` hides whether those are numbers or, for a tau that varies, functions
of position that need sweeps. `target`, `source` and `spare` are indices of a workspace's vectors.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.approximation.products.cells import Cells
from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.sweeps.factors import identity
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.sweeps.workspace import Workspace
from sgdg_mpi.terms.coupling import Multiplication

_MAX_RATE = 1e100  # the cap on the rate, for a tau that touches 0 between the points checked
# How far the projection of the factor w of a `Lapse` may leave the range from -1 to 1:
_OVERSHOOT = 0.1  # above 1, if the lapse's degree is 1
_ROUND_OFF = 1e-11  # below -1


class Lapse(NamedTuple):
    """The fraction q(x) of the departure from equilibrium that decays in some time.

    It lies in the range 0 <= q <= `most`. The projection of a q that changes sharply leaves that
    range, by several times the range's length on a sparse grid, and the departure would grow. So
    the fraction is applied as

        q = most (1 + sin(n arcsin(w))) / 2,

    a polynomial of odd `degree` n in the multiplication by a `factor` w(x). That stays in range
    while |w| <= 1, and n is the least for which the projection of w does. Mostly it is 1. For a
    constant rate, the factor is q itself.
    """

    factor: Floats
    degree: int
    most: float


def rate_at(rate: Formula, /, **points: Floats) -> Floats:
    """Return the values of a rate of collisions at `points`, made finite and not negative."""
    return np.asarray(np.maximum(np.fmin(rate(**points), _MAX_RATE), 0.0))


class CollisionRate:
    """The rate of collisions 1 / tau, which may vary with the position.

    Attributes:
        varies: Whether the rate varies with the position.
        schedules: If it does, the sweeps of a multiplication by a function of position. They must
            be the last operator of any workspace that is passed to these methods.
        space: After `bind`, the position grid in this rank's patches.
        values: After `bind`, the rate at the points of `cells`, or one number.
    """

    def __init__(self, problem: Problem, rate: Formula) -> None:
        self._problem = problem
        self._rate = rate
        self.varies = rate.number is None
        self.schedules: list[Schedule] = []
        if self.varies:
            self._product = Multiplication(problem, components=1)
            chain = Chain()
            self._product.extend(chain, [(problem.positions, identity(problem.grid.degree))], [])
            self.schedules.append(Schedule(chain))

    def bind(self, subdomain: Subdomain) -> None:
        """Move to another grid. This does not communicate."""
        self._comm = subdomain.comm
        position_grid = subdomain.position_grid(self._problem.positions)
        # The position grid of a dry run has other ranks' patches too.
        rank = self._comm.rank
        own, _ = position_grid.space.in_patches(
            subdomain.atlas.teams.patches_of(range(rank, rank + 1))
        )
        self.space = position_grid.space
        if len(own) < len(self.space):
            self.space = self.space.part(own)
        self._ghosted = own.searchsorted(position_grid.ghosted)
        self.__dict__.pop("cells", None)  # forget the cached cells of the old grid
        points = {}
        if self.varies:
            self._product.bind(subdomain)
            points = self.cells.points(self._problem.axes[: self._problem.positions])
        self.values = rate_at(self._rate, **points)

    @cached_property
    def cells(self) -> Cells:
        """The cells of `space`."""
        return Cells(self.space, np.arange(len(self.space)), self.space)

    def on_ghosts(self, functions: Floats) -> Floats:
        """Return `functions` on `space`, (..., elements, p^d), on the ghosted elements alone."""
        return functions.take(self._ghosted, axis=-2)

    def max_over_patches(self, largest: ArrayLike) -> Floats:
        """Return maxima over the box, given the `largest` values on `cells`. Collective.

        A NaN counts as infinite, since ranks could disagree on a maximum that includes one.
        """
        values = np.fmin(largest, np.inf)
        is_whole = self.space.patch_count == 1  # every rank has all the cells
        return np.asarray(values if is_whole else self._comm.max(values))

    def peak(self, values: Floats | Mask) -> float:
        """Return the largest value in the box of a function of the rate. Collective."""
        return float(self.max_over_patches(float(values.max())) if self.varies else values)

    def factors(self, functions: Floats) -> Floats:
        """Project functions of the rate on the position grid, for `combine` or `hold`.

        Each of the `functions` has the shape of `values`. For a constant rate they stay numbers.
        """
        if not self.varies:
            return functions
        return self.on_ghosts(self.cells.project(functions.swapaxes(0, 1)))

    def hold(self, factor: Floats) -> float:
        """Make the workspace's last operator multiply by `factor`, and return the factor's peak."""
        self._product.set(factor[None])
        return self._product.peaks[0]

    def combine(
        self,
        workspace: Workspace,
        target: int,
        factors: Floats,
        sources: Sequence[int],
        keep: float = 0.0,
    ) -> None:
        """Set `target` to `keep` times itself plus the vectors `sources` times their `factors`."""
        if not self.varies:
            workspace.combine(target, [*zip(factors.tolist(), sources, strict=True)], keep)
            return
        for i, (factor, source) in enumerate(zip(factors, sources, strict=True)):
            self.hold(factor)
            workspace.apply(-1, source, target, keep=1.0 if i else keep)

    def lapse(self, share: Floats, most: float = 1.0) -> Lapse:
        """Return the `Lapse` for q = `share`, which lies from 0 to `most`. Collective.

        `share` has the shape of `values`.
        """
        if not self.varies:
            return Lapse(share, 1, most)
        centred = np.clip(2 * share / most - 1, -1, 1)
        degree = 1
        while True:
            values = np.sin(np.arcsin(centred) / degree)
            projected = self.cells.project(values[:, None])
            sampled = self.cells.sample(projected, to_the_edges=True)
            top = 1 + _OVERSHOOT * (degree == 1)
            is_outside = sampled.min() < -1 - _ROUND_OFF or sampled.max() > top
            if not self._comm.max(float(is_outside)):  # all ranks must choose the same degree
                return Lapse(self.on_ghosts(projected[0]), degree, most)
            degree += 2

    def take_away(
        self, workspace: Workspace, target: int, source: int, lapse: Lapse, shift: float, spare: int
    ) -> None:
        """Set the vector `target` to (shift - q) times `source`, for the fraction q of `lapse`."""
        if not self.varies:
            workspace.combine(target, [(shift - float(lapse.factor), source)])
            return
        self.hold(lapse.factor)
        half = lapse.most / 2
        if lapse.degree == 1:
            workspace.apply(-1, source, target, -half, shift - half)
            return
        # Chebyshev's recurrence leaves T_n(w) source in the target, for an odd n.
        latest, earlier = target, spare
        workspace.apply(-1, source, latest)
        workspace.vectors[earlier][:] = workspace.vectors[source]
        for _ in range(lapse.degree - 1):
            workspace.apply(-1, latest, earlier, 2.0, keep=-1.0)
            latest, earlier = earlier, latest
        sign = (-1) ** (lapse.degree // 2)  # sin(n arcsin(w)) = sign T_n(w)
        workspace.combine(target, [(shift - half, source)], keep=-sign * half)
