"""The time loop: steps from stop to stop, and checks for signals and blow-up every few steps.

A *stop* is a time on which a step must end, such as an output time (see `stops`), and the run goes
on from there. Ending the run early is a separate matter, which the `Stopper` decides.

`Job` makes one `Loop` for each launch, after the output files are begun. Each pass of the loop asks
whether to end early, takes a few steps, tests the norm, and writes the output if it reached a stop.
"""

from __future__ import annotations

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from sgdg_mpi.diagnostics.warnings.blow_up import GrowthWatch
from sgdg_mpi.output.summary import Costs, Outcome, Status
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.runner.listener import Listener
from sgdg_mpi.runner.recorder import Recorder
from sgdg_mpi.runner.stopping import Stopper
from sgdg_mpi.runner.stops import Stop, Stops
from sgdg_mpi.solver.solver import Solver


@dataclass
class Loop:
    """Advances a solver from its present time to the end, a request to stop, or a blow-up.

    Attributes:
        recorder: Writes rows, records and snapshots. Its `tell` passes on the solver's warnings.
        watch: Detects a blow-up from the growth of the solution's L2 norm.
        listener: Receives the progress.
        costs: This rank's timings and counts, which the loop adds to.
    """

    solver: Solver
    comm: Communicator
    stops: Stops
    recorder: Recorder
    stopper: Stopper
    watch: GrowthWatch
    listener: Listener
    costs: Costs

    def run(self) -> Outcome:
        """Step until the run ends, and return how it ended. Collective."""
        solver = self.solver
        stops = self.stops
        recorder = self.recorder
        since = stops.up_to(solver.time)
        until = stops.after(solver.time)
        step_seconds = 0.0
        while solver.time < stops.end and since.time < stops.end:
            self.listener.progress(solver.time, stops.end, solver.step, solver.dofs)
            reason = self.stopper.poll(step_seconds, recorder.closing_seconds, recorder.stop_wanted)
            if reason:
                recorder.row()
                recorder.snapshot()
                self._check_last_state()
                return self._outcome("stopped", reason)
            with np.errstate(all="ignore"):  # a blow-up gets one message, not one per array
                step_seconds = self._advance(since.time, until.time)
                fault = self.comm.broadcast(self.watch.fault(solver.time, solver.norm()))
            recorder.tell()
            if fault:
                return self._outcome(
                    "failed",
                    f"the solution blew up by t = {solver.time:g} (step {solver.step}): {fault} "
                    f"The last good snapshot is {recorder.latest}",
                )
            if solver.time >= until.time:
                self._arrive(until)
                since = until
                until = stops.after(since.time)
        self._check_last_state()
        return self._outcome("finished", reason=None, error=solver.l2_error())

    def _check_last_state(self) -> None:
        """Give the warnings that the launch's final state calls for."""
        self.solver.check_last_state()
        self.recorder.tell()

    def _advance(self, since: float, until: float) -> float:
        """Take `stopper.stride` steps, or fewer to land on `until`, and add up their costs.

        `since` and `until` are the stops on either side. Returns the mean seconds per step.
        """
        solver = self.solver
        costs = self.costs
        communication_before = self.comm.seconds
        regridding_before = solver.regrid_seconds
        sent_before = solver.values_sent
        work_before = solver.dof_stages
        start = perf_counter()
        steps = 0
        while steps < self.stopper.stride and solver.time < until:
            solver.advance(since, until)
            steps += 1
        seconds = perf_counter() - start
        costs.steps += steps
        costs.dof_stages += solver.dof_stages - work_before
        costs.stepping += seconds
        costs.communication += self.comm.seconds - communication_before
        costs.regridding += solver.regrid_seconds - regridding_before
        costs.values_sent += solver.values_sent - sent_before
        return seconds / steps

    def _arrive(self, stop: Stop) -> None:
        """Do what is due at a stop."""
        if stop.mirror:  # first, so that a run resumed from this instant has nothing left to do
            self.solver.mirror()
        if stop.diagnostics:
            self.recorder.row()
        if stop.fields:
            self.recorder.record()
        if stop.snapshot:
            self.recorder.snapshot()

    def _outcome(self, status: Status, reason: str | None, error: float | None = None) -> Outcome:
        return Outcome(status, reason, self.solver.time, self.solver.step, self.solver.dofs, error)
