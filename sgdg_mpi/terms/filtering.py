"""Damps the position elements over which the grid is too coarse in velocity for a Maxwellian.

Over its finest position elements a sparse grid has only a cell or two in velocity. A Maxwellian's
projection on those has negative parts, and with frequent collisions the shortest waves then grow,
at up to about the rate at which the fastest particle crosses a cell. They are therefore damped at
twice that rate, or twice that of the collisions if it is less. This is a part of the numerical
flux: it moves mass, momentum and energy within an element's support, and keeps their totals.
"""

from __future__ import annotations

import math

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Species
from sgdg_mpi.grid.space import level_of
from sgdg_mpi.parallel.subdomain import Subdomain

_SPACING = 1.2  # standard deviations to a coefficient in velocity, beyond which waves may grow
_TIE = 1e-6  # of a level: round-off must not choose, where a range is a round number of deviations
_STRENGTH = 2.0
_RARE = 0.05  # of the rate of crossing: the penalty on jumps is enough against rarer collisions


class Filter:
    """The damping for one species on one grid, whose collisions have at most this `rate`."""

    def __init__(self, species: Species, positions: int, subdomain: Subdomain, rate: float) -> None:
        space, shadow = subdomain.space, subdomain.shadow(positions)
        self._lengths = [v.length / (space.degree + 1) for v in species.axes[positions:]]
        finest, nodes = shadow.velocity_levels, subdomain.part.nodes[:, :positions]
        self._levels, self._best = finest[shadow.space.find(nodes)], finest[0].tolist()
        pairs = zip(species.axes[:positions], species.axes[positions:], strict=False)
        crossing = 2.0 ** level_of(nodes) @ [v.reach / x.length for x, v in pairs]
        self._rates = _STRENGTH * np.clip(rate - _RARE * crossing, 0, crossing)
        self._needed: list[int] = []

    def __call__(self, f: Floats, also: Floats | None, variance: float, duration: float) -> float:
        """Damp `f`, change `also` by as much, and give the squared norm that this takes away."""
        levels = (math.log2(each / _SPACING / variance**0.5) - _TIE for each in self._lengths)
        needed = [math.ceil(min(n, best)) for n, best in zip(levels, self._best, strict=True)]
        if needed != self._needed:
            is_damped = (self._levels < needed).any(axis=1) & (self._rates > 0)
            self._needed, self._elements = needed, np.flatnonzero(is_damped)
        if not len(self._elements):
            return 0.0
        before = f[self._elements]
        change = np.expm1(-duration * self._rates[self._elements, None]) * before
        f[self._elements] = after = before + change
        if also is not None:
            also[self._elements] += change
        return -float(np.vdot(change, before) + np.vdot(change, after))
