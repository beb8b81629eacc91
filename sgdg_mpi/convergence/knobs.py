"""The settings that `converge --refine` may turn, one notch at a time.

A *knob* is the finest level of an axis, an adaptive tolerance, the time step, or the range of a
velocity axis. Its name is that of its `Variant`, or `domain.AXIS.range`. The grid must not be
thinned, since the bound on the sum of its levels would be one more knob.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from sgdg_mpi.config.problem import Problem
from sgdg_mpi.convergence.variants import STEP, TOLERANCE, qualified, variants
from sgdg_mpi.runner.result import Result

Kind = Literal["axis", "tolerance", "step", "range"]

_TOLERANCE_FACTOR = 4.0  # a power of 2, so that a notch back gives the very same tolerance
_LOOSEST_TOLERANCE = 0.1
_WIDENING_FACTOR = 1.25  # of a velocity range that is not doubled


@dataclass(frozen=True)
class Knob:
    """One knob, with the settings that turn it a notch finer, and a notch coarser.

    `coarser` is empty where there is no such notch. A step cannot be lengthened, since stability or
    the rows of diagnostics may bound it. And a narrower range would also have finer cells.
    """

    name: str
    kind: Kind
    finer: Sequence[str]
    coarser: Sequence[str] = ()


def knobs(problem: Problem, run: Result, most_coefficients: int) -> list[Knob]:
    """Return the knobs of a problem, given its finished run and the coefficients that fit."""
    grid = problem.grid
    found = dict(variants(problem, run, most_coefficients, _TOLERANCE_FACTOR))
    listed = [Knob(STEP, "step", found.pop(STEP))]
    if grid.adapt:
        looser = grid.adapt.tolerance * _TOLERANCE_FACTOR
        coarser = [f"grid.adapt.tolerance={looser!r}"] if looser <= _LOOSEST_TOLERANCE else []
        listed.append(Knob(TOLERANCE, "tolerance", found.pop(TOLERANCE), coarser))
    # Empty space costs an adaptive grid nothing. Twice the range with one more level leaves its
    # cells where they were, so that the notch changes the cut-off alone. But the flux of a magnetic
    # force damps in proportion to the range.
    is_magnetic = problem.field_kind.is_electromagnetic or problem.external_magnetic_field
    doubles_ranges = grid.adapt and not is_magnetic
    for k, (axis, cap) in enumerate(zip(problem.axes, grid.max_levels, strict=True)):
        name = axis.name if axis.name in found else qualified(axis.name)
        coarser = [f"grid.max_level.{axis.name}={cap - 1}"] if cap else []
        listed.append(Knob(name, "axis", found[name], coarser))
        factor, same_cells = (2.0, found[name]) if doubles_ranges else (_WIDENING_FACTOR, ())
        if k >= problem.positions and (wider := [*dict.fromkeys(_wider(problem, k, factor))]):
            listed.append(Knob(f"domain.{axis.name}.range", "range", [*wider, *same_cells]))
    return listed


def _wider(problem: Problem, k: int, factor: float) -> Iterator[str]:
    """Yield the settings that move each species' cut-offs outwards, along the velocity axis `k`.

    Only a `zero` end is a cut-off. Any other belongs to the physics.
    """
    for species in problem.species:
        axis = species.axes[k]
        if cut_offs := axis.ends.count("zero"):
            margin = (factor - 1) * axis.length / cut_offs
            lower, upper = (margin if end == "zero" else 0.0 for end in axis.ends)
            ends = f"[{axis.lower - lower:.12g},{axis.upper + upper:.12g}]"
            yield f"{problem.key_of_range(species, axis)}={ends}"


def label(problem: Problem, first: Problem, with_level: bool) -> str:
    """Return a name for the problem's knobs, such as `x5_v8_tolerance0.001_step0.05`.

    A range is named only if it differs from that of the `first` problem, by its factor of widening.
    `grid.level` has no effect beside the axes' own levels, and is named only `with_level`.
    """
    grid = problem.grid
    words = [f"level{grid.level}"] if with_level else []
    words += [f"{axis.name}{cap}" for axis, cap in zip(problem.axes, grid.max_levels, strict=True)]
    if grid.adapt:
        words.append(f"tolerance{grid.adapt.tolerance:.4g}")
    for key in ("step", "max_step", "order"):
        if value := getattr(problem.time, key):
            words.append(f"{key}{value:.4g}")
    for k in range(problem.positions, len(problem.axes)):
        pairs = zip(problem.species, first.species, strict=True)
        factor = max(ours.axes[k].length / theirs.axes[k].length for ours, theirs in pairs)
        if factor > 1:
            words.append(f"{problem.axes[k].name}-range{factor:.3g}")
    return "_".join(words)
