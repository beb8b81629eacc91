"""Gauss quadrature of a function of several variables, element by element.

`integrate` projects a formula on any set of elements, and is the first choice of `coupled.py`. The
other methods of projection and the error estimates share the 1D rules that are built here.

Along each axis a cell of width w gets about p + 1 + density * w points. The *density* is the number
of Gauss points that would integrate the function over the whole axis, as its Chebyshev spectrum
shows. It depends on the function alone, so an element's coefficients do not depend on which other
elements are asked for. For a function that needs `MAX_DENSITY` or more, `coupled.py` looks for a
better method. A whole patch gets more points than its width suggests: see `density_share`.

A *node* is the index of a level and a cell in the 1D basis. Its basis has p = degree + 1 functions.
A *run* is a stretch of consecutive nodes or elements, and `cuts` are the positions of a function's
jumps along an axis.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np

from sgdg_mpi.approximation.projection.survey import chebyshev_points
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space, encode

CHUNK = 1 << 15  # values in one temporary array: small enough to stay in the cache
MAX_DENSITY = {1: 512, 2: 384, 3: 64, 4: 20, 5: 10, 6: 6}  # by the number of variables
_ROUGH_POINTS = {1: 4096, 2: 12}  # extra points in every cell, along an axis at `MAX_DENSITY`
# A Chebyshev coefficient is negligible below this fraction of the largest |sample|.
_TOLERANCE = 1e-11
_LONGEST_RULE = 128  # points; longer Gauss rules are slow to find and lose digits


@dataclass(frozen=True)
class QuadratureRule:
    """A quadrature rule on the unit interval.

    `moments` holds the basis functions at the points times the weights, with the shape (points, p).
    So samples @ moments gives the coefficients.
    """

    points: Floats
    weights: Floats
    moments: Floats


@cache
def rule(degree: int, count: int, wavelet: bool) -> QuadratureRule:
    """Return a Gauss rule for the Legendre polynomials, or with `wavelet` for the wavelets.

    The rule has at least `count` points in all for polynomials, and on each half for wavelets.
    Above `_LONGEST_RULE` points it is a composite rule on equal cells.
    """
    level = max(math.ceil(math.log2(count / _LONGEST_RULE)), 0)
    count = math.ceil(count / (1 << level))
    cells = 1 << (level + wavelet)
    points = legendre.cell_points(level + wavelet, count).ravel()
    weights = np.tile(legendre.gauss(count)[1], cells) / cells
    basis = wavelets.values(degree, wavelet, points)[1]
    return QuadratureRule(points, weights, weights[:, None] * basis)


def density_share(level: int, patches: int) -> float:
    """Return the fraction of an axis's density that one cell of `level` gets.

    This is the cell's width, except at level 0, which holds the mass and so must be as accurate as
    without patches. A polynomial of degree n on the axis is resolved by the degree n sqrt(w) on any
    interval of width w. The worst intervals lie at the ends, where Chebyshev points crowd.
    """
    return 0.5**level / patches if level else 1 / math.sqrt(patches)


def node_rules(
    degree: int, density: float, nodes: Integers, cuts: Sequence[float], patches: int
) -> Iterator[tuple[Integers, QuadratureRule]]:
    """Yield runs of the ascending `nodes` of one axis that share a rule, each with its rule.

    `cuts` are the positions in [0, 1] of the function's jumps. A node whose support holds a jump is
    a run of its own, with a rule that is split there.
    """
    levels = level_of(nodes, patches)
    ends = [*np.flatnonzero(np.diff(levels, prepend=-1)).tolist(), len(nodes)]
    for first, last in pairwise(ends):
        level = int(levels[first])
        run = nodes[first:last]
        count = degree + 2 + math.ceil(density * density_share(level, patches))
        starts, width = supports(run, np.zeros(1), patches)
        inside = (np.array(cuts) - starts) / width  # the jumps, relative to each support
        is_cut = ((inside > 0) & (inside < 1)).any(axis=1)
        breaks = np.flatnonzero(is_cut[1:] | is_cut[:-1]) + 1  # before and after each cut node
        for members in np.split(np.arange(len(run)), breaks):
            if is_cut[members[0]]:
                yield run[members], _cut_rule(degree, count, level > 0, inside[members[0]])
            else:
                yield run[members], rule(degree, count, wavelet=level > 0)


def _cut_rule(degree: int, count: int, wavelet: bool, cuts: Floats) -> QuadratureRule:
    """Return a rule with `count` points on each piece between `cuts` and a wavelet's midpoint."""
    ends = np.unique([0, wavelet / 2, 1, *np.clip(cuts, 0, 1)])
    widths = np.diff(ends)[:, None]
    unit_rule = rule(degree, count, wavelet=False)
    points = (ends[:-1, None] + widths * unit_rule.points).ravel()
    weights = widths * unit_rule.weights
    basis = wavelets.values(degree, wavelet, points)[1]
    return QuadratureRule(points, weights.ravel(), weights.reshape(-1, 1) * basis)


