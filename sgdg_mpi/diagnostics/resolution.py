"""Estimates what a grid misses of the solution and of its field, along each axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.approximation.functionals.children import estimated_squares
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.grid.refinement import count_children
from sgdg_mpi.grid.space import Space, level_of
from sgdg_mpi.parallel.subdomain import Subdomain

NOISE = 1e-10  # of a norm: a smaller perturbation is round-off, and no scale


@dataclass(frozen=True)
class SignalNorms:
    """Squared norms of some functions, and of the elements that the grid lacks of each.

    `size` has one entry for each function, and `moments` is the part of it at level 0 in velocity.
    The others have the shape (functions, axes). `missed` is for all absent elements along an axis,
    and `capped` for those beyond the axis's finest level. `missed_over_h` divides each element's
    part of `missed` by the width of its parent's cells, as a share of the axis.
    """

    size: Floats
    moments: Floats
    missed: Floats
    capped: Floats
    missed_over_h: Floats


class _Frontier:
    """The absent children of some elements of a space, whose leading axes are `positions`."""

    def __init__(
        self, space: Space, elements: Integers, positions: int, max_levels: Sequence[int]
    ) -> None:
        self._part = space.part(elements)
        self._positions = positions
        levels = level_of(self._part.nodes)
        absent = 2 - count_children(space)[elements]
        self._weights = np.stack([absent, absent * (levels >= max_levels), absent * 2.0**levels])
        self._is_moment = ~levels[:, positions:].any(axis=1)

    def sums(self, functions: Floats, axes: int) -> Floats:
        """This rank's share of the members of `SignalNorms` side by side, padded to so many `axes`.

        The shape is (2, functions, 2 + 3 axes): whole, and less the mean over the positions.
        """
        squares = estimated_squares(self._part, functions, self._positions, is_cautious=False)
        own = squares[..., 0]
        children = np.zeros((*own.shape[:2], 3, axes))
        children[..., : self._part.dimensions] = np.einsum(
            "kfea,wea->kfwa", squares[..., 1:], self._weights
        )
        totals = np.stack([own.sum(axis=2), own @ self._is_moment], axis=2)
        return np.concatenate([totals, children.reshape(*own.shape[:2], -1)], axis=2)


class Resolution:
    """Foretells the elements that one subdomain's grid lacks, from their parents."""

    def __init__(self, problem: Problem, subdomain: Subdomain) -> None:
        self.subdomain = subdomain
        self._problem = problem
        count, max_levels = problem.positions, problem.grid.max_levels
        self._of_f = _Frontier(subdomain.space, subdomain.elements, count, max_levels)
        if problem.field_components:
            position_grid = subdomain.position_grid(count)
            self._of_field = _Frontier(
                position_grid.space, position_grid.produced, count, max_levels[:count]
            )

    def signals(self, f: Floats, field: Floats | None = None) -> SignalNorms:
        """The `SignalNorms` of each species, then of each one's perturbation, then of the field.

        A perturbation is f less its mean over the positions. The `field` has its components on the
        shadow's own elements. It counts as (E, c B), less any uniform B. Collective.
        """
        problem, axes = self._problem, len(self._problem.axes)
        rows = [*self._of_f.sums(f, axes)]
        if field is not None:
            whole, varying = self._of_field.sums(field, axes)
            is_magnetic = np.array([[name[0] == "B"] for name in problem.field_components])
            each = np.where(is_magnetic, problem.light_speed**2 * varying, whole)
            rows.append(each.sum(axis=0, keepdims=True))
        sums = self.subdomain.comm.sum(np.vstack(rows))
        size = sums[:, 0] + self._round_off(sums[: len(f), 0])[: len(sums)] + 1e-300
        return SignalNorms(size, sums[:, 1], *np.split(sums[:, 2:], 3, axis=1))

    def _round_off(self, norms: Floats) -> Floats:
        """The square below which each signal is noise, given each species' squared norm.

        The field's noise is that of the charge, which makes such a field across the box.
        """
        problem, count = self._problem, self._problem.positions
        longest = max(axis.length for axis in problem.axes[:count])
        charges = np.array([s.charge * volume(s.axes[count:]) for s in problem.species])
        field = (charges * longest / problem.permittivity) ** 2 @ norms
        return np.asarray(NOISE**2 * np.concatenate([norms, norms, [field]]))

    def columns(self, f: Floats) -> dict[str, float]:
        """Its columns of the diagnostics: by axis, the largest share missed. Collective."""
        signals = self.signals(f)
        shares = np.sqrt(signals.missed / signals.size[:, None])
        counted = shares if self._problem.velocities else shares[: len(f)]
        each = zip(self._problem.axes, counted.max(axis=0).tolist(), strict=True)
        return {f"resolution_{axis.name}": share for axis, share in each}
