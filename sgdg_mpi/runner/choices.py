"""Chooses the grid and the time scheme that an input leaves out, from the problem and the machine.

The reader gives such keys provisional values, and lists them in `Problem.left_out`. `Job` calls
`settled_equations`, whose problem has the final values, and reports them with `describe`.

The grid is adaptive, so its tolerance decides the accuracy. Its finest levels only bound the cost
of jumps and of endless filaments, and the run warns if they stop it from resolving something. No
choice depends on `time.end`, so a run that is continued equals one that was long from the start.
`docs/method/defaults.md` gives the reasons for the numbers.
"""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.left_out import BUDGET, DEGREE, LEVEL, SCHEME, TOLERANCE, runge_kutta_for
from sgdg_mpi.config.problem import Grid, Problem, ranges_of
from sgdg_mpi.diagnostics.warnings.plasma import Plasma
from sgdg_mpi.diagnostics.warnings.unresolved_input import levels_to_resolve
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.hints import listed
from sgdg_mpi.formulas.sampling import finite, sample
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.models.definitions import Term
from sgdg_mpi.parallel.mpi.agreement import agreed
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.runner.memory import affordable_coefficients
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.given import given_functions
from sgdg_mpi.terms.observed.moments import LocalStates

# By the number of axes:
_TOLERANCES = {1: 1e-4, 2: 1e-4, 3: 1e-4, 4: 1e-3, 5: 1e-3, 6: 1e-3}
_LEVELS = {1: 9, 2: 8, 3: 7, 4: 6, 5: 5, 6: 5}  # the least that any axis may reach

# Where particles are absorbed or emitted, f jumps, and a tight tolerance only traces the jump.
_TOLERANCE_AT_WALLS = 1e-3
_GIVEN_MISSED = 0.05  # the level before the finest misses at most this fraction of a given function
_DEBYE_LENGTHS_PER_CELL = 1.0
_MOST_LEVELS_FOR_DEBYE = 3  # above `_LEVELS`; in a cold plasma the Debye length says little
_LEAST_LEVEL_IN_A_PATCH = 3
_MASS_RATIOS = 100, 1000  # from each of these on, the velocities get one more level
# Split steps overstate viscosity above about this many collisions in the problem's shortest time.
_MOST_COLLISIONS = 50.0
_RATE_SAMPLES = 2048


def settled_equations(
    problem: Problem,
    comm: Communicator,
    extra_terms: Sequence[Term] = (),
    memory: int | None = None,
    resumed: Problem | None = None,
    origin: Problem | None = None,
) -> Equations:
    """Return the equations of a problem, with final values for the keys that it leaves out.

    The call is collective.

    Args:
        memory: The bytes that each rank may use. The default divides the machine among `comm`.
        resumed: The problem of the snapshot that the run resumes from. Its grid is kept.
        origin: The problem of the snapshot that a new run starts from. No axis gets fewer cells.
    """
    if not problem.left_out:
        return Equations(problem, extra_terms, comm)
    budget = None
    if BUDGET in problem.left_out:
        budget = affordable_coefficients(problem, comm, memory)

    def choose(may_split: bool) -> Problem:
        plasma = _initial_plasma(problem)
        chosen = _with_scheme(problem, may_split and not _is_near_fluid(problem, plasma))
        grid = _chosen_grid(chosen, extra_terms, plasma, origin)
        if resumed and len(resumed.axes) == len(problem.axes):
            grid = _kept_grid(problem, resumed.grid)
        if budget and grid.adapt:
            grid = replace(grid, adapt=replace(grid.adapt, max_coefficients=budget))
        return with_grid(chosen, grid)

    settled = agreed(comm, lambda: choose(may_split=True), held=problem.functions)
    try:
        return Equations(settled, extra_terms, comm)
    except InputError:
        if not (SCHEME in problem.left_out and settled.time.is_split) or problem.time.order:
            raise
    # Split steps refuse some terms of scripts and of added models. Any other error comes again.
    settled = agreed(comm, lambda: choose(may_split=False), held=problem.functions)
    return Equations(settled, extra_terms, comm)


