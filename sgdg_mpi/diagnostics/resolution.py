"""Estimates what a grid misses of the solution and of its field, along each axis.

What a grid *misses* is the part of a function that lies in the elements which the grid lacks: its
truncation error. The norm of each absent child element is estimated from its parent's coefficients.
That is done for several *signals*: each species' f, its perturbation (f minus its mean over the
positions), and the field.

`Resolution.columns` gives the columns `resolution_<axis>` of diagnostics.csv. `Resolution.signals`
gives the norms that the checks in `diagnostics.warnings` judge. Both take a state `f` of the shape
(species, this rank's elements, p^d).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.approximation.functionals.children import estimated_squares
from sgdg_mpi.approximation.functionals.spread import Spread, spread_of
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.grid.refinement import count_children
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain

NOISE = 1e-10  # a perturbation below this fraction of the norm of f is taken for round-off

# `_missed_in_single_cells` extrapolates by a ratio of squares, which is held below this bound.
_MOST_DECAY = 0.5


@dataclass(frozen=True)
class SignalNorms:
    """The squared norms of some signals, and of each signal's part in the absent elements.

    With S species, signal s is the f of species s, signal S + s is its perturbation, and signal 2 S
    is the field, if there is one. The norms are those on the unit box, over all ranks.

    Attributes:
        size: The squared norm of each signal, plus a floor for round-off. Shape (signals,).
        moments: The part of the squared norm at level 0 in velocity, where the low velocity moments
            lie. Shape (signals,).
        missed: The squared norm of the absent children along each axis. Shape (signals, axes).
        capped: The part of `missed` that lies beyond the axis's finest allowed level.
        missed_over_h: As `missed`, with each element's part divided by the width h of its parent's
            cells, on the unit axis.
        spread: The result of `spread_of` for f, from which the perturbations were found.
    """

    size: Floats
    moments: Floats
    missed: Floats
    capped: Floats
    missed_over_h: Floats
    spread: Spread | None


class _Frontier:
    """The absent children of some `elements` of a space, whose first axes are the positions."""

    def __init__(
        self, space: Space, elements: Integers, positions: int, max_levels: Sequence[int]
    ) -> None:
        self.part = space.part(elements)
        self._positions = positions
        levels = self.part.levels
        absent = 2 - count_children(space)[elements]
        cells = np.array(space.patches) * 2.0**levels  # 1 / h
        # By element and axis: the weights of a child in `missed`, `capped` and `missed_over_h`.
        self._weights = np.stack([absent, absent * (levels >= max_levels), absent * cells])
        self._is_moment = ~levels[:, positions:].any(axis=1)

    def sums(self, functions: Floats, spread: Spread | None, axes: int) -> Floats:
        """Return this rank's share of the members of `SignalNorms`, side by side.

        The shape is (2, functions, 2 + 3 * axes). The first index is 0 for a function, and 1 for
        its perturbation. The last index runs over `size` and `moments`, and then over the axes for
        each of `missed`, `capped` and `missed_over_h`, with zeros for an axis that the space lacks.
        `spread` is the result of `spread_of` for the `functions`.
        """
        # Indices: function or perturbation (k), function (f), element (e), axis (a), weight (w).
        # The last axis of `squares` has the element itself, and then a child along each axis.
        squares = estimated_squares(
            self.part, functions, self._positions, spread, is_cautious=False
        )
        of_elements = squares[..., 0]
        of_children = np.einsum("kfea,wea->kfwa", squares[..., 1:], self._weights)
        leading_shape = of_elements.shape[:2]
        children = np.zeros((*leading_shape, 3, axes))
        children[..., : self.part.dimensions] = of_children
        totals = np.stack([of_elements.sum(axis=2), of_elements @ self._is_moment], axis=2)
        return np.concatenate([totals, children.reshape(*leading_shape, -1)], axis=2)


def _missed_in_single_cells(
    comm: Communicator, part: Space, functions: Floats, spread: Spread | None, axis: int
) -> float:
    """Estimate the squared norm missed along an axis whose patches are single cells. Collective.

    Such an axis has no wavelets to go by, so the Legendre series is extrapolated. Let S_j be an
    element's sum of squared coefficients of degree j along the axis, and k the highest degree. Then
    S_(k+1) is about r S_k, with

        r = (2k - 1) / (2k + 3) * sum(S_k^2) / sum(S_k S_(k-1)).

    The sums are weighted by S_k, so that a smooth region does not hide a rough one. For a long wave
    this r is 3 times the true ratio, which is a margin for spectra that fall more slowly.

    Args:
        functions: The components of one signal, with the shape (components, elements, p^d).
        spread: The result of `spread_of` for the `functions`, whose means are left out if given.
    """
    k = part.degree
    squares = np.square(functions)
    if spread:
        squares[:, spread.elements, : spread.departures.shape[2]] = np.square(spread.departures)
    shape = (k + 1) ** axis, k + 1, (k + 1) ** (part.dimensions - 1 - axis)
    *_, lower, highest = np.einsum("feajb->je", squares.reshape(*squares.shape[:2], *shape))
    with np.errstate(all="ignore"):  # without any variation the ratio is 0 / 0, which fmin ignores
        total, squared, mixed = comm.sum([highest.sum(), highest @ highest, highest @ lower])
        ratio = (2 * k - 1) / (2 * k + 3) * squared / mixed
    return float(np.fmin(ratio, _MOST_DECAY) * total)


class Resolution:
    """Estimates, from their parents, the elements that one subdomain's grid lacks."""

    def __init__(self, problem: Problem, subdomain: Subdomain) -> None:
        self.subdomain = subdomain
        self._problem = problem
        positions = problem.positions
        max_levels = problem.grid.max_levels
        self._frontier_of_f = _Frontier(subdomain.space, subdomain.elements, positions, max_levels)
        # The axes that have several patches, each of which is a single cell.
        self._single_cell_axes = [
            k for k in range(positions) if problem.grid.cells[k] == problem.grid.patches[k] > 1
        ]
        if problem.field_components:
            position_grid = subdomain.position_grid(positions)
            self._frontier_of_field = _Frontier(
                position_grid.space, position_grid.produced, positions, max_levels[:positions]
            )

    def signals(self, f: Floats, field: Floats | None = None) -> SignalNorms:
        """Return the norms of each species, each perturbation and the field, in turn. Collective.

        `field` has the shape (components, elements, coefficients), on the position elements that
        this rank *produces*: those whose element at level 0 in velocity it owns. The field's signal
        is (E, c B), without any uniform part of B.
        """
        problem = self._problem
        axes = len(problem.axes)
        spread = spread_of(self.subdomain, f, problem.positions)
        rows = [*self._frontier_of_f.sums(f, spread, axes)]
        if field is not None:
            frontier = self._frontier_of_field
            is_magnetic = np.array([[name[0] == "B"] for name in problem.field_components])
            spread_of_field = None  # E keeps its mean, so only B needs this reduction
            if is_magnetic.any():
                field = field * np.where(is_magnetic, problem.light_speed, 1.0)[..., None]
                spread_of_field = spread_of(self.subdomain, field, problem.positions, frontier.part)
            with_mean, without_mean = frontier.sums(field, spread_of_field, axes)
            rows.append(np.where(is_magnetic, without_mean, with_mean).sum(axis=0, keepdims=True))
        comm = self.subdomain.comm
        sums = comm.sum(np.vstack(rows))
        size = sums[:, 0] + self._round_off(sums[: len(f), 0])[: len(sums)] + 1e-300
        missed, capped, missed_over_h = np.split(sums[:, 2:], 3, axis=1)
        for k in self._single_cell_axes:
            for s in range(len(f)):
                own = spread and spread._replace(departures=spread.departures[[s]])
                estimate = _missed_in_single_cells(comm, self.subdomain.part, f[[s]], own, k)
                missed[[s, len(f) + s], k] = estimate
            if field is not None:
                estimate = _missed_in_single_cells(comm, frontier.part, field, spread_of_field, k)
                missed[-1, k] = estimate
            capped[:, k] = missed[:, k]
            missed_over_h[:, k] = missed[:, k] * problem.grid.patches[k]
        return SignalNorms(size, sums[:, 1], missed, capped, missed_over_h, spread)

    def _round_off(self, norms: Floats) -> Floats:
        """Return the squared norm below which each signal is noise, given those of the species.

        The field's noise is that of the charge density, times L / epsilon for the longest side L.
        """
        problem = self._problem
        positions = problem.positions
        longest = max(axis.length for axis in problem.axes[:positions])
        charges = np.array([s.charge * volume(s.axes[positions:]) for s in problem.species])
        field = (charges * longest / problem.charge_unit) ** 2 @ norms
        return np.asarray(NOISE**2 * np.concatenate([norms, norms, [field]]))

    def columns(self, f: Floats) -> dict[str, float]:
        """Return the columns `resolution_<axis>`: the relative truncation error along each axis.

        That is sqrt(missed / size), at its largest over the species and, in a Vlasov problem, over
        their perturbations too. Collective.
        """
        signals = self.signals(f)
        errors = np.sqrt(signals.missed / signals.size[:, None])
        counted = errors if self._problem.velocities else errors[: len(f)]
        each = zip(self._problem.axes, counted.max(axis=0).tolist(), strict=True)
        return {f"resolution_{axis.name}": error for axis, error in each}
