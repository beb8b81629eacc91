"""What to change in an input for a finer grid, in words and as options of the command line."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.formulas.hints import listed

_AT_FAULT = 0.5  # of what the worst axis misses
_CAUSE = 0.2  # of the squared norm that is missed: a smaller part is not worth its own remedy
_TIGHTER = 10.0  # the factor by which a tolerance is to fall


@dataclass(frozen=True)
class Advice:
    """Some changes in `words`, and the `settings` that make them, as `--set` takes them."""

    words: Sequence[str] = ()
    settings: Sequence[str] = ()

    def __add__(self, other: Advice) -> Advice:
        return Advice([*self.words, *other.words], [*self.settings, *other.settings])

    def __str__(self) -> str:
        options = " ".join(f"--set {shlex.quote(setting)}" for setting in self.settings)
        return f"{', and '.join(self.words)} (try {options})"


def axes_at_fault(missed: Floats) -> list[int]:
    """The axes that miss the most, the worst first, given the norm that each misses."""
    return [k for k in np.argsort(-missed).tolist() if missed[k] >= _AT_FAULT * missed.max()]


def finer_levels(problem: Problem, more: Mapping[int, int]) -> Advice:
    """How to give some axes, by their index, so many `more` levels."""
    grid = problem.grid
    given_caps = problem.resolved["grid"].get("max_level", {})
    values = {}
    level = grid.level
    for k, count in more.items():
        name = problem.axes[k].name
        wanted = grid.max_levels[k] + count
        if given_caps.get(name, wanted) < wanted:
            values[f"grid.max_level.{name}"] = wanted
        is_sparse = grid.kind == "sparse" and not grid.adapt
        if is_sparse:  # the levels of all axes together are bounded too
            wanted = min(grid.level, sum(grid.max_levels)) + count
        level = max(level, wanted)
    if level > grid.level:
        values["grid.level"] = level
    return Advice([f"raise {listed(values)}"], [f"{key}={n}" for key, n in values.items()])


def lower_tolerance(problem: Problem) -> Advice:
    """How to let an adaptive grid keep smaller elements."""
    assert problem.grid.adapt
    tolerance = problem.grid.adapt.tolerance / _TIGHTER
    return Advice(["lower grid.adapt.tolerance"], [f"grid.adapt.tolerance={tolerance:.2g}"])


def finer_grid(problem: Problem, missed: Floats, capped: Floats, levels: int = 1) -> Advice:
    """How to refine a grid that misses these squared norms, by axis.

    The part `capped` lies beyond the finest levels. An adaptive grid leaves out the rest by choice.
    """
    if not problem.grid.adapt:
        return finer_levels(problem, dict.fromkeys(axes_at_fault(np.sqrt(missed)), levels))
    advice = Advice()
    beyond = capped.sum() / (missed.sum() + 1e-300)
    if beyond > _CAUSE:
        advice += finer_levels(problem, dict.fromkeys(axes_at_fault(np.sqrt(capped)), levels))
    if not beyond > 1 - _CAUSE:
        advice += lower_tolerance(problem)
    return advice
