"""Runs an input and its refinements, each in a directory of its own.

`sgdg-mpi converge` makes a `Study`, whose `run` returns the `Comparison` of one column of
diagnostics between the runs. The *base* run is the input as it is. Each refinement is described by
a `Variant`: a name, and the `--set` options that make one thing finer.

The runs take place one after another, each on all ranks, in the subdirectories `base` and
`finer_NAME`. These hold all the state of a study, so a study that was stopped resumes from them.
"""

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

_DEFAULT_ROWS = 200  # of diagnostics, if the input does not set output.diagnostics_every
_BASE = Variant(name="", settings=())


class Interrupted(Exception):
    """A signal or the wall limit has stopped a study. The same command resumes the study."""


@dataclass
class Study:
    """A convergence study of one input. Its constructor and its methods are collective.

    Attributes:
        source: The input file.
        settings: The KEY=VALUE overrides that apply to every run.
        column: The column to compare: by default `field_energy`, or `enstrophy` with no field.
        output: The directory that the user chose for the study, if any.
        overwrite: Whether to replace the runs that are already there, instead of resuming them.
        directory: `output`, or else the input's output directory with `_converge` appended.
        variants: The refinements, which `run` chooses once the base run has finished.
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
            every = problem.time.end / _DEFAULT_ROWS
            self.settings = [*self.settings, f"output.diagnostics_every={every!r}"]
        self.column = self.column or ("field_energy" if problem.field_kind.exists else "enstrophy")
        self.directory = self.output or Path(f"{problem.output.directory}_converge")
        self.variants: list[Variant] = []

    def run(self, allowed_difference: float) -> Comparison:
        """Finish every run that is not yet finished, and compare the runs.

        Two runs agree up to `allowed_difference`, a fraction of the column's envelope.
        """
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
        return Comparison(self.column, allowed_difference, base, refined, unresolved)

    def _finish(self, variant: Variant) -> tuple[Problem, dict[str, Any], dict[str, Floats]]:
        """Run or resume one variant to its end. Return its problem, summary and diagnostics.

        A run on disk is *stale* if it was made from another input. A stale refined run is replaced,
        but a stale base run is refused.
        """
        comm = self.comm
        path = self.directory / (f"finer_{variant.name}" if variant.name else "base")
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
        listener = _StudyListener(self.listener, self.column, is_base=variant is _BASE)
        job = Job(problem, comm, listener, self.signals, overwrite=afresh, resume=not afresh)
        summary = job.run()
        with comm.together():
            columns = read_diagnostics(path) if comm.rank == 0 else {}
        columns = comm.broadcast(columns)
        require([self.column], columns, "this run has no column")
        if summary["status"] != "finished":
            again = ", without --overwrite," if self.overwrite else ""
            raise Interrupted(
                f"stopped by {summary['reason']} in {path}: the same command{again} goes on"
            )
        return problem, summary, columns


def _missed_by_all(problem: Problem, finer_problems: Sequence[Problem]) -> list[Miss]:
    """Return a `Miss` for each function of the input that none of the runs' grids resolves.

    A `Miss` names a given function, such as the initial data, and the axes along which the base
    run's grid is too coarse for that function.
    """
    found: dict[GivenFunction, Miss] = {}
    for miss in misses(problem, given_functions(problem, extra_terms=()), timelines={}):
        if all(any(misses(finer, [miss.function], timelines={})) for finer in finer_problems):
            found.setdefault(miss.function, miss)
    return [*found.values()]


def _is_stale(problem: Problem) -> bool:
    """Return whether the problem's directory holds the run of a different input.

    Three differences do not count: an earlier `time.end` in the stored run, `time.wall_limit`, and
    the name of the directory.
    """
    snapshots = list_snapshots(problem.output.directory)
    if not snapshots:
        return False
    old = read_header(snapshots[0]).problem
    old_time = replace(old.time, end=max(old.time.end, problem.time.end), wall_limit=None)
    new_time = replace(problem.time, wall_limit=None)
    old_output = old.resolved["output"] | {"directory": None}
    new_output = problem.resolved["output"] | {"directory": None}
    is_same = old_time == new_time and old_output == new_output
    return not is_same or bool(incompatible_keys(old, problem))


@dataclass(frozen=True)
class _StudyListener:
    """A `Listener` that passes on a run's progress, and the warnings of the base run only.

    It stops a run at the first row of diagnostics if that row lacks the `column` to compare.
    """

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
