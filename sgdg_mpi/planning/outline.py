"""A run's first grid and its time steps, which are the same on any number of ranks.

`planning.plan` and `planning.forecast` both start from an `Outline`, which is built in one process.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from sgdg_mpi.config.problem import Axis, Problem
from sgdg_mpi.grid.regular import whole_blocks
from sgdg_mpi.parallel.balancing.dealing import deal
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.runner.memory import element_bytes
from sgdg_mpi.runner.stops import Stops
from sgdg_mpi.solver import start
from sgdg_mpi.solver.adaptivity import first_space
from sgdg_mpi.solver.bound_terms import BoundTerms
from sgdg_mpi.solver.forcing_schedule import ForcingSchedule
from sgdg_mpi.solver.scheme import TimedTask, TimeStep
from sgdg_mpi.solver.selection import adapter_of, time_scheme
from sgdg_mpi.terms.equations import Equations

_MOST_OBSERVED_PATCHES = 64


def corner_of(problem: Problem, most: int) -> Problem:
    """Return the problem on the first patches of its box, up to about `most` of them.

    An axis that has several patches keeps at least two. If all fit, the result is `problem` itself.
    """
    patches = list(problem.grid.patches)
    while math.prod(patches) > most and max(patches) > 2:
        longest = patches.index(max(patches))
        patches[longest] = -(-patches[longest] // 2)  # rounded up
    if tuple(patches) == problem.grid.patches:
        return problem

    def shortened(axes: Sequence[Axis]) -> tuple[Axis, ...]:
        triples = zip(axes, patches, problem.grid.patches, strict=True)
        return tuple(
            replace(x, upper=x.lower + x.length * kept / count) if kept < count else x
            for x, kept, count in triples
        )

    return replace(
        problem,
        axes=shortened(problem.axes),
        species=tuple(replace(each, axes=shortened(each.axes)) for each in problem.species),
        grid=replace(problem.grid, patches=tuple(patches)),
    )


class Outline:
    """What is known of a run before it starts.

    Attributes:
        equations: The discretised equations.
        scheme: The time scheme.
        grid: The initial grid, on one rank.
        dealt: A cached function from a number of ranks to that grid, dealt to so many.
    """

    def __init__(self, problem: Problem, equations: Equations | None = None) -> None:
        self.problem = problem
        self.equations = equations or Equations(problem)
        self.scheme = time_scheme(problem)
        alone = Communicator()
        self.grid = start.initial_grid(problem, alone, adapter_of(self.equations))
        self.dealt = cache(partial(deal, self.grid, work_of=self.equations.work, comm=alone))
        # The steps are estimated on a corner of a large box, and with that corner's equations.
        corner = corner_of(problem, _MOST_OBSERVED_PATCHES)
        self._observed = self.equations if corner is problem else Equations(corner)
        self._observed_space = self.grid.known.space
        if corner is not problem:
            blocks = self._observed_space.block_levels
            self._observed_space = whole_blocks(problem.grid.degree, blocks).tiled(
                corner.grid.patches, chosen=np.zeros(1, dtype=np.int64)
            )

    @property
    def element_bytes(self) -> int:
        """The memory that a rank's vectors take for each of its elements."""
        return element_bytes(self.equations)

    def timed_tasks(self) -> dict[str, TimedTask]:
        """Return the scheme's tasks, whose counts hold for the latest of the `steps`."""
        return self.scheme.timed_tasks(self._observed, self._observed_space)

    def steps(self) -> Iterator[tuple[TimeStep, int]]:
        """Yield the first step and the number of steps, for each interval of the forcing schedule.

        The intervals cover the run. The self-consistent field is not known yet, so a Runge-Kutta
        step is assumed not to be limited by it. Split steps have no other limit, so their step
        controller is shown the initial state and its field, on a coarse grid.
        """
        equations = self._observed
        problem = equations.problem
        stops = Stops(problem)
        forcing = ForcingSchedule(equations.all_terms)
        controller = time_scheme(problem).controller(equations, self._observed_space)
        if problem.time.is_split:
            subdomain = Subdomain.alone(first_space(problem).tiled(problem.grid.patches))
            f = np.empty((len(problem.species), len(subdomain.part), subdomain.part.element_size))
            start.project_initial(problem, subdomain, f)
            BoundTerms(equations, subdomain, lambda _: ())  # binds what the controller measures
            equations.field.start(f)
            controller.observe(subdomain, f, now=0.0)
        now = 0.0
        last_stop = 0.0
        while now < problem.time.end:
            stop = stops.after(last_stop).time
            interval = forcing.interval(now, last_stop, stop)
            yield controller.step(now, interval, forcing), controller.count(now, interval, forcing)
            now = interval.until
            if now >= stop:
                last_stop = stop
