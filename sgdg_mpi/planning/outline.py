"""A run's first grid and its time steps, which are the same on any number of ranks.

`planning.plan` and `planning.forecast` both start from an `Outline`, which is built in one process.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from sgdg_mpi.config.problem import Problem
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.runner.memory import element_bytes
from sgdg_mpi.runner.stops import Stops
from sgdg_mpi.solver import start
from sgdg_mpi.solver.adaptivity import first_space
from sgdg_mpi.solver.bound_terms import BoundTerms
from sgdg_mpi.solver.forcing_schedule import ForcingSchedule
from sgdg_mpi.solver.scheme import TimeStep
from sgdg_mpi.solver.selection import adapter_of, time_scheme
from sgdg_mpi.terms.equations import Equations


class Outline:
    """What is known of a run before it starts.

    Attributes:
        equations: The discretised equations.
        scheme: The time scheme.
        space: The initial space.
        partition: A cached function from a number of ranks to the partition of `space`.
    """

    def __init__(self, problem: Problem, equations: Equations | None = None) -> None:
        self.problem = problem
        self.equations = equations or Equations(problem)
        self.scheme = time_scheme(problem)
        self.space = start.initial_space(problem, Communicator(), adapter_of(self.equations))
        self.partition = cache(partial(self.equations.partition, self.space))

    @property
    def element_bytes(self) -> int:
        """The memory that a rank's vectors take for each of its elements."""
        return element_bytes(self.equations)

    def steps(self) -> Iterator[tuple[TimeStep, int]]:
        """Yield the first step and the number of steps, for each interval of the forcing schedule.

        The intervals cover the run. The self-consistent field is not known yet, so a Runge-Kutta
        step is assumed not to be limited by it. Split steps have no other limit, so their step
        controller is shown the initial state and its field, on a coarse grid.
        """
        problem = self.problem
        equations = self.equations
        stops = Stops(problem)
        forcing = ForcingSchedule(equations.all_terms)
        controller = time_scheme(problem).controller(equations, self.space)
        if problem.time.is_split:
            subdomain = Subdomain.alone(first_space(problem))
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
