"""Puts a run's rows, records and snapshots into its directory.

A *row* is one line of diagnostics.csv. A *record* is the samples in fields.h5 at one time.

`Job` makes one `Recorder` for each launch, and calls its `begin_*` methods with the `origin`: the
snapshot that the launch resumes from, or `None`. The time loop then calls `row`, `record` and
`snapshot` when they are due. Rank 0 writes the rows and the records, in blocks under
`comm.together()`, which raise on all ranks if they raise on any.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from time import perf_counter

from sgdg_mpi.config import Problem
from sgdg_mpi.errors import RunError
from sgdg_mpi.output import diagnostics_file, fields_file
from sgdg_mpi.output.alerts import Alert
from sgdg_mpi.output.directory import RunDirectory
from sgdg_mpi.output.snapshots.writer import write_snapshot
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.runner.gaps import gap_warning
from sgdg_mpi.runner.listener import Listener
from sgdg_mpi.runner.notices import Notices
from sgdg_mpi.runner.resume import Origin
from sgdg_mpi.solver.solver import Solver


class Recorder:
    """Writes a run's rows of diagnostics, its records of fields and its snapshots.

    The recorder also passes the solver's warnings on. All methods but `salvage` are collective. No
    step gets two rows or two snapshots.

    Attributes:
        latest: The path of the last snapshot.
        stop_wanted: Whether this rank's listener has asked to stop.
        seconds: The time spent on output so far.
    """

    def __init__(
        self, solver: Solver, comm: Communicator, directory: RunDirectory, text: str,
        listener: Listener, notices: Notices,
    ) -> None:  # fmt: skip
        self._solver = solver
        self._comm = comm
        self._directory = directory
        self._input_text = text  # stored in each snapshot
        self._listener = listener
        self._notices = notices
        self._next_number = 0  # of the next snapshot
        self._fields: fields_file.FieldsFile | None = None  # on rank 0
        self._field_levels: tuple[int, ...] = ()  # log2 of a patch's points, by position axis
        # Each (file, axis or column) for which a warning of too few sample points has been given.
        self._warned: set[tuple[str, str]] = set()
        self._row_step = -1  # the step of the last row
        self._snapshot_step = -1  # the step of the last snapshot
        self._row_seconds = 0.0  # the time that the last row took
        self._snapshot_seconds = 0.0  # the longest time that a snapshot took
        self.latest: Path | None = None
        self.stop_wanted = False
        self.seconds = 0.0

    @property
    def closing_seconds(self) -> float:
        """The seconds to allow for a last row and a last snapshot."""
        return self._row_seconds + self._snapshot_seconds

    def begin_fields(self, problem: Problem, origin: Origin | None, due: bool) -> None:
        """Start fields.h5, with a record of the present instant if one is `due`.

        A run that resumes from `origin` keeps its earlier records, if they fit the problem. This
        is called before `begin_diagnostics`, and only if the input asks for records.
        """
        directory = self._directory
        time = self._solver.time
        with self._comm.together():
            if self._comm.rank == 0:
                self._fields = fields = fields_file.FieldsFile(problem, directory.fields)
                # The file of the run that wrote the snapshot, if there is one.
                earlier = origin and origin.beside(directory.path, fields_file.NAME)
                if not (earlier and fields.go_on_from(earlier, time)):
                    if directory.fields.exists():
                        self._listener.note(
                            f"the old fields.h5 is in {directory.set_aside(snapshots=[])}"
                        )
                    if self._solver.step:
                        message = f"no earlier records fit, so fields.h5 starts after t = {time:g}"
                        self._notices.warn(Alert(time, "snapshot", message))
                if not due:
                    fields.write()
        self._field_levels = self._comm.broadcast(self._fields.levels if self._fields else ())
        if due:
            self.record()

    def begin_diagnostics(self, origin: Origin | None, due: bool) -> None:
        """Start diagnostics.csv, and write the first snapshot unless the directory has it.

        A run that resumes from `origin` keeps its earlier rows. It adds a row for the present
        instant only if the schedule has one there (`due`), or if no earlier rows are found.
        """
        start = perf_counter()
        values = self._row_values()
        path = self._directory.diagnostics
        with self._comm.together():
            rows = []
            gap = None
            if self._comm.rank == 0:
                earlier = origin and origin.beside(path.parent, diagnostics_file.NAME)
                if earlier:
                    rows = diagnostics_file.rows_before(earlier, self._solver.step)
                    gap = gap_warning(earlier, rows, origin) if origin and rows else None
                kept = [*rows, values] if due or not rows else rows
                diagnostics_file.start_diagnostics(path, values, kept)
        has_history = self._comm.broadcast(bool(rows))
        if due or not has_history:
            self._row_step = self._solver.step
        with self._comm.together():  # a warning may be raised as an error, on rank 0 alone
            if self._solver.step and not has_history:
                first = values["time"]
                message = f"no earlier diagnostics were found, so the rows start at t = {first:g}"
                self._notices.warn(Alert(values["time"], "snapshot", message))
            if gap:
                self._notices.warn(Alert(values["time"], "snapshot", gap))
        self.seconds += perf_counter() - start
        self.tell(values if origin is None else None)
        if origin is not None and origin.number is not None:  # a snapshot of this very directory
            self.latest = self._directory.snapshot(origin.number)
            self._next_number = origin.number + 1
            self._snapshot_step = self._solver.step
            self._snapshot_seconds = 3 * origin.seconds  # a guess, from the time to read one
        self.snapshot()

    def row(self) -> None:
        """Append the present state's row of diagnostics."""
        if self._row_step == self._solver.step:
            return
        start = perf_counter()
        values = self._row_values()
        with self._comm.together():
            if self._comm.rank == 0:
                diagnostics_file.append_row(self._directory.diagnostics, values)
        self._row_step = self._solver.step
        self.tell(values)
        self._row_seconds = perf_counter() - start
        self.seconds += self._row_seconds

    def record(self) -> None:
        """Append the present state's record of fields."""
        start = perf_counter()
        record = self._solver.fields(self._field_levels)
        with self._comm.together():
            if self._fields:
                self._fields.append(self._solver.time, record)
                for axis, message in self._fields.warnings_of(record).items():
                    self._warn_of_sampling(fields_file.NAME, axis, message)
        self.seconds += perf_counter() - start

    def _warn_of_sampling(self, file: str, part: str, message: str) -> None:
        """Warn of too few points, once for each `part` (an axis or a column) of a file."""
        if (file, part) not in self._warned:
            self._warned.add((file, part))
            self._notices.warn(Alert(self._solver.time, "sampling", message))

    def salvage(self) -> None:
        """Write the buffered records of fields, ignoring a failure. This does not communicate."""
        with suppress(RunError):
            if self._fields:
                self._fields.flush()

    def snapshot(self) -> None:
        """Write the next snapshot, once the rows and the records before it are on the disk."""
        if self._snapshot_step == self._solver.step:
            return
        start = perf_counter()
        path = self._directory.snapshot(self._next_number)
        with self._comm.together():
            if self._comm.rank == 0:
                diagnostics_file.sync_diagnostics(self._directory.diagnostics)
            if self._fields:
                self._fields.flush()
        write_snapshot(self._comm, path, self._input_text, self._solver.state())
        self.latest = path
        self._next_number += 1
        self._snapshot_step = self._solver.step
        messages = self._solver.lattice_warnings()
        with self._comm.together():
            for column, message in messages.items():
                self._warn_of_sampling(diagnostics_file.NAME, column, message)
        self._snapshot_seconds = max(self._snapshot_seconds, perf_counter() - start)
        self.seconds += perf_counter() - start

    def _row_values(self) -> dict[str, float]:
        """Return the present state's row of diagnostics, by column."""
        solver = self._solver
        counts = {"time": float(solver.time), "step": int(solver.step), "dofs": int(solver.dofs)}
        return counts | {name: float(value) for name, value in solver.diagnostics().items()}

    def tell(self, values: dict[str, float] | None = None) -> None:
        """Pass the solver's new warnings on to the listener, and a new row if there is one."""
        with self._comm.together():  # the listener runs the user's code
            for alert in self._solver.new_warnings():
                self._notices.warn(alert)
            if values is not None and self._listener.row(values):
                self.stop_wanted = True
