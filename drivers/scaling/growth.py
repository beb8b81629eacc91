"""How the problem of a weak study grows with the ranks: by a larger box, or by a higher level."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sgdg_mpi.config import Problem, read_problem
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.regular import count_elements, level_sum


def grown(source: Path, settings: Sequence[str], factor: float) -> list[str]:
    """Return the further settings that make a problem about `factor` >= 1 times as large."""
    problem = read_problem(source, settings)
    if problem.resolved["grid"].get("patches"):
        return _larger_box(problem, factor)
    if problem.grid.adapt:
        reason = "the level does not set this grid's size: give grid.patches, to grow the box"
        raise problem.refuse("grid.adapt", reason)
    return [f"grid.level={_level_nearest(factor * _elements(problem), source, settings)}"]


def _larger_box(problem: Problem, factor: float) -> list[str]:
    """Return the settings for about `factor` times as many patches, of the same size.

    The box grows at the upper ends of the periodic axes that `grid.patches` names.
    """
    given = problem.resolved["grid"]["patches"]
    axes = [axis for axis in problem.axes if axis.name in given and axis.periodic]
    if not axes:
        reason = "has no periodic axis, along which the box could grow: name one, or drop --weak"
        raise problem.refuse("grid.patches", reason)
    before = [given[axis.name] for axis in axes]
    after = more_patches(before, factor)
    settings = []
    for axis, old, new in zip(axes, before, after, strict=True):
        if new == old:
            continue
        if problem.grid.adapt and not _repeats(problem, axis):
            raise problem.refuse(
                "grid.adapt",
                f"would not grow with the box, since the initial data do not repeat along "
                f"{axis.name}: make them periodic, or take a regular grid",
            )
        upper = axis.lower + axis.length * new / old
        settings.append(f"domain.{axis.name}.range=[{axis.lower!r}, {upper!r}]")
        settings.append(f"grid.patches.{axis.name}={new}")
    if adapt := problem.grid.adapt:
        # The tolerance is a fraction of the norm over the box, which grows as sqrt(volume).
        growth = math.prod(after) / math.prod(before)
        settings.append(f"grid.adapt.tolerance={adapt.tolerance / math.sqrt(growth)!r}")
        if adapt.max_coefficients:
            settings.append(f"grid.adapt.max_coefficients={round(adapt.max_coefficients * growth)}")
    return settings


def more_patches(patches: Sequence[int], factor: float) -> list[int]:
    """Return the patches along each axis of a box that has about `factor` times as many.

    A whole `factor` gives whole copies of the box, so that periodic data stay periodic. Each of its
    prime factors goes to the axis that has the fewest copies so far. Any other `factor` is rounded
    up, and the axis with the most patches is then cut back to the nearest whole patch.
    """
    whole = math.ceil(factor)
    copies = [1] * len(patches)
    for prime in reversed(_prime_factors(whole)):
        copies[copies.index(min(copies))] *= prime
    counts = [count * times for count, times in zip(patches, copies, strict=True)]
    longest = counts.index(max(counts))
    counts[longest] = round(counts[longest] * factor / whole)
    return counts


def _prime_factors(number: int) -> list[int]:
    """Return the prime factors in ascending order, each as often as it divides `number`."""
    factors = []
    for divisor in range(2, number + 1):
        while number % divisor == 0:
            factors.append(divisor)
            number //= divisor
    return factors


def _repeats(problem: Problem, along: Axis) -> bool:
    """Return whether every species' initial data have the period of the box `along` an axis."""
    random = np.random.default_rng(0)
    for species in problem.species:
        points = {axis.name: random.uniform(axis.lower, axis.upper, 4096) for axis in species.axes}
        here = species.initial(**points)
        beyond = species.initial(**points | {along.name: points[along.name] + along.length})
        if not abs(beyond - here).max() <= 1e-9 * abs(here).max():
            return False
    return True


def _elements(problem: Problem) -> int:
    return count_elements(problem.grid.max_levels, level_sum(problem.grid))


def _level_nearest(size: float, source: Path, settings: Sequence[str]) -> int:
    """The level, from the input's own upwards, whose count of elements is nearest in ratio."""
    problem = read_problem(source, settings)
    while _elements(problem) < size:
        finer = read_problem(source, [*settings, f"grid.level={problem.grid.level + 1}"])
        if _elements(finer) == _elements(problem):
            raise problem.refuse("grid.max_level", "keeps the grid from growing with the ranks")
        if math.sqrt(_elements(finer) * _elements(problem)) > size:
            break
        problem = finer
    return problem.grid.level
