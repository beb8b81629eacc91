"""Chooses the elements that a run of large steps needs.

A large step carries the solution across many cells, so no guess can keep a grid ahead of it.
Instead the substeps are checked, a few at a time: a shift says exactly which absent elements it
would have filled, and an element's own coefficients give an estimate of its children's along each
axis. Substeps that have left out too much are taken again.

`Solver` calls the `SplitAdapter` before each step, after each few substeps and after each step, and
goes on with the grid that it returns. As in `solver.adaptivity`, an element's *weight* is the norm
of its coefficients relative to the norm of f, or the like measure for the perturbation if larger.
The light has its own rule: see `solver.split.light_blocks`.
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
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.migration import Migration
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.adaptivity import Adapter, Drop
from sgdg_mpi.solver.scheme import MissingElements
from sgdg_mpi.solver.split.light_blocks import LightBlocks
from sgdg_mpi.solver.split.votes import elected
from sgdg_mpi.terms.equations import Equations

# Thresholds on a weight, in units of the tolerance. Above each:
_KEEP_WEIGHT = 0.25  # an element stays, or is added if a shift would have filled it
_CHILD_WEIGHT = 0.08  # an element is added, by the mean of its parents' estimates
_SURE_WEIGHT = 0.5  # an element is added, by the estimate of any one parent
_NEIGHBOUR_WEIGHT = 10.0  # an element gets its neighbours
_REDO_WEIGHT = 1.0  # an absent element makes the substeps be taken again
_LIGHT_REDO_WEIGHT = 3.0  # so does a level-block of the light that lacks a part, or a child
# Setting up a grid costs as much as several substeps, so each new grid is chosen to last:
_GROWTH_STEPS = 2.0  # a weight is taken to go on growing for this many steps
_REDO_FACTOR = 2.0  # the weights are multiplied by this if the solution has outrun its grid
_SUBSTEPS_PER_CHECK = 5


class _Seen(NamedTuple):
    """Some elements and their weights.

    Attributes:
        elements: Their keys need not be sorted.
        weights: An element's own weight, then its children's along each axis: (elements, 1 + axes).
    """

    elements: Space
    weights: Floats


class SplitAdapter(Adapter):
    """Widens the grid during a step, and afterwards drops what none of its substeps has needed."""

    def __init__(self, equations: Equations, settings: Adaptivity) -> None:
        super().__init__(equations, settings)
        self.substeps_per_check = _SUBSTEPS_PER_CHECK
        self._seen: list[_Seen] = []  # the weights at the step's start and at each of its checks
        self._light_blocks = LightBlocks(self._problem)

    def before_step(self, subdomain: Subdomain, f: Floats, step: int) -> Space:
        self._seen = [self._weigh(subdomain, f, missing=())[0]]
        self._first_grid = subdomain
        self._light_blocks = LightBlocks(self._problem)
        self._weigh_light(subdomain, f)
        return subdomain.space

    def after_substep(
        self, subdomain: Subdomain, f: Floats, missing: Sequence[MissingElements]
    ) -> Space:
        present, absent = self._weigh(subdomain, f, missing)
        self._weigh_light(subdomain, f)
        # The estimated weights of the children that the grid lacks.
        of_children = present.weights[:, 1:][self._lacking(subdomain)]
        largest_here = max(of_children.max(initial=0), absent.weights.max(initial=0))
        is_outrun = subdomain.comm.max(largest_here) > _REDO_WEIGHT * self.tolerance
        if is_outrun or (self._light and self._is_light_outrun(subdomain)):
            ahead = [_Seen(each, _REDO_FACTOR * weights) for each, weights in (present, absent)]
            wider = self._space_for(subdomain, ahead, drop="none")
            if wider is not subdomain.space:
                return wider
        self._seen += [absent, present]
        return subdomain.space

    def after_step(self, subdomain: Subdomain, f: Floats, step: int, substeps: int) -> Space:
        steps_between_choices = max(self.settings.every // substeps, 1)
        if step % steps_between_choices and not self.required.is_moving:
            return subdomain.space
        # Within a step the grid only widens, so the last grid has every element that was present.
        first, *between, last = self._seen
        at_start = self._carried(first.weights, subdomain)
        highest = np.maximum(at_start, last.weights)
        others = []
        for seen in between:
            if seen.elements is last.elements:
                np.maximum(highest, seen.weights, out=highest)
            else:
                others.append(seen)
        growth = np.where(at_start < 0, 0.0, np.maximum(last.weights - at_start, 0))
        expected = last.weights + _GROWTH_STEPS * steps_between_choices * growth
        wanted = _Seen(last.elements, np.maximum(highest, expected))
        return self._space_for(subdomain, [wanted, *others], drop="harmless")

    def _carried(self, weights: Floats, subdomain: Subdomain) -> Floats:
        """Return the `weights` of the step's start on the present grid. Collective.

        An element that has come in since then gets -1.
        """
        if subdomain is self._first_grid:
            return weights
        carried = np.full((len(subdomain.part), weights.shape[1]), -1.0)
        Migration(self._first_grid, subdomain)(weights, carried)
        return carried

    def choose(self, subdomain: Subdomain, f: Floats, drop: Drop, at_start: bool = False) -> Space:
        self._light_blocks = LightBlocks(self._problem)
        self._weigh_light(subdomain, f, at_start)
        return self._space_for(subdomain, self._weigh(subdomain, f, (), at_start), drop)

    def _weigh_light(self, subdomain: Subdomain, f: Floats, at_start: bool = False) -> None:
        if self._light:
            self._light_blocks.see(subdomain, self._field_weights(subdomain, f, at_start))

    def _is_light_outrun(self, subdomain: Subdomain) -> bool:
        """Whether the grid lacks any part of a level-block that the light needs. Collective."""
        large = _LIGHT_REDO_WEIGHT * self.tolerance
        needed = self._light_blocks.keys(subdomain, kept=large, refined=large)
        return bool(subdomain.comm.max((subdomain.space.find_keys(needed) < 0).any()))

    def _weigh(
        self, subdomain: Subdomain, f: Floats, missing: Sequence[MissingElements],
        at_start: bool = False,
    ) -> tuple[_Seen, _Seen]:  # fmt: skip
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
        if self.shielded_field and not at_start:
            in_position = present[:, : 1 + positions]
            of_potential = self._potential_weights(subdomain, self.shielded_field)
            np.maximum(in_position, of_potential, out=in_position)
        nodes = np.concatenate([part.nodes[:0], *(each.nodes for each in missing)])
        absent = np.zeros((len(nodes), 1 + part.dimensions))
        shares = (each.squares / scales[:, each.species].min() for each in missing)
        absent[:, 0] = np.sqrt(np.concatenate([[], *shares]))
        keys = part.keys_of(nodes) if len(nodes) else part.keys[:0]
        return _Seen(part, present), _Seen(part.with_keys(keys), absent)

    def _space_for(self, subdomain: Subdomain, seen: Sequence[_Seen], drop: Drop) -> Space:
        elements = subdomain.space.with_keys(np.concatenate([each.elements.keys for each in seen]))
        weights = np.concatenate([each.weights for each in seen])
        grid = self._problem.grid

        def wanted(tolerance: float) -> list[Integers]:
            own = weights[:, 0] / tolerance
            estimates = weights[:, 1:] / (_CHILD_WEIGHT * tolerance)
            estimates[estimates > _SURE_WEIGHT / _CHILD_WEIGHT] = np.inf
            children = elected(subdomain, elements, estimates, grid.max_levels)
            large = elements.nodes[own > _NEIGHBOUR_WEIGHT]
            beside = refinement.neighbours(large, self._periodic, grid.patches)
            keys = [elements.keys[own > _KEEP_WEIGHT], children, elements.keys_of(beside)]
            if self._light:
                kept = _KEEP_WEIGHT * tolerance
                keys.append(self._light_blocks.keys(subdomain, kept, refined=tolerance))
            return keys

        return self._within_budget(subdomain, wanted, drop)
