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
from itertools import product

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.config.problem import Axis, Species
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

    `rate` gives the rate of collisions at points, whose coordinates it takes by name.
    """

    def __init__(
        self, species: Species, positions: int, subdomain: Subdomain, rate: Callable[..., Floats]
    ) -> None:
        space = subdomain.space
        position_grid = subdomain.position_grid(positions)
        velocities = species.axes[positions:]
        self._coarsest_spacings = [v.length / (space.degree + 1) for v in velocities]
        # The finest levels in velocity over each element's position, and over the coarsest one.
        position_index = position_grid.space.find(subdomain.part.nodes[:, :positions])
        self._velocity_levels = position_grid.velocity_levels[position_index]
        self._finest_levels = position_grid.velocity_levels[0].tolist()

        distinct, inverse = np.unique(position_index, return_inverse=True)
        nodes = position_grid.space.nodes[distinct]
        axes = species.axes[:positions]
        speeds = [v.reach / x.length for x, v in zip(axes, velocities, strict=False)]
        # The rate at which the fastest particle crosses a cell of each element.
        crossing = (2.0 ** level_of(nodes) @ speeds)[:, None]
        collisions = rate(**_support_points(nodes, axes))  # (position elements, points)
        growth = np.clip(collisions - _MIN_RATE_FRACTION * crossing, 0, crossing)
        # Where only a part of a support has collisions, a wave may still gather in that part.
        gathered = (space.degree + 1) ** positions * growth.mean(axis=1)
        self._rates = _STRENGTH * np.minimum(growth.max(axis=1), gathered)[inverse]
        self._needed_levels: list[int] = []

    def __call__(self, f: Floats, also: Floats | None, variance: float, duration: float) -> float:
        """Damp `f` in place for `duration`, and return the squared norm that this takes away.

        The same change is added to `also`. The Maxwellian's `variance` decides which levels in
        velocity are needed, and the elements that lack them are damped.
        """
        # Along each velocity, the level n at which spacing / 2^n is `_SPACING` standard deviations.
        deviation = variance**0.5
        levels = (math.log2(each / _SPACING / deviation) - _TIE for each in self._coarsest_spacings)
        needed = [math.ceil(min(pair)) for pair in zip(levels, self._finest_levels, strict=True)]
        if needed != self._needed_levels:
            is_damped = (self._velocity_levels < needed).any(axis=1) & (self._rates > 0)
            self._needed_levels = needed
            self._elements = np.flatnonzero(is_damped)
        if not len(self._elements):
            return 0.0
        before = f[self._elements]
        change = np.expm1(-duration * self._rates[self._elements, None]) * before
        f[self._elements] = after = before + change
        if also is not None:
            also[self._elements] += change
        # |before|^2 - |after|^2, without the cancellation.
        return -float(np.vdot(change, before) + np.vdot(change, after))


def _support_points(nodes: Integers, axes: Sequence[Axis]) -> dict[str, Floats]:
    """Return evenly spaced points in the support of each position element.

    Each axis's name maps to its coordinates, with the shape (elements, points).
    """
    count = _SAMPLES[len(axes)]
    within = np.array([*product((np.arange(count) + 0.5) / count, repeat=len(axes))])
    supports = 1 << np.maximum(level_of(nodes) - 1, 0)  # how many the element's level has
    firsts = np.maximum(nodes - supports, 0)  # the index of the element's own among them
    return {
        axis.name: axis.lower + axis.length * (firsts[:, [k]] + within[:, k]) / supports[:, [k]]
        for k, axis in enumerate(axes)
    }
