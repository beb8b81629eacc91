"""Chooses the elements that a run of large steps needs.

A large step carries the solution across many cells, so no guess can keep a grid ahead of it.
Instead each substep is checked: a shift says exactly which absent elements it would have filled,
and an element's own coefficients give an estimate of its children's along each axis. A substep that
has left out too much is taken again.

`Solver` calls the `SplitAdapter` before each step, after each substep and after each step, and goes
on with the grid that it returns. As in `solver.adaptivity`, an element's *weight* is the norm of
its coefficients relative to the norm of f, or the like measure for the perturbation if larger.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgdg_mpi.approximation.functionals.children import estimated_squares, squares_of_means
from sgdg_mpi.approximation.functionals.spread import spread_of
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Adaptivity
from sgdg_mpi.grid import refinement
from sgdg_mpi.grid.space import Space, encode
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.adaptivity import Adapter, Drop
from sgdg_mpi.solver.scheme import MissingElements
from sgdg_mpi.terms.equations import Equations

# Thresholds on a weight, in units of the tolerance. Above each:
_KEEP_WEIGHT = 0.25  # an element stays, or is added if a shift would have filled it
_CHILD_WEIGHT = 0.125  # an element's children are added, by their estimated weight
_NEIGHBOUR_WEIGHT = 10.0  # an element gets its neighbours
_REDO_WEIGHT = 1.0  # an absent element makes the substep be taken again


class _Seen(NamedTuple):
    """Some elements and their weights.

    Attributes:
        nodes: Each element's index in the 1D hierarchy along each axis: (elements, axes).
        weights: Its own weight, then its children's along each axis: (elements, 1 + axes).
    """

    nodes: Integers
    weights: Floats


class SplitAdapter(Adapter):
    """Widens the grid during a step, and afterwards drops what none of its substeps has needed."""

    def __init__(self, equations: Equations, settings: Adaptivity) -> None:
        super().__init__(equations, settings)
        self._seen: list[_Seen] = []  # the weights at the step's start and after its substeps

    def before_step(self, subdomain: Subdomain, f: Floats, step: int) -> Space:
        self._seen = [self._weigh(subdomain, f, missing=())[0]]
        return subdomain.space

    def after_substep(
        self, subdomain: Subdomain, f: Floats, missing: Sequence[MissingElements]
    ) -> Space:
        present, absent = self._weigh(subdomain, f, missing)
        # The estimated weights of the children that the grid lacks.
        of_children = present.weights[:, 1:][self._lacking(subdomain)]
        largest_here = max(of_children.max(initial=0), absent.weights.max(initial=0))
        if subdomain.comm.max(largest_here) > _REDO_WEIGHT * self.tolerance:
            wider = self._space_for(subdomain, [present, absent], drop="none")
            if wider is not subdomain.space:
                return wider
        if self._seen[-1].nodes is present.nodes:  # the same grid, so keep the larger weights
            present = _Seen(present.nodes, np.maximum(present.weights, self._seen.pop().weights))
        self._seen += [absent, present]
        return subdomain.space

    def after_step(self, subdomain: Subdomain, f: Floats, step: int, substeps: int) -> Space:
        steps_between_choices = max(self.settings.every // substeps, 1)
        if step % steps_between_choices and not self.required.is_moving:
            return subdomain.space
        return self._space_for(subdomain, self._seen, drop="harmless")

    def choose(self, subdomain: Subdomain, f: Floats, drop: Drop, at_start: bool = False) -> Space:
        return self._space_for(subdomain, self._weigh(subdomain, f, missing=()), drop)

    def _weigh(
        self, subdomain: Subdomain, f: Floats, missing: Sequence[MissingElements]
    ) -> tuple[_Seen, _Seen]:
        """Return the weights of this rank's elements, and of the missing ones. Collective.

        This also sets `refine_threshold`, above which the next shifts report an absent element.
        """
        part = subdomain.part
        positions = self._problem.positions
        spread = spread_of(subdomain, f, positions)
        squares = estimated_squares(part, f, positions, spread)
        scales = self._scales(subdomain, squares[..., 0])
        if spread:
            self._weigh_mean(subdomain, spread, scales)
            of_mean = squares_of_means(part.part(spread.elements), spread.means[:, spread.rows])
            of_mean[..., 1 : 1 + positions] = 0  # the mean needs no children in position
            own = squares[0][:, spread.elements]
            squares[0][:, spread.elements] = np.maximum(own, part.patch_count * of_mean)
        self.refine_threshold = scales[..., 0] * (_KEEP_WEIGHT * self.tolerance) ** 2
        present = np.sqrt((squares / scales[..., None]).max(axis=(0, 1)))
        nodes = np.concatenate([part.nodes[:0], *(each.nodes for each in missing)])
        absent = np.zeros((len(nodes), 1 + part.dimensions))
        shares = (each.squares / scales[:, each.species].min() for each in missing)
        absent[:, 0] = np.sqrt(np.concatenate([[], *shares]))
        return _Seen(part.nodes, present), _Seen(nodes, absent)

    def _space_for(self, subdomain: Subdomain, seen: Sequence[_Seen], drop: Drop) -> Space:
        nodes, weights = (np.concatenate(each) for each in zip(*seen, strict=True))

        grid = self._problem.grid

        def wanted(tolerance: float) -> list[Integers]:
            in_tolerances = weights[:, 0] / tolerance
            staying = nodes[in_tolerances > _KEEP_WEIGHT]
            needs_children = weights[:, 1:] > _CHILD_WEIGHT * tolerance
            children = refinement.children(nodes, grid.max_levels, grid.patches, needs_children)
            large = nodes[in_tolerances > _NEIGHBOUR_WEIGHT]
            beside = refinement.neighbours(large, self._periodic, grid.patches)
            return [encode(np.concatenate([staying, children, beside]), grid.patches)]

        return self._within_budget(subdomain, wanted, drop)
