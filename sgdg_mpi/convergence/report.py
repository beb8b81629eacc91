"""Carries out `converge`, with or without `--refine`, and writes and words its outcome."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgdg_mpi.config.reader import rewrite_input
from sgdg_mpi.convergence.comparison import Comparison
from sgdg_mpi.convergence.refinement import Refinement
from sgdg_mpi.convergence.study import Study
from sgdg_mpi.errors import writing
from sgdg_mpi.formulas.hints import duration
from sgdg_mpi.output import notebook
from sgdg_mpi.parallel.mpi.agreement import agreed
from sgdg_mpi.parallel.mpi.files import write_text
from sgdg_mpi.runner.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_BUDGET = 3600.0  # seconds


@dataclass(frozen=True)
class Convergence:
    """The outcome of `sgdg_mpi.converge`, which is the same on every rank.

    In a notebook it shows its verdict and its figure.

    Attributes:
        directory: The directory that holds the study.
        summary: The contents of `converge.json`.
        run: The run that was judged: that of the input, or with `refine` of the refined input.
    """

    directory: Path
    summary: dict[str, Any] = field(repr=False)
    run: Result
    _comparison: Comparison = field(repr=False)

    @property
    def agrees_until(self) -> float:
        """The time until which the column holds."""
        return float(self.summary["agrees_until"])

    @property
    def refine(self) -> list[str]:
        """What to refine, the most urgent first. The list is empty if the column holds."""
        return list(self.summary["refine"])

    @property
    def input(self) -> Path | None:
        """The refined input, or None if the study did not refine."""
        return Path(self.summary["input"]) if "input" in self.summary else None

    def plot(self) -> Figure:
        """Return a Matplotlib figure of the column in every run, and of the runs' differences."""
        return _picture(self._comparison, self.input is not None, self.agrees_until)

    def __str__(self) -> str:
        return "\n".join(_verdict(self.summary))

    def _repr_html_(self) -> str:
        from sgdg_mpi.output.plot.figures import as_png

        return notebook.paragraphs(_verdict(self.summary)) + notebook.image(as_png(self.plot()))


def judge(study: Study, allowed_difference: float) -> Convergence:
    """Compare the input's run with its refinements, and write the outcome. Collective."""
    base, variants, comparison = study.run(allowed_difference)
    summary = _summary(study, comparison, dict(variants))
    return _written(study, summary, base, comparison)


def refine(study: Study, allowed_difference: float, budget: float) -> Convergence:
    """Refine the input until its column holds, and write the outcome. Collective."""
    study.listener.note(
        f"refining until {study.column} holds to {100 * allowed_difference:g}%, "
        f"within a budget of {duration(budget)}"
    )
    refinement = Refinement(study, allowed_difference, budget)
    refinement.run()
    run = refinement.current
    comparison = refinement.comparison()
    settings = {name: refinement.probes[name].settings for name in comparison.refined}
    summary = _summary(study, comparison, settings)
    summary |= {
        "input": str(study.directory / "refined.yaml"),
        "run": str(run.result.directory),
        "seconds": run.seconds,
        "ranks": run.result.summary["ranks"],
        "coefficients": run.size,
        "study_seconds": refinement.seconds,
        "obstacle": refinement.obstacle,
    }
    if refinement.obstacle:
        untested = [knob.name for knob in refinement.knobs if knob.name not in settings]
        summary["refine"] += untested
        if not comparison.what_to_refine():  # no departure is known, and yet nothing is proved
            summary["agrees_until"] = float(comparison.base["time"][0])
            summary["refine"] = untested or [*settings]
    recipe = study.recipe.plus(*run.settings, "time.wall_limit=null")
    start = f" --start-from {recipe.start_from}" if recipe.start_from else ""
    with study.comm.together():
        if study.comm.rank == 0:
            comment = f"# {_verdict(summary)[0]}.\n#   sgdg-mpi refined.yaml{start}\n"
            text = rewrite_input(recipe.source, recipe.settings, recipe.problem())
            with writing(Path(summary["input"])):
                write_text(Path(summary["input"]), comment + text)
        for warning in run.result.summary["warnings"]:
            study.listener.warn(f"in the refined run, {warning['message']}")
        if refinement.obstacle:
            study.listener.warn(f"{study.column} does not hold to the end: {refinement.obstacle}")
    return _written(study, summary, run.result, comparison)