def _coarsest_state(problem: Problem) -> tuple[Subdomain, Floats]:
    """Return a grid of one element, which holds the moments up to v^2, and the first state."""
    space = regular_space(2, [0] * len(problem.axes), 0)
    f = np.array([project(s.initial.substitute(t=0.0), s.axes, space) for s in problem.species])
    return Subdomain.alone(space), f


def _initial_plasma(problem: Problem) -> Plasma | None:
    """Return the scales of the initial plasma, or None if it has no field or no particles yet."""
    if not (problem.field_kind.exists and problem.velocities):
        return None
    subdomain, f = _coarsest_state(problem)
    if not np.isfinite(f).all():
        return None
    plasma = Plasma.of(problem, subdomain, f, time=0.0)
    return plasma if plasma.frequency else None


def _is_near_fluid(problem: Problem, plasma: Plasma | None) -> bool:
    """Whether some species collides many times in a plasma period, and while it crosses the box."""
    positions = problem.axes[: problem.positions]
    points = sample(ranges_of(positions), _RATE_SAMPLES)
    for species in problem.species:
        velocities = species.axes[problem.positions :]
        for collisions in problem.collisions_of(species):
            crossings = (v.reach / x.length for x, v in zip(positions, velocities, strict=False))
            frequency = max(*crossings, plasma.frequency if plasma else 0.0)
            rate = _at_mean_moments(problem, problem.resolve(collisions.rate, species))
            if finite(rate, **points).max() > _MOST_COLLISIONS * frequency:
                return True
    return False


def _at_mean_moments(problem: Problem, formula: Formula) -> Formula:
    """Return a resolved formula for the moments of the whole initial box, and for no fluxes."""
    if not (observed := problem.observed(formula)):
        return formula
    subdomain, f = _coarsest_state(problem)
    values = {}
    for name, observable in observed.items():
        s = observable.species or 0
        species = problem.species[s]
        velocities = species.axes[problem.positions :]
        (weights,) = LocalStates(velocities, subdomain.space).weights
        density, *fluxes, squares = (weights @ f[s, 0, : weights.shape[1]]).tolist()
        drifts = np.array(fluxes) / (density or 1)
        temperature = species.mass * (squares / (density or 1) - drifts @ drifts) / len(drifts)
        means = {"density": density, "drift": drifts[observable.axis], "temperature": temperature}
        values[name] = float(means.get(observable.kind, 0.0))
    return formula.substitute(**values)


def _with_scheme(problem: Problem, may_split: bool) -> Problem:
    """Return the problem, with Runge-Kutta for a provisional `split` unless it `may_split`."""
    time = problem.time
    if may_split or time.order or SCHEME not in problem.left_out:
        return problem
    scheme: Any = runge_kutta_for(problem.grid.degree, has_cfl=bool(time.cfl))
    resolved = {**problem.resolved, "time": problem.resolved["time"] | {"scheme": scheme}}
    return replace(problem, time=replace(time, scheme=scheme), resolved=resolved)


def _chosen_grid(
    problem: Problem, extra_terms: Sequence[Term], plasma: Plasma | None, origin: Problem | None
) -> Grid:
    """Return the problem's grid, with the tolerance and the levels chosen if they are left out."""
    grid = problem.grid
    if grid.adapt and TOLERANCE in problem.left_out:
        tolerance = _TOLERANCES[len(problem.axes)]
        if _has_open_walls(problem):
            tolerance = max(tolerance, _TOLERANCE_AT_WALLS)
        grid = replace(grid, adapt=replace(grid.adapt, tolerance=tolerance))
    if LEVEL not in problem.left_out:
        return grid
    levels = _levels_of_dynamics(problem, plasma)
    if origin:
        for k, cells in enumerate(origin.grid.cells[: len(levels)]):
            levels[k] = max(levels[k], _level_for(cells, grid.patches[k]))
    trial = replace(problem, grid=replace(grid, level=max(levels), max_levels=tuple(levels)))
    for function in given_functions(problem, extra_terms):
        for k, level in levels_to_resolve(trial, function, _GIVEN_MISSED):
            levels[k] = max(levels[k], level + 1)
    written = problem.resolved["grid"].get("max_level", {})
    levels = [written.get(a.name, min(n, 20)) for a, n in zip(problem.axes, levels, strict=True)]
    return replace(grid, level=max(levels), max_levels=tuple(levels))


