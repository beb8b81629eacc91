"""Proposes patches for a run whose forecast is limited by bandwidth.

Only traces and streams cross the face of a patch, so ranks that hold whole patches send little.
Halving the patches along an axis, and taking one level off that axis, keeps its finest cells.
`propose` does so until each rank has a patch. It stops sooner if the patches would be under about
half a wavelength, since narrower ones need more coefficients for the same error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sgdg_mpi.approximation.functionals.spectra import Spectrum
from sgdg_mpi.config.problem import Grid, Problem
from sgdg_mpi.config.schema import MOST_PATCHES
from sgdg_mpi.grid.regular import count_elements, level_sum

_NARROWEST = 0.4  # the least width of a patch, in wavelengths
_SIMILAR_SIZE = 2.0  # a grid up to this many times as large counts as being of about the same size
# Data whose typical wave number is below this fraction of pi / length is uniform along an axis.
_LEAST_WAVE_NUMBER = 0.5


@dataclass(frozen=True)
class Choice:
    """One grid with more patches.

    Attributes:
        set: The KEY=VALUE settings that give it, as `--set` takes them.
        dofs: Its number of coefficients of all species, or None if it adapts.
        coarser_axes: The axes whose finest cells are wider than those of the input's grid.
    """

    set: list[str]
    dofs: int | None
    coarser_axes: list[str]


@dataclass(frozen=True)
class Proposal:
    """The patches that would cut a run's traffic.

    Attributes:
        patches: The number of patches along each position axis.
        wavelengths: The initial data's wavelength along each, or None where it shows no wave.
        choices: No grid if more patches would not help. Otherwise one that keeps the finest cells.
            If that one is much larger than the input's, a second one keeps the size instead.
    """

    patches: dict[str, int]
    wavelengths: dict[str, float | None]
    choices: list[Choice]


def propose(problem: Problem, ranks: int) -> Proposal:
    """Return the patches to try on so many `ranks`."""
    names = [axis.name for axis in problem.axes[: problem.positions]]
    wavelengths = [_wavelength(problem, k) for k in range(problem.positions)]
    grid = _with_more_patches(problem, wavelengths, ranks)
    grids = _grids_to_offer(problem.grid, grid) if grid != problem.grid else []
    return Proposal(
        patches=dict(zip(names, grid.patches, strict=False)),
        wavelengths=dict(zip(names, wavelengths, strict=True)),
        choices=[_choice(problem, each) for each in grids],
    )


def _wavelength(problem: Problem, index: int) -> float | None:
    """Return the longest typical wavelength of any initial function along an axis, if any."""
    positions = problem.axes[: problem.positions]
    functions = [(species.initial, species.axes) for species in problem.species]
    functions += [(formula, positions) for formula in problem.initial_field.values()]
    numbers = [
        Spectrum.of_formula(formula, axes, index, problem.grid, outside=1).root_mean_square()
        for formula, axes in functions
    ]
    least = _LEAST_WAVE_NUMBER * math.pi / positions[index].length
    return max((2 * math.pi / k for k in numbers if k > least), default=None)


def _with_more_patches(problem: Problem, wavelengths: Sequence[float | None], ranks: int) -> Grid:
    """Return the grid with its patches halved as often as helps, and with the same finest cells."""
    patches = list(problem.grid.patches)
    caps = list(problem.grid.max_levels)

    def can_halve(k: int) -> bool:
        width = problem.axes[k].length / (2 * patches[k])
        return caps[k] > 0 and width >= _NARROWEST * (wavelengths[k] or 0)

    while math.prod(patches) < ranks and 2 * math.prod(patches) <= MOST_PATCHES:
        allowed = [k for k in range(problem.positions) if can_halve(k)]
        if not allowed:
            break
        k = max(allowed, key=caps.__getitem__)  # the axis along which a patch has the most cells
        patches[k] *= 2
        caps[k] -= 1
    return replace(problem.grid, patches=tuple(patches), max_levels=tuple(caps))


def _grids_to_offer(given: Grid, patched: Grid) -> list[Grid]:
    """Return `patched` at the levels that keep the finest cells of `given`, and about its size.

    Only a thinned grid grows with its patches, and a lower `level` makes up for that. But the level
    also caps every axis, so one grid cannot always keep both the cells and the size.
    """
    if not given.is_thinned:
        return [patched]

    def mismatch(grid: Grid) -> float:
        return abs(math.log(_elements(grid) / _elements(given)))

    by_level = [
        replace(patched, level=n, max_levels=tuple(min(cap, n) for cap in patched.max_levels))
        for n in range(given.level + 1)
    ]
    same_cells = min(by_level[max(patched.max_levels) :], key=mismatch)
    same_size = min(by_level, key=mismatch)
    if same_size == same_cells or mismatch(same_cells) <= math.log(_SIMILAR_SIZE):
        return [same_cells]
    return [same_cells, same_size]


def _elements(grid: Grid) -> int:
    return grid.patch_count * count_elements(grid.max_levels, level_sum(grid))


def _choice(problem: Problem, grid: Grid) -> Choice:
    """Describe `grid` by how it differs from the problem's own."""
    given = problem.grid
    settings = []
    coarser_axes = []
    for k, axis in enumerate(problem.axes):
        if grid.patches[k] != given.patches[k]:
            settings.append(f"grid.patches.{axis.name}={grid.patches[k]}")
            settings.append(f"grid.max_level.{axis.name}={grid.max_levels[k]}")
        if grid.cells[k] < given.cells[k]:
            coarser_axes.append(axis.name)
    if grid.level != given.level:
        settings.append(f"grid.level={grid.level}")
    element_size = len(problem.species) * (grid.degree + 1) ** len(problem.axes)
    return Choice(settings, None if grid.adapt else element_size * _elements(grid), coarser_axes)
