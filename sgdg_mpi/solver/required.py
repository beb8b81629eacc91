"""The elements that an adaptive grid keeps for the input's forces and rates, whatever f does.

Refinement by f alone cannot find them: on a grid that does not resolve a narrow barrier, f never
feels the barrier. A function's elements lie at level 0 along the axes that it does not depend on,
and in every patch along those axes.

`adaptivity.Adapter` adds these elements to every grid that it chooses. An element's *key* is its
nodes packed into one integer. Its *weight* is the norm of g - mean(g) on that element, relative to
the norm on the whole box, for the given function g. A *shape* is a function's dependence on the
axes, with t fixed or factored out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sgdg_mpi.approximation.projection.details import SearchRegion, significant_elements
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Adaptivity
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.separate import separate
from sgdg_mpi.grid.space import encode
from sgdg_mpi.parallel.teams import Teams
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.given import GivenFunction
from sgdg_mpi.terms.magnitudes import by_time_factor

# The times ahead at which a moving shape is sampled, in steps that resolve the formulas of t. A
# shape moves by about its own width in ten such steps, and one grid serves for up to 18.
_AHEAD = (6, 12, 18)

_Found = tuple[Integers, Floats]  # the keys of elements, and their weights


class RequiredElements:
    """Finds the required elements. Its methods are collective.

    Each patch is searched by one rank, which alone returns the keys there. That is the patch's
    leader if all patches cost the same, so the rank need not own any element of the patch.

    A function g(t) s(x) needs the elements of s at all times. Any other function of t *moves*, and
    needs the elements of each of its shapes until the next regridding.
    """

    def __init__(self, equations: Equations, settings: Adaptivity) -> None:
        self._problem = equations.problem
        self._comm = equations.comm
        self._settings = settings
        self._moving: list[GivenFunction] = []
        self._steady: list[_Found] = []
        leaders = Teams.dealt(self._problem.grid.patches, self._comm.size).first
        self._patches = np.flatnonzero(leaders == self._comm.rank)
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
        for function in self._moving:
            shapes = [function.formula.substitute(t=time) for time in self._times]
            found += self._search(function, shapes)
        keys, weights = zip(*found, strict=True)
        return np.concatenate(keys), np.concatenate(weights)

    def _search(self, function: GivenFunction, shapes: Sequence[Formula]) -> Iterator[_Found]:
        """Yield the significant elements, in this rank's patches, of each shape of a function."""
        grid = self._problem.grid
        places = list(function.places)
        max_levels = [grid.max_levels[k] for k in places]
        # The function sees only the patches along its own axes. Each of them has so many `copies`
        # in the box, and this rank's i-th patch is a copy of `originals[i]`.
        own_patches = tuple(grid.patches[k] for k in places)
        copies = grid.patch_count // math.prod(own_patches)
        corners = np.column_stack(np.unravel_index(self._patches, grid.patches))
        originals = np.ravel_multi_index(tuple(corners[:, places].T), own_patches)
        chosen, counts = np.unique(originals, return_counts=True)
        region = SearchRegion(own_patches, chosen, counts / copies, self._comm)
        element_size = (grid.degree + 1) ** len(grid.patches)
        most = (self._settings.max_coefficients or math.inf) / (element_size * copies)
        for shape in shapes:
            found, weights = significant_elements(
                shape, function.axes, grid.degree, max_levels, region,
                self._settings.tolerance, function.least_variation, most,
            )  # fmt: skip
            elements, sizes = found.in_patches(originals)
            nodes = corners.repeat(sizes, axis=0)  # a node at level 0 has the number of its patch
            nodes[:, places] = found.nodes[elements]
            yield encode(nodes, grid.patches), weights[elements]
