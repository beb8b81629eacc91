"""Puts a run's rows and snapshots into its directory."""

from __future__ import annotations

from pathlib import Path
from time import perf_counter

from sgdg_mpi.output import diagnostics_file
from sgdg_mpi.output.directory import RunDirectory
from sgdg_mpi.output.snapshot_writer import write_snapshot
from sgdg_mpi.parallel.communicator import Communicator
from sgdg_mpi.runner.listener import Listener
from sgdg_mpi.runner.resume import Origin
from sgdg_mpi.solver.solver import Solver


class Recorder:
    """Writes a run's rows of diagnostics and its snapshots, and passes warnings to the listener.

    All methods are collective, and none records the same step twice.
    """

    def __init__(
        self,
        solver: Solver,
        comm: Communicator,
        directory: RunDirectory,
        text: str,
        listener: Listener,
    ) -> None:
        self._solver, self._comm, self._directory = solver, comm, directory
        self._text, self._listener = text, listener
        self._number = 0
        self._row_step = self._snapshot_step = -1
        self._row_seconds = self._snapshot_seconds = 0.0
        self.latest: Path | None = None  # the last snapshot
        self.stop_wanted = False
        self.seconds = 0.0

    @property
    def slowest(self) -> float:
        """The seconds to allow for a last row and a last snapshot."""
        return self._row_seconds + self._snapshot_seconds

    def begin(self, origin: Origin | None, due: bool) -> None:
        """Start the files. The row of a resumed instant stays only if it is `due` in any case."""
        start, values, path = perf_counter(), self._values(), self._directory.diagnostics
        with self._comm.together():
            rows = []
            if self._comm.rank == 0:
                if origin is not None:
                    beside = origin.path.absolute().parent.parent / diagnostics_file.NAME
                    ours = origin.number is not None
                    if ours or origin.path.absolute().parent.name == "snapshots":
                        rows = diagnostics_file.rows_before(
                            path if ours else beside, self._solver.step
                        )
                kept = [*rows, values] if due or not rows else rows
                diagnostics_file.start_diagnostics(path, values, kept)
        history = self._comm.broadcast(bool(rows))
        if due or not history:
            self._row_step = self._solver.step
        with self._comm.together():  # a warning may be raised as an error, on rank 0 alone
            if self._solver.step and not history:
                since = f"t = {self._solver.time:g}"
                self._listener.warn(f"no earlier diagnostics were found: they start at {since}")
        self.seconds += perf_counter() - start
        self.tell(values if origin is None else None)
        if origin is not None and origin.number is not None:
            self.latest, self._number = self._directory.snapshot(origin.number), origin.number + 1
            self._snapshot_step, self._snapshot_seconds = self._solver.step, 3 * origin.seconds
        self.snapshot()

    def row(self) -> None:
        """Append the present state's row of diagnostics."""
        if self._row_step == self._solver.step:
            return
        start, values = perf_counter(), self._values()
        with self._comm.together():
            if self._comm.rank == 0:
                diagnostics_file.append_row(self._directory.diagnostics, values)
        self._row_step = self._solver.step
        self.tell(values)
        self._row_seconds = perf_counter() - start
        self.seconds += self._row_seconds

    def snapshot(self) -> None:
        """Write the next snapshot, once the rows before it are on the disk."""
        if self._snapshot_step == self._solver.step:
            return
        start, path = perf_counter(), self._directory.snapshot(self._number)
        with self._comm.together():
            if self._comm.rank == 0:
                diagnostics_file.sync_diagnostics(self._directory.diagnostics)
        write_snapshot(self._comm, path, self._text, self._solver.state())
        self.latest, self._number, self._snapshot_step = path, self._number + 1, self._solver.step
        self._snapshot_seconds = max(self._snapshot_seconds, perf_counter() - start)
        self.seconds += perf_counter() - start

    def _values(self) -> dict[str, float]:
        solver = self._solver
        counts = {"time": float(solver.time), "step": int(solver.step), "dofs": int(solver.dofs)}
        return counts | {name: float(value) for name, value in solver.diagnostics().items()}

    def tell(self, values: dict[str, float] | None = None) -> None:
        """Pass the solver's new warnings on to the listener, and a new row if there is one."""
        with self._comm.together():  # the listener runs the user's code
            for message in self._solver.new_warnings():
                self._listener.warn(message)
            if values is not None and self._listener.row(values):
                self.stop_wanted = True
