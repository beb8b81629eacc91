"""Counts the work in the series of the stiff terms, whose lengths depend on the step.

Diffusion and Dougherty's collisions apply their operator once for each term of a series. A dry run
cannot sum such a series, since a rank alone does not know the bounds on the spectrum. So the time
scheme's own tasks take a step of no length, in which a series has hardly any terms. One further
term is a task of its own, and is counted here for each planned step.

The counts use the cells of the whole initial grid. Dougherty's also depends on the largest drift
and temperature, which are taken to stay those of the initial state.
"""

from __future__ import annotations

from collections import Counter

from sgdg_mpi.diagnostics.wall_fluxes import diffusions_through_walls
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.solver.runge_kutta import RungeKutta
from sgdg_mpi.solver.scheme import INSTANT, TimeStep
from sgdg_mpi.solver.split.composition import KickSubstep
from sgdg_mpi.solver.split.crossings import SERIES_TOLERANCE
from sgdg_mpi.solver.step_size import WholeStep
from sgdg_mpi.solver.stiff_terms import StiffTasks
from sgdg_mpi.sweeps.exponential import series
from sgdg_mpi.terms.stiff import StepInterval


class SeriesCounter:
    """Counts the tasks of the stiff terms of one run."""

    def __init__(self, outline: Outline) -> None:
        equations = outline.equations
        scheme = outline.scheme
        tableau = scheme.tableau if isinstance(scheme, RungeKutta) else None
        terms = equations.stiff_terms if any(t.has_series for t in equations.stiff_terms) else []
        space = outline.grid.known.space
        counters = [term.task_counter(space, *outline.sample, tableau) for term in terms]
        self._stiff = StiffTasks(terms, counters)
        self._through_walls = [term for _, term in diffusions_through_walls(equations)]
        # What the scheme's own tasks include.
        if tableau:
            self._included = self._stiff.in_step(StepInterval.inset(0.0, INSTANT))
        else:
            self._included = self._in_kick(since=0.0, before=0.0, after=0.0)

    def tasks(self, step: TimeStep) -> Counter[str]:
        """Return how often `step` does each task, beyond what a step of no length does."""
        tasks: Counter[str] = Counter()
        for substep in step.substeps:
            match substep:
                case WholeStep(time, dt, interval):
                    in_step = self._stiff.in_step(StepInterval(time, dt, interval.within))
                    tasks += in_step - self._included
                case KickSubstep(before, after, time):
                    tasks += self._in_kick(time - before, before, after) - self._included
        return tasks

    def _in_kick(self, since: float, before: float, after: float) -> Counter[str]:
        """Return the tasks of a kick. Measuring what diffuses into a wall takes one more series."""
        tasks = self._stiff.in_flow(since, before, after)
        for term in self._through_walls:
            reach = term.bounds(StepInterval.inset(since, before + after)).reach
            tasks[term.series_task] += len(series(reach, SERIES_TOLERANCE)) - 1
        return tasks
