"""One rank of a run, set up alone and timed on the real kernels."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from time import process_time

from sgdg_mpi.config.problem import Problem
from sgdg_mpi.diagnostics.resolution import Resolution
from sgdg_mpi.parallel.mpi.dry_run import DryRunCommunicator, Timing
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.forcing_schedule import ForcingSchedule
from sgdg_mpi.solver.scheme import INSTANT
from sgdg_mpi.solver.selection import time_scheme
from sgdg_mpi.terms.equations import Equations

CHOICE, LOOK = "choice of step", "look for warnings"  # the chores that every scheme has

_BURST = 0.004  # seconds for which a chore is repeated, so that it finds the cache as in a run


class RankTimer:
    """The rank `rank` of a partition. `takes` has the quickest timing so far of each chore.

    Its state is a constant, since no kernel's time depends on the values.
    """

    def __init__(
        self, problem: Problem, partition: Partition, rank: int, timed_tasks: Iterable[str]
    ) -> None:
        self.rank, self._comm = rank, DryRunCommunicator(rank, partition.ranks)
        equations, scheme = Equations(problem, comm=self._comm), time_scheme(problem)
        subdomain = Subdomain(partition, self._comm)
        stepper, resolution = scheme.stepper(equations, subdomain), Resolution(problem, subdomain)
        rule, forcing = (
            scheme.rule(equations, partition.space),
            ForcingSchedule(equations.all_terms),
        )
        f, stretch = stepper.f, forcing.stretch(0.0, 0.0, problem.time.end or INSTANT)
        f[:] = 1e-3
        equations.field.start(f)
        stepper.restart()

        def choose() -> None:
            rule.observe(subdomain, f, 0.0)
            rule.step(0.0, stretch, forcing)

        common: dict[str, Callable[[], object]] = {CHOICE: choose}
        common[LOOK] = lambda: resolution.signals(f, equations.field.on_own_elements())
        self._timed_tasks: dict[str, Callable[[], object]] = {
            name: common.get(name, partial(stepper.dry_run_task, name)) for name in timed_tasks
        }
        self.takes: dict[str, Timing] = {}
        for work in self._timed_tasks.values():  # a first call may compile, or set up an exchange
            work()

    def play(self) -> None:
        """Time each chore for a moment."""
        for name, work in self._timed_tasks.items():
            until = process_time() + _BURST
            while name not in self.takes or process_time() < until:
                take = self._comm.time(work)
                best = self.takes.get(name, take)
                self.takes[name] = take if take.seconds.sum() < best.seconds.sum() else best
