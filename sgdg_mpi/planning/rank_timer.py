"""One rank of a run, set up alone and timed on the real kernels, for the forecast of a run's time.

The rank gets its real elements and operators, but its communicator only records the MPI operations.
Each task gives a `Timing`: those operations, and the working times between them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from time import process_time

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.diagnostics.resolution import Resolution
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.mpi.dry_run import DryRunCommunicator, Timing
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.forcing_schedule import ForcingSchedule
from sgdg_mpi.solver.scheme import INSTANT
from sgdg_mpi.solver.selection import time_scheme
from sgdg_mpi.terms.equations import Equations

# A task is a named piece of work that a run repeats. Every time scheme has these two.
CHOICE = "choice of step"
CHECK = "look for warnings"

_BURST = 0.004  # seconds for which a task is repeated, so that the cache is as warm as in a run


class RankTimer:
    """Times the named tasks on one rank of a grid, with a `DryRunCommunicator`.

    The state is a constant. Only the time of a local Maxwellian depends on the values, by its
    temperature, which is therefore taken from the `sample`. So are the moments that formulas use.

    Args:
        timed_tasks: The names of the tasks: `CHOICE`, `CHECK`, any of the time scheme's own
            `timed_tasks`, such as "kick", or a task of a stiff term's series.
        listed_ranks: The ranks whose messages the exchanges' patterns must list.
        sample: The `Outline.sample`. Without it `bgk` and `dougherty` take too long, and may make
            other exchanges.

    Attributes:
        timings: The quickest timing so far of each task, by name.
    """

    def __init__(
        self,
        problem: Problem,
        grid: Atlas,
        rank: int,
        timed_tasks: Iterable[str],
        listed_ranks: range | None = None,
        sample: tuple[Subdomain, Floats] | None = None,
    ) -> None:
        self.rank = rank
        self._comm = DryRunCommunicator(rank, grid.teams.ranks, listed_ranks)
        equations = Equations(problem, comm=self._comm)
        scheme = time_scheme(problem)
        subdomain = Subdomain(grid, self._comm)
        stepper = scheme.stepper(equations, subdomain)
        resolution = Resolution(problem, subdomain)
        controller = scheme.controller(equations, subdomain.space)
        forcing = ForcingSchedule(equations.all_terms)
        f = stepper.f
        interval = forcing.interval(now=0.0, since=0.0, until=problem.time.end or INSTANT)
        f[:] = 1e-3
        if sample and equations.feedback:
            equations.feedback.moments.imitate(*sample)
        equations.field.start(f)
        stepper.restart()

        def choose() -> None:
            controller.observe(subdomain, f, now=0.0)
            controller.step(now=0.0, interval=interval, forcing=forcing)

        common: dict[str, Callable[[], object]] = {CHOICE: choose}
        common[CHECK] = lambda: resolution.signals(f, equations.field.on_own_elements())
        for term in equations.stiff_terms:
            common |= term.dry_run_tasks(f)
            if sample:
                term.imitate(*sample)
        self._timed_tasks: dict[str, Callable[[], object]] = {
            name: common.get(name, partial(stepper.dry_run_task, name)) for name in timed_tasks
        }
        self.timings: dict[str, Timing] = {}
        for work in self._timed_tasks.values():  # a first call may compile, or set up an exchange
            work()

    def measure(self) -> None:
        """Repeat each task for a short burst, and keep its quickest timing."""
        for name, work in self._timed_tasks.items():
            until = process_time() + _BURST
            while name not in self.timings or process_time() < until:
                timing = self._comm.time(work)
                best = self.timings.get(name, timing)
                self.timings[name] = timing if timing.seconds.sum() < best.seconds.sum() else best
