"""Warns if the grid cannot resolve the input's initial data, or a source, a force or a rate in it.

The solution need not show this. A wave that is too short, or a barrier that is too narrow, projects
to almost nothing, and the run then solves a smooth problem that was not asked for. So each function
is projected on some elements beyond the grid too. The grid *misses* the part on those elements.

That part is compared with the function's *variation* (the function minus its mean over the box),
and with its *perturbation* (the function minus its mean over the positions).

`Monitor.begin` calls `unresolved_input`, and the convergence study calls `misses`. A
`GivenFunction` is a formula with its input `key`, its `role` (see `_MAX_MISSED`), the `axes` that
it depends on, and their indices among all axes (`places`).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.approximation.projection.details import axis_lines, detail_squares
from sgdg_mpi.arrays import Floats, Integers, Mask
from sgdg_mpi.config.problem import Grid, Problem
from sgdg_mpi.diagnostics.warnings.advice import Advice, axes_at_fault, finer_levels
from sgdg_mpi.diagnostics.warnings.input_checks import Warnings
from sgdg_mpi.diagnostics.warnings.smoothing import is_smoothed
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.hints import listed
from sgdg_mpi.formulas.timeline import Timeline
from sgdg_mpi.grid import refinement
from sgdg_mpi.grid.regular import count_elements, level_sum, regular_space
from sgdg_mpi.grid.space import Space
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.given import GivenFunction
from sgdg_mpi.terms.projection import Projection

UNRESOLVED_DATA = "resolution/initial data"  # the subject of the warning on the initial data

# By a function's role: the fractions of the norms of its variation and of its perturbation that a
# grid may miss.
# A force or a rate is integrated before it acts, so its finest details count for less.
_MAX_MISSED = {
    "initial": (0.06, 0.1),
    "source": (0.1, 0.1),
    "force": (0.25, 0.25),
    "rate": (0.25, 0.25),
}
_ADVICE_MARGIN = 0.2  # the advised grid misses at most this factor times the allowed fraction
_PROBE_DEPTH = 6  # levels beyond the grid that are probed on a line along each axis, if they fit
# The most coefficients on such a line, or in a grid whose absent children are all probed.
_MAX_PROBE_COEFFICIENTS = 1 << 16


@dataclass(frozen=True)
class Miss:
    """A `function` that the grid misses too much of, along the `axes`.

    `finding` says how much, in words, and `advice` what grid the function needs.
    """

    function: GivenFunction
    axes: Sequence[str]
    finding: str
    advice: Advice

    def __str__(self) -> str:
        along = listed(self.axes)
        return f"{self.finding}, so it is poorly resolved along {along}: {self.advice}"


def unresolved_input(equations: Equations, has_data: bool) -> Warnings:
    """Yield (subject, message) for each function that the grid misses too much of.

    The initial data are checked only if `has_data`: that is, if the launch starts at t = 0.
    """
    timelines = dict(each for term in equations.all_terms for each in term.timelines)
    functions = [each for each in equations.given if has_data or each.role != "initial"]
    for miss in misses(equations.problem, functions, timelines):
        is_data = miss.function.role == "initial"
        yield UNRESOLVED_DATA if is_data else f"resolution/{miss.function.key}", str(miss)


def misses(
    problem: Problem, functions: Iterable[GivenFunction], timelines: Mapping[str, Timeline]
) -> Iterator[Miss]:
    """Yield what the grid misses. The `timelines`, by key, tell when a function is largest."""
    for function in functions:
        if not (function.role == "initial" and is_smoothed(problem)):
            for shape in _shapes(problem, function, timelines.get(function.key, Timeline())):
                yield from _judge(problem, function, shape)


def levels_to_resolve(
    problem: Problem, function: GivenFunction, fraction: float
) -> Iterator[tuple[int, int]]:
    """Yield (axis index, level) for the least levels that miss at most `fraction` of a function.

    An axis may come several times, and its highest level counts. Only some levels beyond the
    problem's grid are tried.
    """
    probe = _Probe.of(problem.grid, function)
    for shape in _shapes(problem, function, Timeline()):
        for shares in _shares(problem, function, shape, probe):
            for place, levels in zip(function.places, probe.levels.T, strict=True):
                # Entry l is the share of the squared norm on the levels above l.
                beyond = np.bincount(levels, shares)[:0:-1].cumsum()[::-1]
                yield place, int(np.count_nonzero(beyond > fraction**2))


def _shapes(problem: Problem, function: GivenFunction, timeline: Timeline) -> list[Formula]:
    """Return the function at the times that matter, as formulas of its axes."""
    shapes = [function.formula.substitute(t=0.0)]
    if function.role != "initial":
        projection = Projection(function.formula, function.axes)
        shapes = [*projection.specimens(timeline, problem.time.end)]
    return [shape for shape in shapes if shape.names]


@dataclass(frozen=True)
class _Probe:
    """The elements, along a function's own axes, on which it is projected for the check.

    They are a line along each axis, to some levels beyond the cap. If the grid is regular and
    small, they are also all its elements and their children. A line is cut into the patches of its
    own axis, and takes the other axes whole, so the probe does not grow with the whole grid.

    Attributes:
        spaces: The elements, in a space for each way of cutting the box. The arrays below have an
            entry for each element of each space in turn.
        weights: The factors with which the elements' squared norms add up to that of the function.
            They undo the overlap of the spaces.
        levels: The elements' levels, with the shape (elements, axes).
        is_held: Whether the problem's grid can hold the element.
    """

    spaces: list[Space]
    weights: Floats
    levels: Integers
    is_held: Mask

    @classmethod
    def of(cls, grid: Grid, function: GivenFunction) -> _Probe:
        """Return the probe for a function."""
        caps = np.array([grid.max_levels[k] for k in function.places])
        patches = [grid.patches[k] for k in function.places]
        most_elements = _MAX_PROBE_COEFFICIENTS // (grid.degree + 1) ** len(caps)
        # A line down to level L has 2^L elements in each patch.
        deepest = [(most_elements // count).bit_length() - 1 for count in patches]
        depths = np.maximum(caps + 1, np.minimum(caps + _PROBE_DEPTH, deepest)).tolist()
        spaces = _lines(grid.degree, depths, patches)
        most_level_sum = int(caps.sum()) if grid.adapt else level_sum(grid)
        size = math.prod(patches) * count_elements(caps.tolist(), most_level_sum)
        if not grid.adapt and size <= most_elements:
            held = regular_space(grid.degree, caps.tolist(), most_level_sum).nodes
            children = refinement.children(held, depths, patches=[1] * len(depths))
            # The lines add only what lies beyond those children.
            beyond = [np.flatnonzero((line.levels > caps + 1).any(axis=1)) for line in spaces]
            spaces = [
                line.part(some) for line, some in zip(spaces, beyond, strict=True) if len(some)
            ]
            spaces.append(Space.of(grid.degree, np.concatenate([held, children])).tiled(patches))
            weights = np.ones(sum(map(len, spaces)))
        else:
            # Every space spans the polynomials on the whole box, which are the first element.
            weights = np.ones(sum(map(len, spaces)))
            weights[0] -= len(spaces) - 1
        levels = np.concatenate([space.levels for space in spaces])
        is_held = (levels <= caps).all(axis=1) & (levels.sum(axis=1) <= most_level_sum)
        return cls(spaces, weights, levels, is_held)


def _lines(degree: int, depths: Sequence[int], patches: Sequence[int]) -> list[Space]:
    """Return a space of the lines along all axes without patches, and one for each other line."""
    is_cut = np.array(patches) > 1
    spaces = [axis_lines(degree, np.where(is_cut, 0, depths).tolist())]
    for axis in np.flatnonzero(is_cut):
        is_along = np.arange(len(patches)) == axis
        line = axis_lines(degree, np.where(is_along, depths, 0).tolist())
        spaces.append(line.tiled(np.where(is_along, patches, 1).tolist()))
    return spaces


def _shares(
    problem: Problem, function: GivenFunction, shape: Formula, probe: _Probe
) -> list[Floats]:
    """Return each element's share of the squared norm of the variation, and of the perturbation."""
    positions = sum(k < problem.positions for k in function.places)
    by_space = [detail_squares(shape, function.axes, space, positions) for space in probe.spaces]
    function_squares, *variations = np.hstack(by_space) * probe.weights
    least = function.least_variation**2 * function_squares.sum() + 1e-300
    return [squares / max(squares.sum(), least) for squares in variations]


