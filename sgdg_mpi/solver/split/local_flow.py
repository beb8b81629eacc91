"""Advances the sources and reactions that use the solution, within the kick of a split step.

Each of these terms may depend on what the others change, as in ionisation. So they are integrated
together, by the classical Runge-Kutta method, and the splitting keeps its order.
"""

from __future__ import annotations

import math

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.workspace import mix
from sgdg_mpi.terms.equations import Equations

VECTORS = 3  # the copies of the state that a flow holds
_ANGLE = 0.25  # the largest product of a Runge-Kutta step and the terms' rate
_MOST_STEPS = 1000  # in one call: a split step that needs more has been warned of
_NODES = (0.5, 0.5, 1.0, 0.0)  # the time of the next stage, in steps
_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class LocalFlow:
    """The terms on one grid. Building it does not communicate, and its methods are collective.

    Attributes:
        species: The indices of the species that the terms change.
    """

    def __init__(self, equations: Equations, subdomain: Subdomain) -> None:
        self._feedback = equations.feedback
        self._terms = equations.explicit_terms
        self._parts = [(s, term, add) for s, term in self._terms for add in term.bind(subdomain)]
        self.species = sorted({s for s, _ in self._terms})
        self._is_fixed = all(term.is_fixed for _, term in self._terms)

    def add_of_fluxes(self, f: Floats, target: Floats, scale: float, time: float) -> None:
        """Add to `target` the terms that use a wall's flux, times `scale`, for the held moments."""
        for s, term, add in self._parts:
            if term.uses_fluxes:
                add(f[s], target[s], scale, time)

    def _add(self, f: Floats, target: Floats, scale: float, time: float) -> None:
        assert self._feedback
        self._feedback.refresh(f)
        for s, _, add in self._parts:
            add(f[s], target[s], scale, time)

    def __call__(self, f: Floats, duration: float, time: float) -> None:
        """Advance `f` in place, with t frozen at `time`."""
        if self._is_fixed:
            self._add(f, f, duration, time)
            return
        rate = sum(term.latest_rate for _, term in self._terms)
        count = min(max(math.ceil(abs(duration) * rate / _ANGLE), 1), _MOST_STEPS)
        step = duration / count
        start, stage, slope = np.empty((VECTORS, *f.shape))
        for _ in range(count):
            start[:] = stage[:] = f
            for node, weight in zip(_NODES, _WEIGHTS, strict=True):
                slope.fill(0)
                self._add(stage, slope, step, time)
                for s in self.species:
                    mix(f[s], 1.0, f[s], weight, slope[s])
                    if node:
                        mix(stage[s], 1.0, start[s], node, slope[s])
