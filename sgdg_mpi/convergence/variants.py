"""The ways to refine an input, each as the settings that `--set` takes.

A `Study` runs the input as it is (the *base* run), and then once for each of its `variants`.

A grid `is_thinned` if it is sparse, not adaptive, and smaller than the full grid with the same
caps, so that the bound sum(levels) <= `grid.level` does exclude some elements.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sgdg_mpi.config.problem import Problem
from sgdg_mpi.runner.result import Result

LEVEL = "level"  # the variant that refines a sparse grid as a whole
TOLERANCE = "tolerance"
STEP = "step"  # the variant that halves the time step, which every study has


class Variant(NamedTuple):
    """One refinement of an input.

    Attributes:
        name: What is refined: the name of an axis, or `level`, `tolerance` or `step`. If an axis
            shares its name with one of the study's other variants, its own is `domain.NAME`.
        settings: The KEY=VALUE overrides that refine it.
    """

    name: str
    settings: Sequence[str]


def qualified(axis: str) -> str:
    """Return the name for an axis whose own name is taken. No axis has a dot in its name."""
    return f"domain.{axis}"


def variants(
    problem: Problem, run: Result, most_coefficients: float = math.inf, tolerance_factor: float = 10
) -> Iterator[Variant]:
    """Yield each refinement of a problem, given its finished `run`.

    An adaptive grid's tolerance is divided by `tolerance_factor`, and its budget is raised, but not
    beyond `most_coefficients`.

    On a thinned grid, one more level adds elements that are fine along several axes at once. So a
    thinned grid is refined by raising `grid.level`, and one axis is refined alone only if
    `grid.max_level` caps it below that level.
    """
    grid = problem.grid
    time = problem.time
    caps = {axis.name: cap for axis, cap in zip(problem.axes, grid.max_levels, strict=True)}
    # A fixed step may be unstable on the finer cells.
    stable_step = [f"time.step={time.step / 2!r}"] if time.step and not time.is_split else []
    others = []
    if grid.is_thinned:
        others.append(Variant(LEVEL, [*_finer_level(problem, caps), *stable_step]))
    if adapt := grid.adapt:
        settings = [f"grid.adapt.tolerance={adapt.tolerance / tolerance_factor:.12g}"]
        if adapt.max_coefficients and adapt.max_coefficients < most_coefficients:
            budget = min(4 * adapt.max_coefficients, most_coefficients)
            settings.append(f"grid.adapt.max_coefficients={budget}")
        others.append(Variant(TOLERANCE, settings))
    others.append(Variant(STEP, [*_shorter_step(problem, run)]))
    taken = {variant.name for variant in others}
    for axis, cap in caps.items():
        if grid.is_thinned and cap == grid.level:
            continue
        name = qualified(axis) if axis in taken else axis
        yield Variant(name, [*_finer_axis(problem, caps, axis), *stable_step])
    yield from others


def _finer_level(problem: Problem, caps: Mapping[str, int]) -> Iterator[str]:
    """Yield the settings that add a level to a thinned grid, along the axes that are not capped."""
    level = problem.grid.level
    yield f"grid.level={level + 1}"
    for name in problem.resolved["grid"].get("max_level", {}):
        if caps[name] == level:
            yield f"grid.max_level.{name}=null"


def _finer_axis(problem: Problem, caps: Mapping[str, int], name: str) -> Iterator[str]:
    """Yield the settings that add one level along the axis `name`, and along no other.

    `caps` has the finest level along each axis in the base run.
    """
    grid = problem.grid
    if grid.is_thinned:
        level = grid.level
    elif grid.kind == "sparse" and not grid.adapt:
        # The bound on the sum of the levels excludes no element now. Keep it so on the finer grid.
        level = max(grid.level, sum(caps.values()) + 1)
    else:
        level = max(grid.level, caps[name] + 1)
    new_caps = {}
    if level > grid.level:
        yield f"grid.level={level}"
        # The axes that only the old level held back now need caps of their own.
        new_caps = {axis: cap for axis, cap in caps.items() if cap == grid.level}
    new_caps[name] = caps[name] + 1
    for axis, cap in new_caps.items():
        yield f"grid.max_level.{axis}={cap}"


def _shorter_step(problem: Problem, run: Result) -> Iterator[str]:
    """Yield the settings that halve the time step."""
    time = problem.time
    summary = run.summary
    mean_step = (time.end - float(run.diagnostics["time"][0])) / summary["steps"]
    if time.step:
        yield f"time.step={min(time.step, mean_step) / 2!r}"
    else:
        yield f"time.max_step={mean_step / 2!r}"
    if time.is_split and not time.order:
        # A shorter step would let the scheme fall back on order 2, and gain nothing. So hold it
        # at order 4 if the base run may have used that order.
        species_terms = (term for s in problem.species for term in (s.inflow, s.collisions))
        observed = (
            each for f in problem.formulas.values() for each in problem.observed(f).values()
        )
        fluxes = (each.is_flux for each in observed)
        may_refuse_order_4 = any(
            [problem.electrodes, problem.diffusion, problem.pairs, *species_terms, *fluxes]
        )
        if _may_have_used_order_4(summary) and not may_refuse_order_4:
            yield "time.order=4"


def _may_have_used_order_4(summary: Mapping[str, Any]) -> bool:
    """Return whether a split run took more than two stages per step, or left no record of that."""
    if not summary["steps_timed"]:
        # The launch resumed at the end. Order 4 at half the step is a refinement of either order.
        return True
    if summary["ns_per_dof_stage"] is None:  # free streaming has no kicks, and so no stages
        return False
    # The number of coefficients, summed over all stages of the timed steps.
    dof_stages = 1e9 * summary["seconds"]["stepping"] / summary["ns_per_dof_stage"]
    return bool(dof_stages > 2 * summary["dofs"] * summary["steps_timed"])
