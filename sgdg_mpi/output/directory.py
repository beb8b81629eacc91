"""A run's directory: its files, its lock, and what becomes of an earlier run in it."""

from __future__ import annotations

import os
import shutil
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from sgdg_mpi.config import Problem
from sgdg_mpi.errors import InputError, writing
from sgdg_mpi.output import alerts, diagnostics_file, fields_file, summary
from sgdg_mpi.output.lock import FileLock
from sgdg_mpi.output.snapshots.reader import list_snapshots
from sgdg_mpi.parallel.mpi.files import DRAFT_SUFFIX, write_text

# The first line of a stored input. It distinguishes our file from one that the user wrote.
_STAMP = "# The input as resolved by sgdg-mpi. It runs again as it is.\n"
# How long to wait for the lock. A job that was just killed may hold it for a moment longer.
_LOCK_WAIT_SECONDS = 2.0


class RunDirectory:
    """The paths and the lock of a run's output directory.

    Every rank may ask for paths. Only rank 0 calls the methods that touch the disk. A run calls
    `inspect` and `results` before its setup, `claim` before it writes, and `release` at its end.

    Attributes:
        name: The directory as the user wrote it, for messages.
        path: The directory as an absolute path.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.name = problem.output.directory
        self.path = self.name.absolute()  # a callback may change the working directory
        self.snapshots = self.path / "snapshots"
        self.diagnostics = self.path / diagnostics_file.NAME
        self.summary = self.path / summary.NAME
        self.fields = self.path / fields_file.NAME
        self.alerts = self.path / alerts.NAME
        self._lock = FileLock(self.path / ".lock")

    def snapshot(self, number: int) -> Path:
        """Return the path of the snapshot with this number."""
        return self.snapshots / f"{number:06d}.h5"

    def results(self) -> list[Path]:
        """Return the result files that exist, in the order in which to remove them.

        A removal in this order that is interrupted leaves a valid, shorter run.
        """
        snapshots = list_snapshots(self.snapshots)[::-1]
        fields = [self.fields] if fields_file.is_fields_file(self.fields) else []
        return [p for p in (self.summary, *snapshots, *fields, self.diagnostics) if p.exists()]

    def refuse(self, message: str) -> InputError:
        """Return an error that blames `output.directory`, for the caller to raise."""
        return self._problem.refuse("output.directory", f"{self.name} {message}")

    def inspect(self) -> None:
        """Raise an `InputError` if the directory cannot be written, or another run is using it.

        This creates nothing. It takes the lock if the lock's file already exists.
        """
        try:
            nearest = next(p for p in self.snapshot(0).parents if p.is_symlink() or p.exists())
        except OSError as error:
            raise self.refuse(f"cannot be made: {error.strerror}") from error
        if not nearest.is_dir():
            raise self.refuse(f"cannot be made: {nearest} is not a directory")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise self.refuse(f"cannot be written: {nearest} is read-only for you")
        if (self.path / ".lock").exists():
            self._acquire()

    def claim(self, expected: list[Path]) -> None:
        """Create and lock the directory, and remove a killed run's half-written files from it.

        `expected` is what `results` returned earlier. If the results have changed since, another
        run has written here, and the directory is refused.
        """
        with writing(self.path):
            self.snapshots.mkdir(parents=True, exist_ok=True)
        self._acquire()
        if self.results() != expected:
            raise self.refuse("was taken by another run while this one started")
        with writing(self.path):
            fields_drafts = self.path.glob(f".{fields_file.NAME}.*{DRAFT_SUFFIX}")
            for draft in [*self.snapshots.glob(f".*{DRAFT_SUFFIX}"), *fields_drafts]:
                draft.unlink()

    def release(self) -> None:
        """Release the lock, if it is held."""
        self._lock.release()

    def remove(self, files: list[Path]) -> None:
        for path in files:
            with writing(path):
                path.unlink(missing_ok=True)

    def set_aside(self, snapshots: list[Path]) -> Path:
        """Move `snapshots` to a new folder `superseded/N`, and return that folder.

        The files that describe the run are copied there too, and the summary is removed from the
        run.
        """
        folders = (self.path / "superseded" / str(number) for number in count(1))
        folder = next(folder for folder in folders if not folder.exists())
        with writing(folder):
            (folder / "snapshots").mkdir(parents=True)
            for path in (
                self.summary,
                self.diagnostics,
                self.fields,
                self.alerts,
                self._input_path(),
            ):
                if path.exists():
                    shutil.copyfile(path, folder / path.name)
            self.summary.unlink(missing_ok=True)
            for path in snapshots:
                shutil.move(path, folder / "snapshots" / path.name)
        return self.name / folder.relative_to(self.path)

    def write_input(self, text: str) -> None:
        """Store the resolved input, without overwriting a file of the user's."""
        path = self._input_path()
        with writing(path):
            write_text(path, _STAMP + text)

    def _input_path(self) -> Path:
        """Return where to store the input: input.yaml, unless the user's file has that name."""
        path = self.path / "input.yaml"
        with suppress(OSError), open(path, "rb") as file:
            if file.read(len(_STAMP)) != _STAMP.encode():
                return self.path / "input.resolved.yaml"
        return path

    def _acquire(self) -> None:
        """Take the lock, waiting briefly for it, or refuse the directory."""
        deadline = time.monotonic() + _LOCK_WAIT_SECONDS
        with writing(self.path):
            while not self._lock.try_acquire():
                if time.monotonic() > deadline:
                    raise self.refuse(
                        "is in use by another run: wait for it, or choose another with --output"
                    )
                time.sleep(0.1)
