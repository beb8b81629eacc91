"""Warnings of formulas that are valid, but seldom what was meant or too hard to treat reliably.

`Monitor.begin` calls `input_warnings` on rank 0 at the start of a launch. Each warning is a
(subject, message) pair, and only the first on a subject is reported. A *key* is the name of a
formula in the input, such as "potential".
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from sgdg_mpi.approximation.projection.accuracy import projection_error
from sgdg_mpi.config.problem import Axis, Problem, ranges_of
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import finite, sample
from sgdg_mpi.terms.equations import Equations

Warnings = Iterator[tuple[str, str]]  # (subject, message), where a subject is "topic/detail"

_MAX_PROJECTION_ERROR = 1e-6  # the run warns of a projection with a larger relative error
_LINES = 128  # the number of lines along which a jump is looked for
# A formula's values at the two ends of a periodic axis (its *seam*) may differ by this fraction of
# its max - min along that axis.
_MAX_SEAM_JUMP = 0.02


def input_warnings(equations: Equations) -> Warnings:
    """Yield all the warnings that can be given without the solution."""
    yield from _inaccuracies(equations)
    yield from _discontinuities(equations.problem)
    yield from _seams(equations.problem)
    yield from _corners(equations.problem)
    for term in equations.all_terms:
        yield from ((f"flux/{message}", message) for message in term.warnings)
        for key, timeline in term.timelines:
            if timeline.unresolved is not None:
                yield (
                    f"formula/{key} in time",
                    f"{key} changes too quickly to be followed for certain from t = "
                    f"{timeline.unresolved:.6g} on: smooth it, or cap the step with time.max_step",
                )


def input_notes(equations: Equations) -> list[str]:
    """Return notes on how finely each Python function of t was sampled."""
    timelines = [each for term in equations.all_terms for each in term.timelines]
    gaps = {key: timeline.spacing for key, timeline in timelines if timeline.spacing}
    return [
        f"{key} is a Python function, sampled every {gap:.3g} in t: anything briefer may be "
        "stepped over, unless time.max_step is shorter still"
        for key, gap in gaps.items()
    ]


def _initial_data(problem: Problem) -> Iterator[tuple[str, Formula, Sequence[Axis]]]:
    """Yield (key, formula, axes) for each formula of the first state."""
    for species in problem.species:
        yield problem.key_of(species, "initial"), species.initial, species.axes
    positions = problem.axes[: problem.positions]
    yield from ((f"initial_field.{c}", f, positions) for c, f in problem.initial_field.items())
    if problem.background is not None:
        yield "background", problem.background, positions


def _inaccuracies(equations: Equations) -> Warnings:
    """Warn of each formula that the quadrature of the projection integrates poorly."""
    problem = equations.problem
    formulas = [each for term in equations.all_terms for each in term.projected()]
    formulas += _initial_data(problem)
    if problem.exact is not None:
        exact = problem.exact.substitute(t=problem.time.end)
        formulas.append(("exact", exact, problem.species[0].axes))
    errors: dict[str, float] = {}
    patches = {axis.name: n for axis, n in zip(problem.axes, problem.grid.patches, strict=True)}
    for key, formula, axes in formulas:
        error = projection_error(formula, axes, problem.grid.degree, patches)
        errors[key] = max(errors.get(key, 0), error)
    for key, error in errors.items():
        if error > _MAX_PROJECTION_ERROR:
            yield (
                f"projection/{key}",
                f"{key} is integrated with an error of up to {error:.1e} in its mass or energy, "
                "whatever the level, which may set off other warnings: smooth or widen its "
                "sharpest features, narrow the box, or write it as a sum of products",
            )


def _discontinuities(problem: Problem) -> Warnings:
    """Warn of a velocity that differs at the ends of a periodic axis, or a potential that jumps."""
    ranges = ranges_of(problem.axes) | {"t": (0, problem.time.end)}
    points = {name: values[:, None] for name, values in sample(ranges, _LINES).items()}
    for axis in problem.axes[: problem.positions]:
        line = points | {axis.name: np.linspace(axis.lower, axis.upper, 2049)}
        velocity = problem.velocity.get(axis.name)
        if axis.periodic and velocity is not None and axis.name in velocity.names:
            values = finite(velocity, **line)
            if abs(values[..., 0] - values[..., -1]).max() > 1e-3 * abs(values).max():
                yield (
                    f"formula/periodic {axis.name}",
                    f"velocity.{axis.name} differs at the two ends of a periodic axis: "
                    f"if that is not meant, set domain.{axis.name}.boundary",
                )
        if problem.potential is not None and axis.name in problem.potential.names:
            values = finite(problem.potential, **line)
            gradient = differentiate(problem.potential, axis.name, axis.length)
            slope = abs(finite(gradient, **line)).max()
            if abs(np.diff(values)).max() > 1e-3 * np.ptp(values) + slope * axis.length / 512:
                yield "formula/jump", "the potential has a jump, which exerts no force: smooth it"


def _seams(problem: Problem) -> Warnings:
    """Warn of Vlasov data that jump at the ends of a periodic position.

    The usual cause is a wave that does not fit the box.
    """
    if not problem.velocities:
        return
    for key, formula, axes in _initial_data(problem):
        points = {name: x[:, None] for name, x in sample(ranges_of(axes), _LINES).items()}
        for axis in axes[: problem.positions]:
            if not (axis.periodic and axis.name in formula.names):
                continue
            along = axis.lower + axis.length * np.linspace(1e-9, 1 - 1e-9, 257)
            values = np.atleast_2d(finite(formula, **points | {axis.name: along}))
            jump = abs(values[:, 0] - values[:, -1]).max()
            swing = np.ptp(values, axis=1).max()
            if jump > _MAX_SEAM_JUMP * swing + 1e-13 * abs(values).max():
                yield (
                    f"formula/seam {key}",
                    f"{key} jumps at the ends of the periodic axis {axis.name}, by "
                    f"{jump / swing:.0%} of its swing: if that is not meant, give the box a whole "
                    "number of wavelengths",
                )


def _corners(problem: Problem) -> Warnings:
    """Warn of two walls that meet at a corner with different potentials."""
    times = np.linspace(0, problem.time.end, _LINES)
    given = {wall: e for wall, e in problem.electrodes.items() if e.kind == "potential"}
    for (wall_a, a), (wall_b, b) in combinations(given.items(), 2):
        one, other = (finite(each.value, t=times) for each in (a, b))
        # A wall is (axis, side), so two walls meet if their axes differ.
        if wall_a[0] != wall_b[0] and not np.allclose(one, other, rtol=1e-9, atol=0):
            yield (
                "formula/corner",
                f"{a.key} and {b.key} differ where their walls meet, so the field is infinite "
                "there, and its peak and its energy grow with the level",
            )