def _levels_of_dynamics(problem: Problem, plasma: Plasma | None) -> list[int]:
    """Return the finest level along each axis, for the structure that the solution may develop."""
    level = _LEVELS[len(problem.axes)]
    if problem.velocities and not problem.time.is_split:
        level -= 1  # each level halves a Runge-Kutta step
    levels = []
    for axis, patches in zip(problem.axes[: problem.positions], problem.grid.patches, strict=False):
        cells = 2.0**level
        if plasma and problem.time.is_split:
            for_debye = axis.length / (_DEBYE_LENGTHS_PER_CELL * plasma.debye_length + 1e-300)
            cells = min(max(cells, for_debye), cells * patches * 2**_MOST_LEVELS_FOR_DEBYE)
        levels.append(max(_level_for(cells, patches), _LEAST_LEVEL_IN_A_PATCH))
    if plasma and not _has_open_walls(problem):
        # Each level doubles the time until the light species' filaments recur in a heavy one's
        # wave.
        masses = [species.mass for species in problem.species]
        level += sum(max(masses) / min(masses) >= ratio for ratio in _MASS_RATIOS)
    return levels + [level] * problem.velocities


def _level_for(cells: float, patches: int) -> int:
    """Return the least level at which an axis with these patches has so many cells."""
    return max(math.ceil(math.log2(cells / patches) - 1e-6), 0)


def _has_open_walls(problem: Problem) -> bool:
    """Whether particles leave or enter through a wall."""
    ends = {end for axis in problem.axes[: problem.positions] for end in axis.ends}
    return bool(problem.velocities and ends - {"periodic", "reflecting"})


def _kept_grid(problem: Problem, stored: Grid) -> Grid:
    """Return the problem's grid, with a snapshot's settings in place of those that are left out."""
    grid = problem.grid
    if DEGREE in problem.left_out:
        grid = replace(grid, degree=stored.degree)
    if LEVEL in problem.left_out:
        written = problem.resolved["grid"].get("max_level", {})
        pairs = zip(problem.axes, stored.max_levels, strict=True)
        levels = tuple(written.get(axis.name, level) for axis, level in pairs)
        grid = replace(grid, level=max(stored.level, *levels), max_levels=levels)
    if TOLERANCE in problem.left_out and grid.adapt and stored.adapt:
        grid = replace(grid, adapt=replace(grid.adapt, tolerance=stored.adapt.tolerance))
    return grid


def with_grid(problem: Problem, grid: Grid) -> Problem:
    """Return the problem on another grid with the same patches, in its resolved input too."""
    section = dict(problem.resolved["grid"], degree=grid.degree, level=grid.level)
    caps = zip(problem.axes, grid.max_levels, strict=True)
    section["max_level"] = {axis.name: cap for axis, cap in caps if cap < grid.level}
    if grid.adapt:
        section["adapt"] = {key: value for key, value in vars(grid.adapt).items() if value}
    section = {key: value for key, value in section.items() if value != {}}
    return replace(problem, grid=grid, resolved={**problem.resolved, "grid": section})


def as_settings(problem: Problem) -> list[str]:
    """Return the `--set` options that give any input the grid and the scheme of this problem."""
    return [f"grid={json.dumps(problem.resolved['grid'])}", f"time.scheme={problem.time.scheme}"]


def describe(problem: Problem) -> list[str]:
    """Return the opening line that says which settings were chosen, if any were."""
    if not problem.left_out:
        return []
    grid = problem.grid
    phrases = [f"{'adaptive' if grid.adapt else grid.kind} grid of degree {grid.degree}"]
    if grid.adapt:
        caps = zip(problem.axes, grid.max_levels, strict=True)
        phrases[0] += f" and tolerance {grid.adapt.tolerance:g}"
        phrases.append(f"up to level {listed(f'{cap} along {axis.name}' for axis, cap in caps)}")
    else:
        phrases.append(f"level {grid.level}")
    if grid.patch_count > 1:
        phrases[-1] += f" in each of {grid.patch_count} patches"
    if grid.adapt and grid.adapt.max_coefficients:
        phrases.append(f"at most {grid.adapt.max_coefficients:,} coefficients")
    return [f"settings: {', '.join(phrases)}, scheme {problem.time.scheme}"]
