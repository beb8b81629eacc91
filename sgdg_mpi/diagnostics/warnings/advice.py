"""What to change in an input for a finer grid, in words and as options of the command line.

The checks append an `Advice` to their messages. It prints as, for example, "raise grid.level (try
--set grid.level=7)".

A grid *misses* the part of a function that lies in the elements which it lacks. An axis is *at
fault*, and is to be refined, if the norm missed along it is near the largest along any axis.
"""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.left_out import LEVEL
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.formulas.hints import listed

_MIN_AXIS_FRACTION = 0.5  # an axis is at fault from this fraction of the worst axis's missed norm
# An adaptive grid lacks an element because of a level cap or because of the tolerance. Each cause
# gets its own remedy if it explains this fraction of the missed squared norm.
_MIN_CAUSE_FRACTION = 0.2
_TOLERANCE_DIVISOR = 10.0  # the factor by which the advice lowers a tolerance


@dataclass(frozen=True)
class Advice:
    """Changes to an input: in `words`, and as the `settings` ("key=value") that `--set` takes."""

    words: Sequence[str] = ()
    settings: Sequence[str] = ()

    def __add__(self, other: Advice) -> Advice:
        return Advice([*self.words, *other.words], [*self.settings, *other.settings])

    def __str__(self) -> str:
        options = " ".join(f"--set {shlex.quote(setting)}" for setting in self.settings)
        return f"{', and '.join(self.words)} (try {options})"


def axes_at_fault(missed: Floats) -> list[int]:
    """Return the axes that miss the most, the worst first, given the norm that each misses."""
    return [
        k for k in np.argsort(-missed).tolist() if missed[k] >= _MIN_AXIS_FRACTION * missed.max()
    ]


def finer_levels(problem: Problem, more: Mapping[int, int]) -> Advice:
    """Advise how to refine some axes. `more` maps an axis's index to how many levels to add."""
    grid = problem.grid
    given_caps = problem.resolved["grid"].get("max_level", {})
    # A chosen level follows the caps. To set that level would undo the solver's other choices.
    is_level_chosen = LEVEL in problem.left_out
    values = {}
    level = grid.level
    for k, count in more.items():
        name = problem.axes[k].name
        wanted = grid.max_levels[k] + count
        if is_level_chosen or given_caps.get(name, wanted) < wanted:
            values[f"grid.max_level.{name}"] = wanted
        is_sparse = grid.kind == "sparse" and not grid.adapt
        if is_sparse:  # the levels of all axes together are bounded too
            wanted = min(grid.level, sum(grid.max_levels)) + count
        level = max(level, wanted)
    if level > grid.level and not is_level_chosen:
        values[LEVEL] = level
    return Advice([f"raise {listed(values)}"], [f"{key}={n}" for key, n in values.items()])


def lower_tolerance(problem: Problem) -> Advice:
    """Advise a lower tolerance, so that an adaptive grid keeps smaller elements."""
    assert problem.grid.adapt
    tolerance = problem.grid.adapt.tolerance / _TOLERANCE_DIVISOR
    return Advice(["lower grid.adapt.tolerance"], [f"grid.adapt.tolerance={tolerance:.2g}"])


def finer_grid(problem: Problem, missed: Floats, capped: Floats, levels: int = 1) -> Advice:
    """Advise how to refine a grid: by more levels, a lower tolerance, or both.

    Args:
        missed: The squared norm that the grid misses along each axis.
        capped: The part of `missed` beyond the finest allowed levels. An adaptive grid leaves out
            the rest because it is below the tolerance.
        levels: How many levels to add to each axis that is at fault.
    """
    if not problem.grid.adapt:
        return finer_levels(problem, dict.fromkeys(axes_at_fault(np.sqrt(missed)), levels))
    advice = Advice()
    capped_fraction = capped.sum() / (missed.sum() + 1e-300)
    if capped_fraction > _MIN_CAUSE_FRACTION:
        advice += finer_levels(problem, dict.fromkeys(axes_at_fault(np.sqrt(capped)), levels))
    if not capped_fraction > 1 - _MIN_CAUSE_FRACTION:
        advice += lower_tolerance(problem)
    return advice
