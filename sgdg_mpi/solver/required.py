"""The elements that an adaptive grid keeps for the input's forces and rates, whatever f does.

Refinement by f alone cannot find them: on a grid that does not resolve a narrow barrier, f never
feels the barrier. A function's elements lie at level 0 along the axes that it does not depend on.

`adaptivity.Adapter` adds these elements to every grid that it chooses. An element's *key* is its
nodes packed into one integer. Its *weight* is the norm of g - mean(g) on that element, relative to
the norm on the whole box, for the given function g. A *shape* is a function's dependence on the
axes, with t fixed or factored out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sgdg_mpi.approximation.projection.details import significant_elements
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Adaptivity
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.separate import separate
from sgdg_mpi.grid.space import encode
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.given import GivenFunction
from sgdg_mpi.terms.magnitudes import by_time_factor

# The times ahead at which a moving shape is sampled, in steps that resolve the formulas of t. A
# shape moves by about its own width in ten such steps, and one grid serves for up to 18.
_AHEAD = (6, 12, 18)

_Found = tuple[Integers, Floats]  # the keys of elements, and their weights


class RequiredElements:
    """Finds the required elements. Its methods are collective, and only rank 0 returns any keys.

    A function g(t) s(x) needs the elements of s at all times. Any other function of t *moves*, and
    needs the elements of each of its shapes until the next regridding.
    """

    def __init__(self, equations: Equations, settings: Adaptivity) -> None:
        self._problem = equations.problem
        self._comm = equations.comm
        self._settings = settings
        self._moving: list[GivenFunction] = []
        self._steady: list[_Found] = []
        with self._comm.together():
            for function in equations.given:
                if function.role not in ("force", "rate"):
                    continue
                products = separate(function.formula)
                if any(factor.names > {"t"} for each in products for factor in each.factors):
                    self._moving.append(function)
                else:
                    self._steady += self._search(function, [*by_time_factor(products).values()])
        self._times = [0.0]

    @property
    def is_moving(self) -> bool:
        """Whether the elements depend on the time."""
        return bool(self._moving)

    def look_ahead(self, now: float, following_step: float) -> None:
        """Choose the times at which to sample moving functions, for a grid that serves from `now`.

        `following_step` is the longest time step that resolves all formulas of t.
        """
        end = self._problem.time.end
        self._times = sorted({now, *(min(now + n * following_step, end) for n in _AHEAD)})

    def weighed_keys(self) -> _Found:
        """Return the keys of the elements above the input's tolerance, and their weights."""
        found = [(np.zeros(0, dtype=np.int64), np.zeros(0)), *self._steady]
        if self._moving:
            with self._comm.together():
                for function in self._moving:
                    shapes = [function.formula.substitute(t=time) for time in self._times]
                    found += self._search(function, shapes)
        keys, weights = zip(*found, strict=True)
        return np.concatenate(keys), np.concatenate(weights)

    def _search(self, function: GivenFunction, shapes: Sequence[Formula]) -> Iterator[_Found]:
        """Yield the significant elements of each shape that a function takes, on rank 0 alone."""
        if self._comm.rank:
            return
        grid = self._problem.grid
        dimensions = len(self._problem.axes)
        max_levels = [grid.max_levels[k] for k in function.places]
        most = (self._settings.max_coefficients or math.inf) / (grid.degree + 1) ** dimensions
        for shape in shapes:
            own, weights = significant_elements(
                shape, function.axes, grid.degree, max_levels,
                self._settings.tolerance, function.least_variation, most,
            )  # fmt: skip
            nodes = np.zeros((len(own), dimensions), dtype=np.int64)
            nodes[:, function.places] = own
            yield encode(nodes), weights