def _judge(problem: Problem, function: GivenFunction, shape: Formula) -> Iterator[Miss]:
    """Yield a `Miss` if the grid misses too much of one `shape`: the function at one time."""
    probe = _Probe.of(problem.grid, function)
    variations = _shares(problem, function, shape, probe)
    names = ["the variation", "the perturbation"]
    for name, shares, allowed in zip(names, variations, _MAX_MISSED[function.role], strict=True):
        missed = shares * ~probe.is_held
        fraction = missed.sum() ** 0.5
        if fraction > allowed:
            more = _levels_needed(problem, function, probe, missed, _ADVICE_MARGIN * allowed)
            what = "the potential's force" if function.key == "potential" else function.key
            yield Miss(
                function,
                axes=[problem.axes[k].name for k in more],
                finding=f"the grid misses {fraction:.0%} of {name} of {what}",
                advice=finer_levels(problem, more),
            )


def _levels_needed(
    problem: Problem, function: GivenFunction, probe: _Probe, missed: Floats, enough: float
) -> dict[int, int]:
    """Return, for each axis to refine, the levels to add to miss at most the fraction `enough`.

    `missed` has the missed fraction of the squared norm in each element of the probe.
    """
    levels = probe.levels
    beyond = levels - [problem.grid.max_levels[k] for k in function.places]
    # Blame an element on the axis along which it is furthest beyond the cap. An element within all
    # caps is absent because the sum of its levels is too large: blame the axis of its top level.
    blamed = np.where((beyond > 0).any(axis=1), beyond.argmax(axis=1), levels.argmax(axis=1))
    by_axis = np.bincount(blamed, missed, len(function.places))
    more = {}
    for axis in axes_at_fault(np.sqrt(by_axis)):
        count = 1
        while missed[beyond[:, axis] > count].sum() > enough**2:
            count += 1
        more[function.places[axis]] = count
    return more
