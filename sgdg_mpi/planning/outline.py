"""A run's first grid and its time steps, which are the same on any number of ranks.

`planning.plan` and `planning.forecast` both start from an `Outline`, which is built in one process.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from sgdg_mpi.arrays import Floats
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
from sgdg_mpi.solver.forcing_schedule import ForcingSchedule, TimeInterval
from sgdg_mpi.solver.scheme import StepController, TimedTask, TimeStep
from sgdg_mpi.solver.selection import adapter_of, time_scheme
from sgdg_mpi.terms.diffusion.term import DiffusionTerm
from sgdg_mpi.terms.equations import Equations

_MOST_OBSERVED_PATCHES = 64
# With stiff terms, one step stands for those that follow it within this fraction of the time since
# the start or the last breakpoint.
_ALIKE_FRACTION = 0.05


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

    Args:
        solves_field: Whether to solve for the initial field, which may shorten a Runge-Kutta step.
            That takes compiled kernels. Split steps and formulas of the solution always need the
            state, and ignore this.

    Attributes:
        equations: The discretised equations.
        scheme: The time scheme.
        grid: The initial grid, on one rank.
        dealt: A cached function from a number of ranks to that grid, dealt to so many.
    """

    def __init__(
        self, problem: Problem, equations: Equations | None = None, solves_field: bool = False
    ) -> None:
        self.problem = problem
        self.equations = equations or Equations(problem)
        self._solves_field = problem.time.is_split or bool(self.equations.feedback)
        self._solves_field |= solves_field and problem.field_kind.exists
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

    @cached_property
    def sample(self) -> tuple[Subdomain, Floats]:
        """A coarse grid on one rank, of the box or of its corner, and the initial state there."""
        problem = self._observed.problem
        subdomain = Subdomain.alone(first_space(problem).tiled(problem.grid.patches))
        f = np.empty((len(problem.species), len(subdomain.part), subdomain.part.element_size))
        start.project_initial(problem, subdomain, f)
        return subdomain, f

    def steps(self) -> Iterator[tuple[TimeStep, int]]:
        """Yield some of the run's steps, each with the number of steps that it stands for.

        These are the first step of each interval of the forcing schedule. Stiff terms begin with
        short steps and do more work in longer ones, so with them later steps are yielded too.
        """
        equations = self._observed
        problem = equations.problem
        stops = Stops(problem)
        forcing = ForcingSchedule(equations.all_terms)
        controller = self._controller()
        now = 0.0
        last_stop = 0.0
        while now < problem.time.end:
            stop = stops.after(last_stop).time
            interval = forcing.interval(now, last_stop, stop)
            first = controller.step(now, interval, forcing)
            at_start = copy(controller)  # since counting takes the controller to the interval's end
            count = controller.count(now, interval, forcing)
            if equations.stiff_terms:
                yield from _typical_steps(at_start, now, count, interval, forcing)
            else:
                yield first, count
            now = interval.until
            if now >= stop:
                last_stop = stop

    def _controller(self) -> StepController:
        """Return a new step controller, which has seen as much of the `sample` as it needs.

        Diffusion limits the step by the rate at which it changes the initial state.
        """
        equations = self._observed
        problem = equations.problem
        controller = time_scheme(problem).controller(equations, self._observed_space)
        if self._solves_field:
            subdomain, f = self.sample
            BoundTerms(equations, subdomain, lambda _: ())  # binds what the controller measures
            for term in equations.stiff_terms:
                term.set_cells(self._observed_space)
            equations.field.start(f)
            if not problem.time.is_split:  # the peaks of the force set the speeds in velocity
                for coupling in equations.couplings:
                    coupling.refresh(f, register=0)
            controller.observe(subdomain, f, now=0.0)
            return controller
        for term in equations.stiff_terms:
            if isinstance(term, DiffusionTerm) and term.needs_stages:
                subdomain, f = self.sample
                term.integrator(subdomain, tableau=None)
                term.set_cells(self._observed_space)
                term.observe(f, now=0.0)
        return controller


def _typical_steps(
    controller: StepController, now: float, count: int, interval: TimeInterval,
    forcing: ForcingSchedule,
) -> Iterator[tuple[TimeStep, int]]:  # fmt: skip
    """Yield steps that stand for the `count` steps from `now` to the end of `interval`."""
    while count:
        step = controller.step(now, interval, forcing)
        dt = step.end - now
        alike = max(int(_ALIKE_FRACTION * forcing.since_breakpoint(now) / dt), 1)
        now = step.end + (alike - 1) * dt
        if alike > count or now >= interval.until:
            alike = count
        yield step, alike
        count -= alike
