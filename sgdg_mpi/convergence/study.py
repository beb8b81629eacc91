"""Runs an input and its refinements, each in a directory that is all its state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config import Problem, incompatible_keys, read_problem
from sgdg_mpi.convergence.comparison import Comparison
from sgdg_mpi.convergence.variants import Variant, variants
from sgdg_mpi.diagnostics.warnings.unresolved_input import Miss, misses
from sgdg_mpi.errors import InputError
from sgdg_mpi.output.diagnostics_file import read_diagnostics, values_of
from sgdg_mpi.output.snapshots.reader import list_snapshots, read_header
from sgdg_mpi.output.views import require
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.runner.job import Job
from sgdg_mpi.runner.listener import Listener
from sgdg_mpi.runner.signals import Signals
from sgdg_mpi.terms.given import GivenFunction, given_functions

_ROWS = 200  # if the input asks for none
_BASE = Variant("", ())


class Interrupted(Exception):
    """A signal or the wall limit has stopped a study, which the same command goes on with."""


@dataclass
class Study:
    """A convergence study of the input `source` under `settings`. Collective throughout.

    By default it compares the field's energy, or with no field the enstrophy.
    """

    source: Path
    settings: Sequence[str]
    comm: Communicator
    listener: Listener
    signals: Signals
    column: str = ""
    output: Path | None = None
    overwrite: bool = False

    def __post_init__(self) -> None:
        with self.comm.together():
            problem = read_problem(self.source, self.settings)
            if not problem.time.end:
                raise problem.refuse("time.end", "must be above 0 for a convergence study")
        if not problem.output.diagnostics_every:
            every = problem.time.end / _ROWS
            self.settings = [*self.settings, f"output.diagnostics_every={every!r}"]
        self.column = self.column or ("enstrophy" if problem.field == "none" else "field_energy")
        self.directory = self.output or Path(f"{problem.output.directory}_converge")
        self.variants: list[Variant] = []

    def run(self, within: float) -> Comparison:
        """Finish every run that is not finished, and compare them."""
        problem, summary, base = self._finish(_BASE)
        self.variants = [*variants(problem, summary)]
        finer_problems = []
        refined = {}
        for variant in self.variants:
            finer, _, columns = self._finish(variant)
            finer_problems.append(finer)
            refined[variant.name] = values_of(columns, self.column)
        with self.comm.together():
            unresolved = _missed_by_all(problem, finer_problems)
        return Comparison(self.column, within, base, refined, unresolved)

    def _finish(self, variant: Variant) -> tuple[Problem, dict[str, Any], dict[str, Floats]]:
        """One run's problem, summary and diagnostics."""
        comm, path = (
            self.comm,
            self.directory / (f"finer_{variant.name}" if variant.name else "base"),
        )
        with comm.together():
            problem = read_problem(self.source, [*self.settings, *variant.settings], path)
            is_stale = comm.rank == 0 and not self.overwrite and _is_stale(problem)
            if is_stale and variant is _BASE:
                raise InputError(
                    f"{self.directory} holds the study of another input: replace it (--overwrite), "
                    "or choose another directory (--output)"
                )
        afresh = self.overwrite or comm.broadcast(is_stale)
        self.listener.note(f"{path}: {' '.join(variant.settings) or 'the input as it is'}")
        listener = _Filter(self.listener, self.column, variant is _BASE)
        summary = Job(problem, comm, listener, self.signals, afresh, not afresh).run()
        with comm.together():
            columns = read_diagnostics(path) if comm.rank == 0 else {}
        columns = comm.broadcast(columns)
        require([self.column], columns, "this run has no column")
        if summary["status"] != "finished":
            again = ", without --overwrite," * self.overwrite
            raise Interrupted(
                f"stopped by {summary['reason']} in {path}: the same command{again} goes on"
            )
        return problem, summary, columns


def _missed_by_all(problem: Problem, finer_problems: Sequence[Problem]) -> list[Miss]:
    """What the problem's grid misses of the given functions that no finer grid resolves."""
    found: dict[GivenFunction, Miss] = {}
    for miss in misses(problem, given_functions(problem, ()), {}):
        if all(any(misses(finer, [miss.function], {})) for finer in finer_problems):
            found.setdefault(miss.function, miss)
    return [*found.values()]


def _is_stale(problem: Problem) -> bool:
    """Whether the problem's directory holds a run that differs by more than an earlier end."""
    if not (snapshots := list_snapshots(problem.output.directory)):
        return False
    old = read_header(snapshots[0]).problem
    time = replace(old.time, end=max(old.time.end, problem.time.end), wall_limit=None)
    outputs = (each.resolved["output"] | {"directory": None} for each in (old, problem))
    is_same = time == replace(problem.time, wall_limit=None) and next(outputs) == next(outputs)
    return not is_same or bool(incompatible_keys(old, problem))


@dataclass(frozen=True)
class _Filter:
    """Passes on a run's progress, and the base's warnings. It stops a run that lacks the column."""

    listener: Listener
    column: str
    is_base: bool

    def warn(self, message: str) -> None:
        if self.is_base:
            self.listener.warn(message)

    def note(self, message: str) -> None:
        pass

    def progress(self, time: float, end: float, step: int, dofs: int) -> None:
        self.listener.progress(time, end, step, dofs)

    def row(self, values: dict[str, float]) -> bool:
        return self.column not in values