def element_rules(
    degree: int, levels: Sequence[int], density: Sequence[int], patches: Sequence[int]
) -> list[QuadratureRule]:
    """Return a rule for each leading axis, for an element that has `levels` along those axes.

    `density` and `patches` cover every axis of the function, and so may be longer than `levels`.
    """
    fewest = degree + (2 if len(density) <= 3 else 1)
    return [
        rule(degree, fewest + extra_points(density, k, level, patches[k]), wavelet=level > 0)
        for k, level in enumerate(levels)
    ]


def extra_points(density: Sequence[int], axis: int, level: int, patches: int) -> int:
    """Return the number of points that the function adds to the rule of a cell of `level`."""
    count = math.ceil(density[axis] * density_share(level, patches))
    if density[axis] >= MAX_DENSITY[len(density)]:
        # The function may have a jump, which is just as rough in a cell of any width.
        count += _ROUGH_POINTS.get(len(density), 0)
    return count


@lru_cache(maxsize=256)
def densities(formula: Formula, axes: tuple[Axis, ...]) -> tuple[int, ...]:
    """Return the density along each axis: half the degree that resolves the formula, capped."""
    cap = MAX_DENSITY[len(axes)]
    found = []
    for along, axis in enumerate(axes):
        needed = _degree(formula, axes, along, intervals=128) if axis.name in formula.names else 0
        if needed > 112:  # too close to 128 to show that the series has converged
            needed = _degree(formula, axes, along, intervals=1024) if cap > 64 else 2 * cap
        found.append(min(needed // 2 + 1, cap))
    return tuple(found)


def _degree(formula: Formula, axes: Sequence[Axis], along: int, intervals: int) -> int:
    """Return the order of the last Chebyshev coefficient that matters along the axis `along`.

    The formula is sampled at `intervals` + 1 Chebyshev points on lines spread evenly through the
    box.
    """
    # Along the j-th of the other axes, line i lies at (i + 1/2) * strides[j] mod 1.
    line_count = {1: 1, 2: 96}.get(len(axes), 512)
    lines = np.arange(line_count)[:, None] + 0.5
    strides = [1 / len(lines), *np.sqrt([1.25, 2, 3, 7]) + 0.5]
    unit = [lines * stride % 1 for stride in strides[: len(axes) - 1]]
    unit.insert(along, chebyshev_points(intervals)[None])
    samples = formula(**{a.name: a.lower + a.length * x for a, x in zip(axes, unit, strict=True)})
    scale = abs(samples).max()
    if not 0 < scale < np.inf:
        return intervals  # singular, or too narrow for the lines to meet it
    # The FFT of the even extension is `intervals` times the Chebyshev coefficients, apart from a
    # factor of 2 in the first and the last.
    even_extension = np.hstack([samples, samples[:, -2:0:-1]])
    spectrum = abs(np.fft.rfft(even_extension).real).max(axis=0)
    return int(np.flatnonzero(spectrum > _TOLERANCE * scale * intervals).max(initial=0))


def is_capped(density: Sequence[int]) -> bool:
    """Return whether some axis has reached `MAX_DENSITY`, so Gauss rules may be inaccurate."""
    return max(density) >= MAX_DENSITY[len(density)]


def within(needed: Sequence[int], budget: float) -> list[int]:
    """Cap the numbers of points `needed` by axis, so that their product is within `budget`."""
    for done, count in enumerate(sorted(needed)):
        cap = max(int(budget ** (1 / (len(needed) - done))), 1)
        if count > cap:
            return [min(each, cap) for each in needed]
        budget /= max(count, 1)
    return list(needed)


def restrict_to_axes(part: Space, group: Sequence[int]) -> tuple[Space, Integers]:
    """Return the restriction of `part` to the axes `group`, and each element's index in it."""
    patches = tuple(part.patches[axis] for axis in group)
    keys, indices = np.unique(encode(part.nodes[:, list(group)], patches), return_inverse=True)
    return Space(part.degree, len(group), keys, patches), indices


def patch_box(axes: Sequence[Axis], patches: Sequence[int], patch: int) -> tuple[Axis, ...]:
    """Return the axes of one patch, given by its row-major number, as a box of its own."""
    box = []
    for axis, count, index in zip(axes, patches, np.unravel_index(patch, patches), strict=True):
        faces = np.linspace(axis.lower, axis.upper, count + 1).tolist()
        box.append(replace(axis, lower=faces[index], upper=faces[index + 1]))
    return tuple(box)


def supports(nodes: Integers, points: Floats, patches: int) -> tuple[Floats, float]:
    """Map `points` of the unit interval into the supports of `nodes`, which are all of one level.

    Returns:
        The mapped points, with the shape (nodes, points), and the width of a support.
    """
    level = (int(nodes[0]) // patches).bit_length()
    width = 1 / (patches << max(level - 1, 0))
    first_of_level = patches * ((1 << level) >> 1)
    return width * (nodes[:, None] - first_of_level + points), width


def batches(elements: Integers, size: int) -> Iterator[Integers]:
    """Yield `elements` in batches of about `CHUNK` values, at `size` values for each element."""
    step = max(CHUNK // size, 1)
    for first in range(0, len(elements), step):
        yield elements[first : first + step]


def chunks(
    formula: Formula,
    axes: Sequence[Axis],
    nodes: Integers,
    patches: Sequence[int],
    rules: Sequence[QuadratureRule],
    reduced: int,
) -> Iterator[Floats]:
    """Yield samples of `formula` on the supports of `nodes`, in chunks along the last axis.

    The `nodes` all belong to one level-block. The first `reduced` axes, which must not include the
    last, are already turned into coefficients. A chunk has the shape (elements, p^reduced, points
    of each other axis...). The samples are scaled by the square root of the support's volume, so
    the `rules` on the unit interval apply as they are.
    """
    count, dimensions = nodes.shape
    coordinates = {}
    volume = 1.0
    for k, axis in enumerate(axes):
        unit, width = supports(nodes[:, k], rules[k].points, patches[k])
        x = axis.lower + axis.length * unit
        coordinates[axis.name] = x.reshape(count, *[1] * k, -1, *[1] * (dimensions - k - 1))
        volume *= width
    sizes = [len(each.points) for each in rules]
    step = max(2 * CHUNK // (count * math.prod(sizes[:-1])), 1)
    last = coordinates[axes[-1].name]
    for first in range(0, sizes[-1], step):
        coordinates[axes[-1].name] = x = last[..., first : first + step]
        shape = (count, *sizes[:-1], x.shape[-1])
        values = np.broadcast_to(formula(**coordinates), shape)
        rows = count
        for each in rules[:reduced]:
            values = each.moments.T @ values.reshape(rows, len(each.points), -1)
            rows *= each.moments.shape[1]
        yield values.reshape(count, -1, *shape[1 + reduced :]) * math.sqrt(volume)


def integrate(
    formula: Formula, axes: tuple[Axis, ...], part: Space
) -> Iterator[tuple[Integers, Floats]]:
    """Project by Gauss rules. Yield batches of (indices into `part`, coefficients)."""
    density = densities(formula, axes)
    for levels, block in part.blocks():
        rules = element_rules(part.degree, levels, density, part.patches)
        for batch in batches(block, size=math.prod(len(each.points) for each in rules)):
            samples = chunks(formula, axes, part.nodes[batch], part.patches, rules, len(axes) - 1)
            lines = np.concatenate([*samples], axis=-1)
            yield batch, (lines @ rules[-1].moments).reshape(len(batch), -1)
