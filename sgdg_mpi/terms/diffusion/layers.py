"""The operator M of diffusion along an axis, which takes the gradient q to the flux.

`AxisDiffusion` calls `choose_medium` to get M for its diffusivity D. A *slice* is D along the axis
x, at fixed values of the other variables. A *class* is a set of slices of about the same shape.

A smooth D multiplies q. Where D jumps inside a cell, that would average it arithmetically, while
resistances in series need the harmonic mean. If D is a profile a(x) along the axis, M is then the H
of `terms.diffusion.harmonic`. If D is only roughly proportional to a(x) at each value of the other
variables, then

    M = H (D / a^2) H,

where the middle is an ordinary multiplication. This is the multiscale finite element method: the
gradient within a cell is taken to be H q / a. M is linear in D, symmetric and never negative on any
grid. It is exact in the ratio D / a if that is constant along x, and else has an error of second
order in the ratio's variation. A D of several shapes, such as a block in a plate, is the sum of one
such *layering* for each class of `terms.diffusion.slices`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import tables
from sgdg_mpi.basis.mesh import Mesh
from sgdg_mpi.config.problem import Axis, Problem
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.sweeps.factors import Factor
from sgdg_mpi.terms.coefficients import Coefficient, multipliers, time_factor
from sgdg_mpi.terms.diffusion.harmonic import FLOOR, HarmonicMean
from sgdg_mpi.terms.diffusion.slices import Slice, SliceClass, Slices

_JUMP = 0.02  # a step between two samples above this fraction of the largest D is a jump
# A slice is *misjudged* if the arithmetic mean gives some cell's resistance a relative error above
# this.
_MAX_RESISTANCE_ERROR = 0.01
_SLICES = 16  # the number of slices that are tried
_MAX_MISJUDGED_SLICES = 2  # D still counts as smooth if this many of them are misjudged
# A slice is sampled on 2^`_SAMPLED_LEVEL` cells or more, and 2^`_SAMPLED_IN_PATCH` in a patch.
_SAMPLED_LEVEL = 12
_SAMPLED_IN_PATCH = 8
# The largest factor by which the ratio of a slice to its class's reference may vary along the axis.
# That mismatch costs up to 1/3 of a cell's resistance.
_WORST_MISMATCH = 4.0
_MAX_BLOCKED_FRACTION = 1e-3  # the run warns if a larger fraction of the conducting length is lost
_BESIDE = 1e-12  # the distance from a face at which D has its one-sided limit


class Part(Protocol):
    """One summand of M.

    Its gradient takes u on a face from the left, but from the right on the faces `swapped`, which
    are points of the unit interval.
    """

    swapped: Sequence[float]

    def fluxes(self, chain: Chain, slope: int) -> Iterator[tuple[int, Formula]]:
        """Add the sweeps that apply this part to the chain's vector `slope`, which holds -q.

        Yields (vector, formula of t). The flux is the sum of the vectors times their formulas.
        """


@dataclass(frozen=True)
class Medium:
    """M, as the sum of its `parts`.

    Its eigenvalues are at most `excess` times the largest D, and at least `least_share` times the
    least D.
    """

    parts: Sequence[Part]
    excess: float = 1.0
    warnings: Sequence[str] = ()
    least_share: float = 1.0


class _Multiplication:
    """The `Part` of a smooth D."""

    swapped: Sequence[float] = ()

    def __init__(self, degree: int, diffusivity: Coefficient) -> None:
        self._products = [
            (multipliers(degree, product, diffusivity.axes), time_factor(product))
            for product in diffusivity.products
        ]

    def fluxes(self, chain: Chain, slope: int) -> Iterator[tuple[int, Formula]]:
        for spatial, timed in self._products:
            flux = slope
            if spatial:
                flux = chain.temporary()
                chain.apply({k: each.factor() for k, each in spatial.items()}, slope, flux)
            yield flux, timed


class _Layering:
    """The `Part` H (D / a^2) H for one class of slices, along the axis `index`.

    `mesh` has the finest cells that the input allows on that axis.
    """

    def __init__(
        self, degree: int, axes: Sequence[Axis], index: int, mesh: Mesh, slices: SliceClass
    ) -> None:
        self._index = index
        self._reference = slices.reference
        self._mean = HarmonicMean(degree, slices.reference, mesh.patches)
        self._terms = [
            (profile, multipliers(degree, product, axes), time_factor(product))
            for profile, product in slices.terms
        ]
        periodic = axes[index].periodic
        self.swapped: Sequence[float] = _faces_after_zeros(slices.reference, mesh, periodic)

    @cached_property
    def _factors(self) -> tuple[Factor, list[Factor]]:
        """H, and each term's factor of D / a^2. All chains share them, and so their tables."""
        return self._mean.factor(), [self._mean.weighted(profile) for profile, _, _ in self._terms]

    def fluxes(self, chain: Chain, slope: int) -> Iterator[tuple[int, Formula]]:
        mean, ratios = self._factors
        harmonic = {self._index: mean}
        reference_flux = chain.temporary()
        chain.apply(harmonic, slope, reference_flux)
        weighted: dict[Formula, int] = defaultdict(chain.temporary)  # by the factor of t
        for ratio, (_, across, timed) in zip(ratios, self._terms, strict=True):
            factors = {k: each.factor() for k, each in across.items()}
            factors[self._index] = ratio
            chain.apply(factors, reference_flux, weighted[timed])
        for timed, vector in weighted.items():
            flux = chain.temporary()
            chain.apply(harmonic, vector, flux)
            yield flux, timed

    def misplaced(self, mesh: Mesh) -> float:
        """Return the fraction of the conducting length in cells where D is also 0 on an interval.

        No flux crosses such a cell, so the interval acts as if it filled the cell.
        """
        count = mesh.cells
        points, weights = self._mean.rule(mesh)
        values = self._reference(points)
        cells = (points * count).astype(np.int64)
        is_blocked = np.bincount(cells, weights * (values == 0), count) > 1e-6
        conducts = values > 1e-4
        return float(weights[conducts & is_blocked[cells]].sum() / weights[conducts].sum())


