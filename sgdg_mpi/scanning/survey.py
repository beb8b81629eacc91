"""Carries out a scan: checks every point's input, has the runs made, and writes the results."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sgdg_mpi.config.problem import Problem
from sgdg_mpi.errors import InputError, writing
from sgdg_mpi.output.diagnostics_file import read_diagnostics
from sgdg_mpi.output.fields_file import field_keys
from sgdg_mpi.output.views import require
from sgdg_mpi.parallel.mpi.agreement import agreed
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.files import write_text
from sgdg_mpi.runner.recipe import Progress, Recipe, refuse_stale
from sgdg_mpi.runner.signals import Signals
from sgdg_mpi.scanning.dispatch import Dispatcher, ListenerOf, Task, group_of, locked
from sgdg_mpi.scanning.points import Point, Varied, points_of
from sgdg_mpi.scanning.table import Measure, Scan

# What rank 0 finds out about a point: the settings of its run and what its directory holds, or else
# why its input is bad.
_Finding = tuple[Sequence[str], Progress] | str


@dataclass
class Survey:
    """One launch of a scan. Every rank makes one, and `run` is collective.

    Attributes:
        recipe: The input, with the settings that all runs share.
        output: The directory that the user chose for the scan, if any.
        overwrite: Whether to replace the runs that are already there, instead of resuming them.
    """

    recipe: Recipe
    varied: Varied
    measure: Measure
    comm: Communicator
    listener_of: ListenerOf
    signals: Signals
    ranks_per_run: int | None = None
    output: Path | None = None
    overwrite: bool = False

    def run(self) -> Scan:
        """Finish the runs that are missing, and write scan.csv, scan.json and scan.png."""
        comm = self.comm
        listener = self.listener_of(comm.rank)
        points = points_of(self.varied)
        group = group_of(comm, len(points), self.ranks_per_run)
        with comm.together():
            first = self._first_problem(points)
        self.recipe = self.recipe.with_origin(first, comm, listener)
        directory = self.output or Path(f"{first.output.directory}_scan")
        measure = self.measure
        if not (measure.is_fitted or measure.subject.column):
            column = first.main_column
            measure = replace(measure, subject=replace(measure.subject, column=column))

        findings = agreed(comm, lambda: self._inspect(points, directory))
        tasks = []
        outcomes: dict[str, tuple[str, str | None]] = {}  # the status and the reason, by name
        for point, finding in zip(points, findings, strict=True):
            if isinstance(finding, str):
                outcomes[point.name] = "failed", finding
                continue
            settings, progress = finding
            recipe = replace(self.recipe, settings=settings)
            tasks.append(Task(point, recipe, directory / point.name, progress))
            outcomes[point.name] = "finished" if progress == "finished" else "stopped", None
        finished = sum(task.progress == "finished" for task in tasks)
        groups = int(comm.max(group or 0)) + 1
        listener.note(f"{directory}: {len(points)} runs, {finished} finished, {groups} at a time")
        if idle := int(comm.sum(group is None)):
            listener.note(f"{idle} of the {comm.size} ranks will be idle")

        column = measure.subject.column
        with locked(directory, comm):
            dispatcher = Dispatcher(directory, comm, group, self.listener_of, self.signals, column)
            outcomes |= dispatcher.run(tasks)
            scan = agreed(comm, lambda: _write(directory, points, outcomes, measure))
        with comm.together():
            for trouble in scan._troubles():
                listener.warn(trouble)
        return scan

    def _first_problem(self, points: Sequence[Point]) -> Problem:
        """Return the problem of the first point whose input is good, or raise the first error."""
        errors = []
        for point in points:
            try:
                return self.recipe.plus(*point.settings).problem()
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _inspect(self, points: Sequence[Point], directory: Path) -> list[_Finding]:
        """Look at each point's input and directory. Raises if all are bad, or one is stale."""
        findings: list[_Finding] = []
        for point in points:
            path = directory / point.name
            try:
                recipe = self._with_outputs(self.recipe.plus(*point.settings))
                progress = "stale" if self.overwrite else recipe.progress(path)
                column = self.measure.subject.column
                if column and progress == "finished":  # an earlier launch may have had another
                    require([column], read_diagnostics(path), "this run has no column")
            except InputError as error:
                findings.append(str(error))
                continue
            if progress == "stale" and not self.overwrite:
                raise refuse_stale(directory, "scan")
            findings.append((recipe.settings, progress))
        if all(isinstance(finding, str) for finding in findings):
            raise InputError(findings[0])
        return findings

    def _with_outputs(self, recipe: Recipe) -> Recipe:
        """Return a point's recipe with the rows and the records that its results need."""
        problem = recipe.problem()
        recipe = recipe.with_rows(problem)
        variable = self.measure.subject.quantity
        if not variable:
            return recipe
        if not problem.output.fields_every:
            # A variable's name may end in a species, and its quantity's name does not.
            names = [variable.removesuffix(f"_{species.name}") for species in problem.species]
            every = recipe.problem().output.diagnostics_every
            fields = f"output.fields={min(names, key=len)}"
            recipe = recipe.plus(f"output.fields_every={every!r}", fields)
        require([variable], field_keys(recipe.problem()), "output.fields gives no quantity")
        return recipe


def _write(
    directory: Path,
    points: Sequence[Point],
    outcomes: dict[str, tuple[str, str | None]],
    measure: Measure,
) -> Scan:
    """Measure each finished run, and write the scan's table and figure."""
    from sgdg_mpi.output.plot.figures import save

    runs = [measure.entry(point, directory / point.name, *outcomes[point.name]) for point in points]
    scan = Scan(directory, runs, points, measure)
    for name, text in {"scan.csv": scan._as_csv(), "scan.json": as_json(scan) + "\n"}.items():
        with writing(directory / name):
            write_text(directory / name, text)
    save(scan.plot(), directory / "scan.png")
    return scan


def as_json(scan: Scan) -> str:
    """Return what `scan --json` prints, and scan.json holds."""
    files = {"table": str(scan.directory / "scan.csv"), "plot": str(scan.directory / "scan.png")}
    return json.dumps({"runs": scan.runs, **files}, indent=2)
