"""One launch of a run: first the checks, which write nothing, then the time loop and the summary.

The command line, `sgdg_mpi.run` and a convergence study each make a `Job` from a `Problem`.
`Job.run` fills the output directory, and returns the content of summary.json. In order, it:

1. makes sure that all ranks have the same problem, chooses any settings that the input leaves out,
   discretises the problem, and checks the grid's size;
2. finds the snapshot to begin from, if any, builds the `Solver`, and checks the disk;
3. locks the directory, and removes or sets aside the results that this launch replaces;
4. runs the `Loop`, and writes the summary.

A *launch* is one execution of the program, so a run that is resumed has several. The `origin` of a
launch is the snapshot that it resumes from, or `None`. `origin.number` is the number in that
snapshot's file name, or `None` if the snapshot belongs to another run.

A block under `comm.together()` raises on all ranks if it raises on any.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from time import monotonic
from typing import Any

from sgdg_mpi.config import Problem, dump_problem, incompatible_keys, read_stored
from sgdg_mpi.config.extra_terms import describe
from sgdg_mpi.diagnostics.warnings.blow_up import GrowthWatch
from sgdg_mpi.errors import InputError, RunError
from sgdg_mpi.grid.capacity import check_capacity
from sgdg_mpi.kernels.jit.cache import reporting_to
from sgdg_mpi.models.definitions import record
from sgdg_mpi.output import alerts
from sgdg_mpi.output.directory import RunDirectory
from sgdg_mpi.output.summary import (
    Costs,
    Outcome,
    peak_memory,
    read_summary,
    summarise,
    write_summary,
)
from sgdg_mpi.parallel.mpi.agreement import agreed
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.runner import choices
from sgdg_mpi.runner.branching import branch
from sgdg_mpi.runner.disk import check_disk
from sgdg_mpi.runner.listener import Listener
from sgdg_mpi.runner.loop import Loop
from sgdg_mpi.runner.memory import check_memory
from sgdg_mpi.runner.notices import Notices
from sgdg_mpi.runner.recorder import Recorder
from sgdg_mpi.runner.resume import Origin, check_fit, find_origin, stored_problem
from sgdg_mpi.runner.signals import Signals
from sgdg_mpi.runner.stopping import Stopper
from sgdg_mpi.runner.stops import Stops
from sgdg_mpi.solver.solver import Solver
from sgdg_mpi.solver.start import FROM_FORMULAS, Start
from sgdg_mpi.terms.equations import Equations


@dataclass
class Job:
    """One launch of a run, fresh or resumed. Every rank makes one, and `run` is collective.

    Attributes:
        listener: Receives the messages, the progress and the rows of diagnostics.
        signals: Holds the signal that asks for an early stop, and the time when the launch began.
        overwrite: Whether to replace a run that is already in the directory.
        resume: `True` to continue the run in the directory, or the snapshot or run to continue.
        extra_terms: The terms that a script adds to the equation.
        start_from: The snapshot or run that a new run begins from, if nothing is resumed.
        start: Stored states that replace initial formulas, if nothing is resumed.
        memory: The bytes that a rank may use, if other runs share the machine.
        began: The `monotonic` time from which the set-up counts, if not the program's start.
        costs: This rank's timings and counts, for the summary.
    """

    problem: Problem
    comm: Communicator
    listener: Listener
    signals: Signals
    overwrite: bool = False
    resume: bool | Path = False
    extra_terms: Sequence[Any] = ()
    start_from: Path | None = None
    start: Start = FROM_FORMULAS
    memory: int | None = None
    began: float | None = None
    costs: Costs = field(default_factory=Costs, init=False)

    def __post_init__(self) -> None:
        self.directory = RunDirectory(self.problem)
        self.stopper = Stopper(self.comm, self.signals, self.problem.time.wall_limit)
        self.notices = Notices(self.listener)

    def run(self) -> dict[str, Any]:
        """Run to the end or to an early stop, and return the summary. Raises if the run fails."""
        try:
            with reporting_to(self.listener.note):
                return self._run()
        finally:
            self.directory.release()

    def _run(self) -> dict[str, Any]:
        comm = self.comm
        equations = self._equations(self._common_problem())
        self.problem = problem = equations.problem
        input_text = dump_problem(problem)
        check_memory(equations, self.memory)
        with comm.together():
            check_capacity(problem)
        existing_files, origin = self._inspect_directory()
        solver = self._build_solver(equations, origin)
        replaced = [] if self._continues_run(origin) else existing_files
        check_disk(problem, comm, solver.state(), self.directory, replaced)

        # All checks have passed, so the directory may now be changed.
        earlier_summary: dict[str, Any] = {}
        with comm.together():
            if comm.rank == 0:
                earlier_summary = self._prepare_directory(existing_files, origin, input_text)
                old_alerts = origin.beside(self.directory.path, alerts.NAME) if origin else None
                self.notices.keep_in(self.directory.alerts, old_alerts, solver.time)
        self.costs.setup = monotonic() - (self.began or self.signals.started)
        try:
            outcome = self._run_loop(solver, origin, input_text)
        except Exception as error:
            self._record_failure(solver, error)
            if isinstance(error, InputError):  # that type promises that nothing was written
                raise RunError(f"at t = {solver.time:g}: {error}") from error
            raise
        return self._conclude(outcome, earlier_summary, solver.notes)

    def _equations(self, problem: Problem) -> Equations:
        """Discretise the problem, with a choice of the settings that its input leaves out."""
        resumed = origin = None
        if problem.left_out and self.resume:
            named = None if self.resume is True else self.resume
            resumed = stored_problem(self.comm, self.directory, named)
        if problem.left_out and self.start_from:
            origin = stored_problem(self.comm, self.directory, self.start_from)
        equations = choices.settled_equations(
            problem, self.comm, self.extra_terms, self.memory, resumed, origin
        )
        for line in choices.describe(equations.problem):
            self.listener.note(line)
        return equations

    def _build_solver(self, equations: Equations, origin: Origin | None) -> Solver:
        """Return a solver in its first state: that of `origin`, of `start_from` or of the input."""
        restart = None if origin is None else origin.parts
        notes: list[str] = []
        if self.start_from and origin is None:
            source = find_origin(self.comm, self.directory, self.start_from, self._warn)
            with self.comm.together():
                assert source is not None
                self.start = branch(self.problem, source, self.start, notes.append)
        solver = Solver(self.problem, self.comm, restart, self.start, equations)
        solver.notes[:0] = notes
        for line in solver.notes:
            self.listener.note(line)
        solver.notes[:0] = choices.describe(self.problem)  # the listener has had these
        return solver

    def _warn(self, message: str) -> None:
        """Warn during the set-up. `Notices.keep_in` later dates the warning to the start time."""
        self.notices.warn(alerts.Alert(time=0.0, topic="snapshot", message=message))

    def _common_problem(self) -> Problem:
        """Return rank 0's problem, after checking that all ranks have it up to round-off."""
        comm = self.comm
        stored_terms = self.problem.extra_terms  # the extra terms that a stored input lists
        problem = replace(self.problem, extra_terms=record(self.extra_terms))
        input_text = dump_problem(problem)
        # The maximum of a boolean is true if it is true on any rank.
        if comm.max(not _describes_problem(comm.broadcast(input_text), problem, input_text)):
            raise InputError(
                "the ranks were given different problems: to run several at once, "
                "give each its own communicator with run(..., comm=...)"
            )
        with comm.together():
            if stored_terms and not self.extra_terms and not self.resume:
                self._warn(
                    f"this input comes from a run with extra_terms={describe(stored_terms)}, "
                    "which this run does not have: give them to sgdg_mpi.run"
                )
        # Python functions may not be picklable, so each rank keeps its own in rank 0's problem.
        return agreed(comm, lambda: problem, held=problem.functions)

    def _inspect_directory(self) -> tuple[list[Path], Origin | None]:
        """Return the results that the directory holds (on rank 0), and the snapshot to resume from.

        Raises an `InputError` if the options conflict, or would replace a run without `overwrite`.
        """
        if self.resume is True and self.overwrite:
            raise InputError("--resume goes on with a run and --overwrite deletes it: choose one")
        if isinstance(self.resume, Path) and self.start_from:
            raise InputError("--resume and --start-from each name a snapshot: choose one")
        directory = self.directory
        existing_files = []
        with self.comm.together():
            if self.comm.rank == 0:
                directory.inspect()
                existing_files = directory.results()
        origin = None
        if self.resume:
            named = None if self.resume is True else self.resume
            origin = find_origin(self.comm, directory, named, self._warn)
            with self.comm.together():
                if origin is not None:
                    check_fit(self.problem, origin)
        if self.comm.broadcast(bool(existing_files)) and not (
            self.overwrite or self._continues_run(origin)
        ):
            raise directory.refuse(
                "already holds a run: go on with it (--resume), replace it (--overwrite), "
                "or choose another directory (--output)"
            )
        return existing_files, origin

    def _continues_run(self, origin: Origin | None) -> bool:
        """Return whether this launch belongs to the run that is already in the directory."""
        return self.resume is True or (origin is not None and origin.number is not None)

    def _prepare_directory(
        self, existing_files: list[Path], origin: Origin | None, input_text: str
    ) -> dict[str, Any]:
        """On rank 0, lock the directory, clear away superseded results, and write the input to it.

        A run that continues moves its snapshots after `origin` to a folder under `superseded`.
        A new run deletes the `existing_files`.
        Returns the summary that the previous launch left, if any.
        """
        directory = self.directory
        directory.claim(existing_files)
        if self._continues_run(origin):
            last = -1 if origin is None or origin.number is None else origin.number
            later = [
                p for p in existing_files if p.parent == directory.snapshots and int(p.stem) > last
            ]
            if later or (origin is None and directory.summary in existing_files):
                self.listener.note(f"the later results are now in {directory.set_aside(later)}")
        else:
            directory.remove(existing_files)
            for name in ("plots", "export"):
                if existing_files and (directory.path / name).is_dir():
                    self.listener.note(f"{directory.name / name} still shows the earlier run")
        earlier_summary = read_summary(directory.summary)
        directory.remove([directory.summary])
        directory.write_input(input_text)
        return earlier_summary

    def _run_loop(self, solver: Solver, origin: Origin | None, input_text: str) -> Outcome:
        """Begin the output files, and run the time loop."""
        comm = self.comm
        listener = self.listener
        stops = Stops(self.problem)
        stop = stops.at(solver.time)
        if origin is not None:
            listener.note(f"resuming from {origin.path}, at t = {solver.time:g}")
        elif self.resume:
            listener.note(f"no snapshot to resume from: starting at t = {solver.time:g}")
        # A new run that starts at time.reverse_at mirrors its velocities now, unless it starts from
        # a snapshot of a run that mirrored them at this same time.
        was_mirrored = self.start.problem and Stops(self.start.problem).at(solver.time).mirror
        if origin is None and stop.mirror and not was_mirrored:
            solver.mirror()
        # The row at the earlier launch's time.end is kept, even if this launch has none due there.
        was_end = origin is not None and solver.time == origin.header.problem.time.end
        recorder = Recorder(solver, comm, self.directory, input_text, listener, self.notices)
        try:
            if self.problem.output.fields_every:
                recorder.begin_fields(self.problem, origin, stop.fields)
            recorder.begin_diagnostics(origin, due=stop.diagnostics or was_end)
            watch = GrowthWatch(
                self.problem, solver.time, solver.norm(), any_growth=bool(self.extra_terms)
            )
            return Loop(
                solver, comm, stops, recorder, self.stopper, watch, listener, self.costs
            ).run()
        finally:
            recorder.salvage()
            self.costs.output = recorder.seconds
            self.costs.peak_memory = peak_memory()

    def _record_failure(self, solver: Solver, error: Exception) -> None:
        """Record a failure without communicating, since the other ranks may not know of it."""
        if self.comm.rank == 0:
            reason = str(error) or type(error).__name__
            outcome = Outcome("failed", reason, solver.time, solver.step, solver.dofs)
            with suppress(RunError):
                summary = self._summary(outcome, [self.costs], solver.notes)
                write_summary(self.directory.summary, summary)

    def _summary(self, outcome: Outcome, costs: list[Costs], notes: list[str]) -> dict[str, Any]:
        patches = self.problem.grid.patch_count
        return summarise(outcome, patches, self.comm.size, costs, notes, self.notices.alerts)

    def _conclude(
        self, outcome: Outcome, earlier_summary: dict[str, Any], notes: list[str]
    ) -> dict[str, Any]:
        """Write the summary and return rank 0's copy. Raises a `RunError` if the run failed."""
        summary = self._summary(outcome, self.comm.allgather(self.costs), notes)
        if not self.costs.steps and all(
            earlier_summary.get(k) == summary[k] for k in ("status", "steps")
        ):
            # There was nothing left to do, so keep the timings of the launch that did the work.
            summary |= earlier_summary | {
                key: summary[key] for key in ("reason", "l2_error", "warnings")
            }
        with self.comm.together():
            if self.comm.rank == 0:
                write_summary(self.directory.summary, summary)
        if outcome.status == "failed":
            raise RunError(outcome.reason)
        return self.comm.broadcast(summary)


def _describes_problem(other: str, problem: Problem, input_text: str) -> bool:
    """Return whether the input `other` describes `problem`, whose own input is `input_text`.

    Numbers may differ by the round-off of another kind of machine.
    """
    if other == input_text:
        return True
    theirs = read_stored(other)
    their_settings = [*astuple(theirs.time), *astuple(theirs.output)]
    our_settings = [*astuple(problem.time), *astuple(problem.output)]
    same_settings = all(
        math.isclose(a, b, rel_tol=1e-14) if isinstance(a, float) and b is not None else a == b
        for a, b in zip(their_settings, our_settings, strict=True)
    )
    same_keys = [*theirs.formulas, *theirs.integrals] == [*problem.formulas, *problem.integrals]
    return same_settings and same_keys and not incompatible_keys(theirs, problem)
