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

_STAMP = "# The input as resolved by sgdg-mpi. It runs again as it is.\n"
_LOCK_PATIENCE = 2.0  # seconds: a job that was just killed may not be quite dead


class RunDirectory:
    """The paths and the lock of a run's output directory.

    Every rank may ask for paths. Only rank 0 calls the methods that look at the disk.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.name = problem.output.directory
        self.path = self.name.absolute()  # a callback may change the working directory
        self.snapshots = self.path / "snapshots"
        self.diagnostics = self.path / diagnostics_file.NAME
        self.summary = self.path / summary.NAME
        self.fields, self.alerts = self.path / fields_file.NAME, self.path / alerts.NAME
        self._lock = FileLock(self.path / ".lock")

    def snapshot(self, number: int) -> Path:
        return self.snapshots / f"{number:06d}.h5"

    def results(self) -> list[Path]:
        """The files of a run, in an order of removal that leaves a shorter run at every stage."""
        snapshots = list_snapshots(self.snapshots)[::-1]
        fields = [self.fields] * fields_file.is_fields_file(self.fields)
        return [p for p in (self.summary, *snapshots, *fields, self.diagnostics) if p.exists()]

    def refuse(self, message: str) -> InputError:
        """An error that blames `output.directory`, for the caller to raise."""
        return self._problem.refuse("output.directory", f"{self.name} {message}")

    def inspect(self) -> None:
        """Refuse a place that cannot be written or is in use. This creates nothing."""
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
        """Make the directory and lock it. `expected` is what `results` gave before."""
        with writing(self.path):
            self.snapshots.mkdir(parents=True, exist_ok=True)
        self._acquire()
        if self.results() != expected:
            raise self.refuse("was taken by another run while this one started")
        with writing(self.path):
            of_fields = self.path.glob(f".{fields_file.NAME}.*{DRAFT_SUFFIX}")
            for draft in [*self.snapshots.glob(f".*{DRAFT_SUFFIX}"), *of_fields]:
                draft.unlink()

    def release(self) -> None:
        self._lock.release()

    def remove(self, files: list[Path]) -> None:
        for path in files:
            with writing(path):
                path.unlink(missing_ok=True)

    def set_aside(self, snapshots: list[Path]) -> Path:
        """Move snapshots out of the run, with a copy of the files that describe them."""
        folders = (self.path / "superseded" / str(number) for number in count(1))
        folder = next(folder for folder in folders if not folder.exists())
        with writing(folder):
            (folder / "snapshots").mkdir(parents=True)
            for path in (self.summary, self.diagnostics, self.fields, self.alerts, self._input()):
                if path.exists():
                    shutil.copyfile(path, folder / path.name)
            self.summary.unlink(missing_ok=True)
            for path in snapshots:
                shutil.move(path, folder / "snapshots" / path.name)
        return self.name / folder.relative_to(self.path)

    def write_input(self, text: str) -> None:
        """Store the resolved input, without overwriting a file of the user's."""
        with writing(path := self._input()):
            write_text(path, _STAMP + text)

    def _input(self) -> Path:
        """input.yaml, unless the user's own file has that name."""
        path = self.path / "input.yaml"
        with suppress(OSError), open(path, "rb") as file:
            if file.read(len(_STAMP)) != _STAMP.encode():
                return self.path / "input.resolved.yaml"
        return path

    def _acquire(self) -> None:
        deadline = time.monotonic() + _LOCK_PATIENCE
        with writing(self.path):
            while not self._lock.try_acquire():
                if time.monotonic() > deadline:
                    raise self.refuse(
                        "is in use by another run: wait for it, or choose another with --output"
                    )
                time.sleep(0.1)
