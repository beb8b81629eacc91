"""A run's first grid and its steps, which are the same on any number of ranks."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from sgdg_mpi.config.problem import Problem
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.runner.stops import Stops
from sgdg_mpi.solver import start
from sgdg_mpi.solver.adaptivity import first_space
from sgdg_mpi.solver.forcing_schedule import ForcingSchedule
from sgdg_mpi.solver.scheme import TimeStep
from sgdg_mpi.solver.selection import adapter_of, time_scheme
from sgdg_mpi.solver.stiff_terms import StiffTerms
from sgdg_mpi.terms.equations import Equations


class Outline:
    """The `equations`, the `scheme` and the initial `space` of a problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.equations = problem, Equations(problem)
        self.scheme = time_scheme(problem)
        self.space = start.initial_space(problem, Communicator(), adapter_of(self.equations))
        self.partition = cache(partial(self.equations.partition, self.space))  # given the ranks

    @property
    def element_bytes(self) -> int:
        """The memory that a rank's vectors take for each of its elements."""
        equations = self.equations
        stored = sum(term.stored_vectors for term in equations.all_terms)
        stored += equations.drivers.stored_vectors
        vectors = self.scheme.registers * len(self.problem.species) + equations.temporaries + stored
        return 8 * vectors * self.space.element_size

    def steps(self) -> Iterator[tuple[TimeStep, int]]:
        """For each stretch of time, its first step and its number of steps.

        The self-consistent field is not known yet, and is taken never to limit them. Split steps
        have no other limit, so they take the initial state on a coarse grid.
        """
        problem, equations = self.problem, self.equations
        stops, forcing = Stops(problem), ForcingSchedule(equations.all_terms)
        rule = time_scheme(problem).rule(equations, self.space)
        if equations.total_force:
            subdomain = Subdomain.alone(first_space(problem))
            f = np.empty((len(problem.species), len(subdomain.part), subdomain.part.element_size))
            start.project_initial(problem, subdomain, f)
            equations.field.bind(subdomain, 1)
            equations.field.start(f)
            equations.total_force.bind(subdomain)
            StiffTerms(equations, subdomain)
            rule.observe(subdomain, f, 0.0)
        now = since = 0.0
        while now < problem.time.end:
            stop = stops.after(since).time
            stretch = forcing.stretch(now, since, stop)
            yield rule.step(now, stretch, forcing), rule.count(now, stretch, forcing)
            now = stretch.until
            since = stop if now >= stop else since
