"""Damps the position elements at which the grid is too coarse in velocity for a Maxwellian.

Over its finest position elements a sparse grid has only a cell or two in velocity. A Maxwellian's
projection on those has negative parts, and with frequent collisions the shortest waves then grow,
at up to about the rate at which the fastest particle crosses a cell. Those waves are therefore
damped at about 2 min(that crossing rate, the collision rate on the element's support). This is a
part of the numerical flux: it moves mass, momentum and energy within an element's support, and
keeps their totals. The integrator of `bgk` and `dougherty` calls the `Filter` in each stage or
split step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from sgdg_mpi.approximation.products.element_parts import OnSupports
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis.mesh import supports_of
from sgdg_mpi.config.problem import Axis, Species
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain

# Waves may grow if the coefficients in velocity lie more than this many standard deviations apart.
_SPACING = 1.2
# Subtracted from the needed level before it is rounded up, so that round-off does not choose the
# level where a velocity range is a round number of standard deviations.
_TIE = 1e-6
_STRENGTH = 2.0  # the rate of damping, divided by the rate at which the waves may grow
# Collisions below this fraction of the rate of crossing a cell are left to the penalty on jumps.
_MIN_RATE_FRACTION = 0.05
_SAMPLES = {1: 32, 2: 8, 3: 4}  # points along each axis of a support, by the number of axes


class Filter:
    """The damping for one species on one grid.

    Call `take_formula` or `take_projection` first, with the rate of the collisions' slowest mode.

    Attributes:
        is_needed: Whether the grid is not full. If it is, the filter does nothing and needs no
            rate.
        saturating_rate: A rate of collisions above which no element is damped any faster.
    """

    def __init__(self, species: Species, positions: int, subdomain: Subdomain) -> None:
        space = subdomain.space
        position_grid = subdomain.position_grid(positions)
        velocities = species.axes[positions:]
        self._coarsest_spacings = [v.length / (space.degree + 1) for v in velocities]
        # The finest levels in velocity over each element's position, and over its whole patch.
        grid = position_grid.space
        position_index = grid.find(subdomain.part.nodes[:, :positions])
        root_index = grid.patch_of.searchsorted(grid.patch_of[position_index])
        self._velocity_levels = position_grid.velocity_levels[position_index]
        self._patch_levels = position_grid.velocity_levels[root_index]

        distinct, self._inverse = np.unique(position_index, return_inverse=True)
        self._part = part = grid.part(distinct)
        self._ghosts = position_grid.part
        self._axes = axes = species.axes[:positions]
        speeds = [v.reach / x.length for x, v in zip(axes, velocities, strict=False)]
        # The rate at which the fastest particle crosses a cell of each element.
        self._crossing = ((grid.patches * 2.0**part.levels) @ speeds)[:, None]
        self.saturating_rate = 2 * sum(c * space.mesh(k).cells for k, c in enumerate(speeds))
        self._needed_levels: list[int] = []
        self._lacking = np.zeros(0, dtype=np.int64)  # the elements that lack those levels
        self.is_needed = bool(
            subdomain.atlas.dofs
            < math.prod(space.mesh(k).cells for k in range(space.dimensions)) * space.element_size
        )

    def take_formula(self, rate: Callable[..., Floats]) -> None:
        """Take the rate from a function of the coordinates, by name."""
        self._set_rates(rate(**_support_points(self._part, self._axes)))

    def take_projection(self, rate: Floats) -> None:
        """Take the rate from its coefficients on the ghosted position elements."""
        if len(self._part):
            self._set_rates(self._on_supports(rate))

    @cached_property
    def _on_supports(self) -> OnSupports:
        return OnSupports(
            self._ghosts, self._ghosts.find(self._part.nodes), _SAMPLES[len(self._axes)]
        )

    def _set_rates(self, collisions: Floats) -> None:
        """Set each element's rate of damping, given the collisions' at points of its support."""
        growth = np.clip(collisions - _MIN_RATE_FRACTION * self._crossing, 0, self._crossing)
        # Where only a part of a support has collisions, a wave may still gather in that part.
        gathered = (self._part.degree + 1) ** len(self._axes) * growth.mean(axis=1)
        self._rates = _STRENGTH * np.minimum(growth.max(axis=1), gathered)[self._inverse]

    def __call__(self, f: Floats, also: Floats | None, variance: float, duration: float) -> float:
        """Damp `f` in place for `duration`, and return the squared norm that this takes away.

        The same change is added to `also`. The Maxwellian's `variance` decides which levels in
        velocity are needed, and the elements that lack them are damped. No element needs more
        levels than its patch has, so the root of a patch, which holds the totals, is never damped.
        """
        # Along each velocity, the level n at which spacing / 2^n is `_SPACING` standard deviations.
        deviation = variance**0.5
        levels = (math.log2(each / _SPACING / deviation) - _TIE for each in self._coarsest_spacings)
        needed = [math.ceil(level) for level in levels]
        if needed != self._needed_levels:
            is_lacking = self._velocity_levels < np.minimum(needed, self._patch_levels)
            self._needed_levels = needed
            self._lacking = np.flatnonzero(is_lacking.any(axis=1))
        if not len(self._lacking):
            return 0.0
        elements = self._lacking[self._rates[self._lacking] > 0]
        before = f[elements]
        change = np.expm1(-duration * self._rates[elements, None]) * before
        f[elements] = after = before + change
        if also is not None:
            also[elements] += change
        # |before|^2 - |after|^2, without the cancellation.
        return -float(np.vdot(change, before) + np.vdot(change, after))


def _support_points(part: Space, axes: Sequence[Axis]) -> dict[str, Floats]:
    """Return evenly spaced points in the support of each position element of `part`.

    Each axis's name maps to its coordinates, with the shape (elements, points).
    """
    count = _SAMPLES[len(axes)]
    within = np.array([*product((np.arange(count) + 0.5) / count, repeat=len(axes))])
    firsts, supports = supports_of(part.nodes, part.patches)
    return {
        axis.name: axis.lower + axis.length * (firsts[:, [k]] + within[:, k]) / supports[:, [k]]
        for k, axis in enumerate(axes)
    }