def _faces_after_zeros(profile: Slice, mesh: Mesh, periodic: bool) -> list[float]:
    """Return the faces of `mesh` on whose left D is 0, and on whose right it is not.

    The flux on a face comes from the right, so these must swap sides to keep the flux 0.
    """
    faces = mesh.faces[0 if periodic else 1 : -1]
    is_after_zero = (profile((faces - _BESIDE) % 1) <= FLOOR) & (profile(faces + _BESIDE) > FLOOR)
    found: list[float] = faces[is_after_zero].tolist()
    return [*found, 1.0] if 0.0 in found else found


def choose_medium(
    problem: Problem, diffusivity: Coefficient, index: int, closed: tuple[bool, bool]
) -> Medium:
    """Choose the operator M for diffusion along the axis `index`.

    M is a plain multiplication if D is smooth on the grid, or if D has too many shapes to be
    averaged harmonically. `closed` says of each end whether it is closed to diffusion.
    """
    degree = problem.grid.degree
    mesh = Mesh(problem.grid.max_levels[index], problem.grid.patches[index])
    axis = diffusivity.axes[index]
    smooth = [_Multiplication(degree, diffusivity)]
    if axis.name not in diffusivity.formula.names:
        return Medium(smooth)
    sampled = Mesh(_SAMPLED_IN_PATCH, mesh.patches).at_least(_SAMPLED_LEVEL)
    slices = Slices(diffusivity, index, sampled.cells)
    has_no_jump = slices.largest_step() <= _JUMP * diffusivity.greatest
    if has_no_jump:
        tried = slices.scattered(_SLICES)
        ignored = (False, False) if axis.periodic else closed
        misjudged = sum(_is_misjudged(each, degree, mesh, sampled, ignored) for each in tried)
        if misjudged * _SLICES <= _MAX_MISJUDGED_SLICES * len(tried):
            return Medium(smooth)
    classes, mismatch = slices.classes()
    if mismatch > _WORST_MISMATCH:
        warning = (
            f"{diffusivity.key} changes sharply along {axis.name}, in too many different ways to "
            "be averaged harmonically, so a cell that holds such a change conducts too well: put "
            "the changes on the faces of the cells, or raise grid.level"
        )
        return Medium(smooth, warnings=[warning])
    parts = [_Layering(degree, diffusivity.axes, index, mesh, c) for c in classes if c.terms]
    warnings = []
    blocked = max((part.misplaced(mesh) for part in parts), default=0.0)
    if blocked > _MAX_BLOCKED_FRACTION:
        warnings.append(
            f"{diffusivity.key} is 0 on a stretch of {axis.name} that ends inside a cell, and acts "
            f"as if it were 0 on all of that cell, which takes {blocked:.1%} from the length that "
            "conducts: put the stretch's ends on the faces of the cells, or raise grid.level"
        )
    # Classes that lie side by side overlap on a sparse grid. Those that follow in time do not.
    is_across = bool(diffusivity.formula.names - {axis.name, "t"})
    overlapping = len(parts) if is_across else 1
    margin = 1.2 if mismatch > 1.001 else 1.0  # the mismatch is found by sampling
    excess = margin * mismatch * overlapping
    return Medium(parts, excess, warnings, least_share=0.0 if is_across else 1 / excess)


def _is_misjudged(
    profile: Slice, degree: int, mesh: Mesh, sampled: Mesh, ignored: tuple[bool, bool]
) -> bool:
    """Return whether the arithmetic mean gives some cell the wrong resistance to a steady flux.

    The cells are those of `mesh`, and the profile is integrated on the `sampled` cells. No flux
    crosses a closed end, so the cell at such an end is `ignored`.
    """
    values = profile.normalised()(sampled.points(degree + 2))
    values = np.maximum(values, FLOOR)
    cells = min(mesh.cells, sampled.cells // 2)

    def masses(samples: Floats) -> Floats:
        blocks = tables.node_blocks(tables.cell_masses(degree, samples), mesh.patches)
        return blocks[cells : 2 * cells, : degree + 1, : degree + 1]

    # A cell's resistance is the mean of 1 / a. Multiplying by a gives it `arithmetic` instead.
    arithmetic = np.linalg.inv(masses(values))[:, 0, 0]
    errors = 1 - arithmetic / masses(1 / values)[:, 0, 0]
    errors[values.reshape(cells, -1).max(axis=1) < 100 * FLOOR] = 0  # cells that insulate anyway
    for side in range(2):
        if ignored[side] and cells > 1:
            errors[-side] = 0
    return bool(errors.max() > _MAX_RESISTANCE_ERROR)
