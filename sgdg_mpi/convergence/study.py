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

from sgdg_mpi.config import Problem
from sgdg_mpi.convergence.comparison import Comparison
from sgdg_mpi.convergence.variants import Variant, variants
from sgdg_mpi.diagnostics.warnings.unresolved_input import Miss, misses
from sgdg_mpi.output.diagnostics_file import values_of
from sgdg_mpi.parallel.mpi.agreement import agreed
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.runner import choices
from sgdg_mpi.runner.listener import Listener, Relay
from sgdg_mpi.runner.memory import affordable_coefficients
from sgdg_mpi.runner.recipe import Recipe, refuse_stale
from sgdg_mpi.runner.result import Result
from sgdg_mpi.runner.signals import Signals
from sgdg_mpi.terms.given import GivenFunction, given_functions


class Interrupted(Exception):
    """A signal or the wall limit has stopped a study. The same command resumes the study."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result  # of the run, as far as it came


@dataclass
class Study:
    """A convergence study of one input. Its constructor and its methods are collective.

    Attributes:
        recipe: The input. The constructor adds the settings that the input leaves out.
        column: The column to compare: by default the problem's `main_column`.
        output: The directory that the user chose for the study, if any.
        overwrite: Whether to replace the runs that are already there, instead of resuming them.
        directory: `output`, or else the input's output directory with `_converge` appended.
        most_coefficients: The largest budget of an adaptive grid that fits the memory.
    """

    recipe: Recipe
    comm: Communicator
    listener: Listener
    signals: Signals
    column: str = ""
    output: Path | None = None
    overwrite: bool = False

    def __post_init__(self) -> None:
        comm = self.comm
        with comm.together():
            problem = self.recipe.problem()
        self.recipe = self.recipe.with_origin(problem, comm, self.listener).with_rows(problem)
        self._fix_choices(problem)
        self.column = self.column or problem.main_column
        self.directory = self.output or Path(f"{problem.output.directory}_converge")
        self.most_coefficients = affordable_coefficients(problem, comm)

    def change(self, *settings: str) -> None:
        """Change the input of all the runs to come."""
        self.recipe = self.recipe.plus(*settings)
        self._fix_choices(self.problem())

    def _fix_choices(self, problem: Problem) -> None:
        """Write the solver's choices into the recipe, so that all runs start from the same."""
        if problem.left_out:
            problem = self.recipe.settled(problem, self.comm)
            self.recipe = self.recipe.plus(*choices.as_settings(problem))
            self.listener.note(*choices.describe(problem))

    def run(self, allowed_difference: float) -> tuple[Result, list[Variant], Comparison]:
        """Finish every run, and return the base run, its refinements and their comparison.

        Two runs agree up to `allowed_difference`, a fraction of the column's envelope.
        """
        self.listener.note(f"{self.directory / 'base'}: the input as it is")
        base = self.finish("base", (), Relay(self.listener, warns=True))
        problem = self.problem()
        found = [*variants(problem, base, self.most_coefficients)]
        refined = {}
        for name, settings in found:
            self.listener.note(f"{self.directory / f'finer_{name}'}: {' '.join(settings)}")
            finer = self.finish(f"finer_{name}", settings, Relay(self.listener), replaces=True)
            refined[name] = values_of(finer.diagnostics, self.column)
        finer_problems = [self.problem(*variant.settings) for variant in found]
        with self.comm.together():
            unresolved = self._missed_by_all(problem, finer_problems)
        comparison = Comparison(self.column, allowed_difference, base.diagnostics, refined)
        return base, found, replace(comparison, unresolved=unresolved)

    def problem(self, *settings: str) -> Problem:
        """Return the input's problem with further settings."""
        with self.comm.together():
            return self.recipe.plus(*settings).problem()

    def finish(
        self, name: str, settings: Sequence[str], listener: Listener, replaces: bool = False
    ) -> Result:
        """Run or resume the input with further settings, in the subdirectory `name`.

        A run of another input in that place is refused, unless this run `replaces` it.

        Raises:
            Interrupted: If the run stopped before its end.
        """
        path = self.directory / name
        recipe = self.recipe.plus(*settings)
        progress = "stale" if self.overwrite else agreed(self.comm, lambda: recipe.progress(path))
        if progress == "stale" and not (self.overwrite or replaces):
            raise refuse_stale(self.directory, "study")
        result = recipe.run(path, progress, self.comm, listener, self.signals, self.column)
        if result.summary["status"] != "finished":
            again = ", without --overwrite," if self.overwrite else ""
            raise Interrupted(
                f"stopped by {result.summary['reason']} in {path}: the same command{again} goes on",
                result,
            )
        return result

    def misses(self, problem: Problem) -> list[Miss]:
        """Return a `Miss` for each function of the input that the problem's grid does not resolve.

        A `Miss` names a given function, such as the initial data, and the axes along which the grid
        is too coarse for that function. This does not communicate.
        """
        functions = given_functions(problem, self.recipe.extra_terms)
        used = [f for f in functions if not (self.recipe.start_from and f.role == "initial")]
        return [*misses(problem, used, timelines={})]

    def _missed_by_all(self, problem: Problem, finer_problems: Sequence[Problem]) -> list[Miss]:
        """Return the misses of `problem` whose function none of the finer grids resolves."""
        found: dict[GivenFunction, Miss] = {}
        for miss in self.misses(problem):
            if all(any(misses(finer, [miss.function], timelines={})) for finer in finer_problems):
                found.setdefault(miss.function, miss)
        return [*found.values()]