def _summary(
    study: Study, comparison: Comparison, settings: Mapping[str, Sequence[str]]
) -> dict[str, Any]:
    """Return the content of converge.json, given the `settings` of each compared run."""
    runs = {
        name: {
            "set": [*settings[name]],
            "agrees_until": comparison.agrees_until(name),
            # The cap keeps the number finite, since JSON has no infinity.
            "largest_difference": min(float(comparison.difference(name).max()), 1e300),
        }
        for name in settings
    }
    return {
        "column": comparison.column,
        "within": comparison.allowed_difference,
        "end": float(comparison.base["time"][-1]),
        "agrees_until": comparison.agrees_until(),
        "refine": comparison.what_to_refine(),
        "unresolved": [str(miss) for miss in comparison.unresolved],
        "runs": runs,
        "plot": str(study.directory / "converge.png"),
    }


def _written(
    study: Study, summary: dict[str, Any], run: Result, comparison: Comparison
) -> Convergence:
    """Write converge.png and converge.json on rank 0, and return the outcome. Collective."""

    def write() -> dict[str, Any]:
        from sgdg_mpi.output.plot.figures import save

        save(
            _picture(comparison, "input" in summary, summary["agrees_until"]), Path(summary["plot"])
        )
        file = study.directory / "converge.json"
        with writing(file):
            write_text(file, json.dumps(summary, indent=2) + "\n")
        return summary

    return Convergence(study.directory, agreed(study.comm, write), run, comparison)


def _picture(comparison: Comparison, is_refined: bool, until: float) -> Figure:
    from sgdg_mpi.convergence.picture import picture  # which loads Matplotlib

    return picture(comparison, until, is_refined)


def in_words(summary: Mapping[str, Any]) -> str:
    """Format converge.json as a table of the compared runs, followed by the verdict."""
    # A refined input is mostly compared with coarser runs, whose settings are no advice.
    heading, how = ("changed", "in a test ") if "input" in summary else ("refined", "")
    lines = ["", f"{heading:17}{'agrees until':>14}{'differs by':>12}   {how}with --set"]
    for name, run in summary["runs"].items():
        figures = f"{run['agrees_until']:14.4g}{run['largest_difference']:12.1e}"
        lines.append(f"{name:17}{figures}   {' '.join(run['set'])}")
    return "\n".join([*lines, "", *_verdict(summary), f"see {summary['plot']}"])


def _verdict(summary: Mapping[str, Any]) -> list[str]:
    """Return the lines that say how far the column holds, and what any refined input costs."""
    if summary["unresolved"]:
        claim = f"{summary['column']} cannot be judged, since no run resolves the input:"
        return [claim, *(f"  {miss}" for miss in summary["unresolved"])]
    claim = f"{summary['column']} holds to {100 * summary['within']:g}%"
    if summary["refine"]:
        claim += f" until t = {summary['agrees_until']:.4g} of {summary['end']:g}"
        claim += f": refine {', then '.join(summary['refine'])}"
    else:
        claim += f" up to the end, t = {summary['end']:g}"
    if "input" not in summary:
        return [claim]
    ranks = f"{summary['ranks']} rank{'s' if summary['ranks'] > 1 else ''}"
    return [
        claim,
        f"the refined input is {summary['input']}, and its results are in {summary['run']}",
        f"it takes {duration(summary['seconds'])} on {ranks}, with up to "
        f"{summary['coefficients']:,} coefficients; the study took "
        f"{duration(summary['study_seconds'])}",
    ]
