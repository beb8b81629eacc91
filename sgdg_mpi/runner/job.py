"""One launch of a run, from the checks that write nothing to the summary."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, field, replace
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

from sgdg_mpi.config import Problem, dump_problem, incompatible_keys, read_stored
from sgdg_mpi.config.extra_terms import describe
from sgdg_mpi.diagnostics.warnings.blow_up import GrowthWatch
from sgdg_mpi.errors import InputError, RunError
from sgdg_mpi.models.definitions import record
from sgdg_mpi.output import alerts
from sgdg_mpi.output.directory import RunDirectory
from sgdg_mpi.output.snapshots.reader import read_part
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
from sgdg_mpi.runner.branching import branch
from sgdg_mpi.runner.disk import check_disk
from sgdg_mpi.runner.listener import Listener
from sgdg_mpi.runner.loop import Loop
from sgdg_mpi.runner.memory import check_memory
from sgdg_mpi.runner.notices import Notices
from sgdg_mpi.runner.recorder import Recorder
from sgdg_mpi.runner.resume import Origin, check_fit, find_origin
from sgdg_mpi.runner.signals import Signals
from sgdg_mpi.runner.stopping import Stopper
from sgdg_mpi.runner.stops import Stops
from sgdg_mpi.solver.solver import Solver
from sgdg_mpi.solver.start import FROM_FORMULAS, Start


@dataclass
class Job:
    """One launch of a run, fresh or resumed. Collective throughout.

    `resume` is a flag, or else the snapshot or the run to go on from. With nothing to resume, it
    begins from the snapshot or the run `start_from`, and from any states that `start` has.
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
    costs: Costs = field(default_factory=Costs, init=False)

    def __post_init__(self) -> None:
        self.directory = RunDirectory(self.problem)
        self.stopper = Stopper(self.comm, self.signals, self.problem.time.wall_limit)
        self.notices = Notices(self.listener)

    def run(self) -> dict[str, Any]:
        """Run to the end or to an early stop, and return the summary. Raises if the run fails."""
        try:
            return self._run()
        finally:
            self.directory.release()

    def _run(self) -> dict[str, Any]:
        comm = self.comm
        self.problem = problem = self._common_problem()
        text = dump_problem(problem)
        check_memory(problem, comm)
        found, origin = self._survey()
        restart = None if origin is None else partial(read_part, origin.path, origin.outline)
        notes: list[str] = []
        if self.start_from and origin is None:
            source = find_origin(comm, self.directory, self.start_from, self._warn)
            with comm.together():
                assert source is not None
                self.start = branch(problem, source, self.start, notes.append)
        solver = Solver(problem, comm, restart, self.extra_terms, self.start)
        solver.notes[:0] = notes
        for line in solver.notes:
            self.listener.note(line)

        check_disk(
            problem, comm, solver.state(), self.directory, [] if self._goes_on(origin) else found
        )
        with comm.together():
            earlier = self._prepare(found, origin, text) if comm.rank == 0 else {}
            if comm.rank == 0:
                before = origin.beside(self.directory.path, alerts.NAME) if origin else None
                self.notices.keep_in(self.directory.alerts, before, solver.time)
        self.costs.setup = monotonic() - self.signals.started
        try:
            outcome = self._march(solver, origin, text)
        except Exception as error:
            self._record_failure(solver, error)
            if isinstance(error, InputError):  # too late for a refusal, which writes nothing
                raise RunError(f"at t = {solver.time:g}: {error}") from error
            raise
        return self._conclude(outcome, earlier, solver.notes)

    def _warn(self, message: str) -> None:
        """Warn of something that is found before the run has a time."""
        self.notices.warn(alerts.Alert(0.0, "snapshot", message))

    def _common_problem(self) -> Problem:
        """Rank 0's problem, once it is known to be every rank's but for round-off."""
        comm, listed = self.comm, self.problem.extra_terms
        problem = replace(self.problem, extra_terms=record(self.extra_terms))
        text = dump_problem(problem)
        if comm.max(not _is_problem(comm.broadcast(text), problem, text)):
            raise InputError(
                "the ranks were given different problems: to run several at once, "
                "give each its own communicator with run(..., comm=...)"
            )
        with comm.together():
            if listed and not self.extra_terms and not self.resume:
                self._warn(
                    f"this input comes from a run with extra_terms={describe(listed)}, "
                    "which this run does not have: give them to sgdg_mpi.run"
                )
        formulas = [*problem.formulas.values(), *problem.integrals.values()]
        functions = [f for formula in formulas for f in formula.functions]
        return agreed(comm, lambda: problem, held=functions)

    def _survey(self) -> tuple[list[Path], Origin | None]:
        """What the directory holds and where to start from, or a refusal."""
        if self.resume is True and self.overwrite:
            raise InputError("--resume goes on with a run and --overwrite deletes it: choose one")
        if isinstance(self.resume, Path) and self.start_from:
            raise InputError("--resume and --start-from each name a snapshot: choose one")
        directory, found = self.directory, []
        with self.comm.together():
            if self.comm.rank == 0:
                directory.inspect()
                found = directory.results()
        origin = None
        if self.resume:
            named = None if self.resume is True else self.resume
            origin = find_origin(self.comm, directory, named, self._warn)
            with self.comm.together():
                if origin is not None:
                    check_fit(self.problem, origin)
        if self.comm.broadcast(bool(found)) and not (self.overwrite or self._goes_on(origin)):
            raise directory.refuse(
                "already holds a run: go on with it (--resume), replace it (--overwrite), "
                "or choose another directory (--output)"
            )
        return found, origin

    def _goes_on(self, origin: Origin | None) -> bool:
        """Whether this launch belongs to the run that is in the directory."""
        return self.resume is True or (origin is not None and origin.number is not None)

    def _prepare(self, found: list[Path], origin: Origin | None, text: str) -> dict[str, Any]:
        """On rank 0: leave only what leads up to `origin`. Returns the summary that ended there."""
        directory = self.directory
        directory.claim(found)
        if self._goes_on(origin):
            last = -1 if origin is None or origin.number is None else origin.number
            later = [p for p in found if p.parent == directory.snapshots and int(p.stem) > last]
            if later or (origin is None and directory.summary in found):
                self.listener.note(f"the later results are now in {directory.set_aside(later)}")
        else:
            directory.remove(found)
            for name in ("plots", "export"):
                if found and (directory.path / name).is_dir():
                    self.listener.note(f"{directory.name / name} still shows the earlier run")
        earlier = read_summary(directory.summary)
        directory.remove([directory.summary])
        directory.write_input(text)
        return earlier

    def _march(self, solver: Solver, origin: Origin | None, text: str) -> Outcome:
        comm, listener, stops = self.comm, self.listener, Stops(self.problem)
        stop = stops.at(solver.time)
        if origin is not None:
            listener.note(f"resuming from {origin.path}, at t = {solver.time:g}")
        elif self.resume:
            listener.note(f"no snapshot to resume from: starting at t = {solver.time:g}")
        was_mirrored = self.start.problem and Stops(self.start.problem).at(solver.time).mirror
        if origin is None and stop.mirror and not was_mirrored:
            solver.mirror()
        was_end = origin is not None and solver.time == origin.header.problem.time.end
        recorder = Recorder(solver, comm, self.directory, text, listener, self.notices)
        try:
            if self.problem.output.fields_every:
                recorder.begin_fields(self.problem, origin, stop.fields)
            recorder.begin(origin, due=stop.diagnostics or was_end)
            watch = GrowthWatch(self.problem, solver.time, solver.norm(), bool(self.extra_terms))
            parts = stops, recorder, self.stopper, watch, listener, self.costs
            return Loop(solver, comm, *parts).run()
        finally:
            recorder.salvage()
            self.costs.output, self.costs.peak_memory = recorder.seconds, peak_memory()

    def _record_failure(self, solver: Solver, error: Exception) -> None:
        """Record a failure without communicating, since the other ranks may not know of it."""
        if self.comm.rank == 0:
            reason = str(error) or type(error).__name__
            outcome = Outcome("failed", reason, solver.time, solver.step, solver.dofs)
            with suppress(RunError):
                summary = summarise(
                    outcome, self.comm.size, [self.costs], solver.notes, self.notices.alerts
                )
                write_summary(self.directory.summary, summary)

    def _conclude(
        self, outcome: Outcome, earlier: dict[str, Any], notes: list[str]
    ) -> dict[str, Any]:
        summary = summarise(
            outcome, self.comm.size, self.comm.allgather(self.costs), notes, self.notices.alerts
        )
        if not self.costs.steps and all(earlier.get(k) == summary[k] for k in ("status", "steps")):
            # There was nothing left to do, so keep the timings of the launch that did the work.
            summary |= earlier | {key: summary[key] for key in ("reason", "l2_error", "warnings")}
        with self.comm.together():
            if self.comm.rank == 0:
                write_summary(self.directory.summary, summary)
        if outcome.status == "failed":
            raise RunError(outcome.reason)
        return self.comm.broadcast(summary)


def _is_problem(other: str, problem: Problem, text: str) -> bool:
    """Whether `other` describes `problem`, up to the round-off of a different kind of machine."""
    if other == text:
        return True
    theirs = read_stored(other)
    course = ([*astuple(each.time), *astuple(each.output)] for each in (theirs, problem))
    same_course = all(
        math.isclose(a, b, rel_tol=1e-14) if isinstance(a, float) and b is not None else a == b
        for a, b in zip(*course, strict=True)
    )
    same_keys = [*theirs.formulas, *theirs.integrals] == [*problem.formulas, *problem.integrals]
    return same_course and same_keys and not incompatible_keys(theirs, problem)
