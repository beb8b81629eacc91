"""The ways to refine an input, each as the settings that `--set` takes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sgdg_mpi.config.problem import Problem

LEVEL = "level"  # the variant that refines a sparse grid as a whole


class Variant(NamedTuple):
    """A refinement: of an axis by its name, or of the `level`, the `tolerance` or the `step`."""

    name: str
    settings: Sequence[str]


def variants(problem: Problem, summary: Mapping[str, Any]) -> Iterator[Variant]:
    """Each refinement of a problem whose run has this `summary`.

    On a sparse grid one more level adds elements that are fine along several axes at once. So
    there an axis is refined alone only if it is capped.
    """
    grid, time = problem.grid, problem.time
    caps = {axis.name: cap for axis, cap in zip(problem.axes, grid.max_levels, strict=True)}
    # A fixed step may be unstable on the finer cells.
    stable = [f"time.step={time.step / 2!r}"] if time.step and time.scheme != "split" else []
    for name, cap in caps.items():
        if grid.is_thinned and cap == grid.level:
            continue
        needed = sum(caps.values()) + 1 if grid.kind == "sparse" and not grid.adapt else cap + 1
        level = grid.level if grid.is_thinned else max(grid.level, needed)
        kept = {other: n for other, n in caps.items() if n == grid.level < level}
        changes = [f"grid.max_level.{axis}={n}" for axis, n in (kept | {name: cap + 1}).items()]
        yield Variant(name, [*[f"grid.level={level}"] * (level > grid.level), *changes, *stable])
    if grid.is_thinned:
        given = problem.resolved["grid"].get("max_level", {})
        lifted = [f"grid.max_level.{name}=null" for name in given if caps[name] == grid.level]
        yield Variant(LEVEL, [f"grid.level={grid.level + 1}", *lifted, *stable])
    if grid.adapt:
        budget = grid.adapt.max_coefficients
        wider = [f"grid.adapt.max_coefficients={4 * budget}"] if budget else []
        yield Variant(
            "tolerance", [f"grid.adapt.tolerance={grid.adapt.tolerance / 10:.3g}", *wider]
        )
    yield Variant("step", [*_shorter(problem, summary)])


def _shorter(problem: Problem, summary: Mapping[str, Any]) -> Iterator[str]:
    """The settings that halve the step."""
    time, mean = problem.time, problem.time.end / summary["steps"]
    if time.step:
        yield f"time.step={min(time.step, mean) / 2!r}"
    else:
        yield f"time.max_step={mean / 2!r}"
    if time.scheme == "split" and not time.order:
        # A shorter step would let the scheme fall back on order 2, and gain nothing.
        work = 1e9 * summary["seconds"]["stepping"] / summary["ns_per_dof_stage"]
        own = (each for s in problem.species for each in (s.inflow, s.collisions))
        is_rough = any([problem.electrodes, problem.diffusion, *own])  # which may refuse order 4
        if work > 2 * summary["dofs"] * summary["steps_timed"] and not is_rough:
            yield "time.order=4"
