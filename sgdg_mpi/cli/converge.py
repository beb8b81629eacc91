"""`sgdg-mpi converge`: how long a result can be trusted, and what to refine first.

A `Study` runs the input, and then runs it again for each refinement of the grid or the time step.
It compares one column of diagnostics.csv between the runs. This module reads the options, prints
the verdict, and writes converge.json and converge.png to the study's directory.
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgdg_mpi.cli.arguments import Parser, path
from sgdg_mpi.cli.console import Console
from sgdg_mpi.cli.run import STOPPED, on_all_ranks
from sgdg_mpi.runner.signals import Signals

if TYPE_CHECKING:
    from sgdg_mpi.convergence.comparison import Comparison
    from sgdg_mpi.convergence.study import Study
    from sgdg_mpi.parallel.mpi.communicator import Communicator


def main(argv: Sequence[str]) -> int:
    """Run a convergence study on all ranks, and return the exit status."""
    return on_all_ranks(lambda: _parse(argv), _converge)


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = Parser(
        prog="sgdg-mpi converge",
        description="Run an input, and again with each axis, the tolerance and the step refined. "
        "Say until when a column of the diagnostics agrees, and what to refine first. It runs "
        "under mpirun, and if it is stopped the same command goes on.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("input", metavar="INPUT", type=path, help="the problem, as a YAML file")
    add(
        "--column",
        metavar="NAME",
        default="",
        help="the column to compare (default: field_energy, or enstrophy if there is no field)",
    )
    add(
        "--within",
        metavar="SHARE",
        type=_share,
        default=0.01,
        help="the difference allowed, as a fraction of the column's envelope (default: 0.01)",
    )
    add("--set", metavar="KEY=VALUE", action="append", default=[], help="as in time.end=40")
    add("--output", metavar="DIR", type=path, help="default: the run's directory, + _converge")
    add("--overwrite", action="store_true", help="replace a study that is already in DIR")
    add("--json", action="store_true", help="print the result as JSON")
    return parser.parse_args(argv)


def _share(text: str) -> float:
    """Convert the value of `--within`, a number strictly between 0 and 1."""
    try:
        fraction = float(text)
        if 0 < fraction < 1:
            return fraction
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"write a share between 0 and 1, such as 0.01, not {text!r}")


def _converge(options: argparse.Namespace, comm: Communicator, signals: Signals) -> int:
    """Run the study, report it on rank 0, and return the exit status. Collective."""
    from sgdg_mpi.convergence.study import Interrupted, Study

    # With --json, standard output holds nothing but the result.
    with Console(comm.rank, sys.stderr if options.json else sys.stdout) as console:
        study = Study(
            options.input,
            options.set,
            comm,
            console,
            signals,
            column=options.column,
            output=options.output,
            overwrite=options.overwrite,
        )
        try:
            comparison = study.run(options.within)
        except Interrupted as interruption:
            console.note(str(interruption))
            return STOPPED
    with comm.together():
        if comm.rank == 0:
            result = _write_result(study, comparison)
            if options.json:
                print(json.dumps(result, indent=2), flush=True)
            else:
                console.note(_in_words(result))
    return 0


def _write_result(study: Study, comparison: Comparison) -> dict[str, Any]:
    """Write converge.png and converge.json, and return the content of converge.json."""
    from sgdg_mpi.convergence.picture import picture
    from sgdg_mpi.errors import writing
    from sgdg_mpi.output.plot.figures import save
    from sgdg_mpi.parallel.mpi.files import write_text

    runs = {
        name: {
            "set": [*settings],
            "agrees_until": comparison.agrees_until(name),
            # The cap keeps the number finite, since JSON has no infinity.
            "largest_difference": min(float(comparison.difference(name).max()), 1e300),
        }
        for name, settings in study.variants
    }
    result = {
        "column": comparison.column,
        "within": comparison.allowed_difference,
        "end": float(comparison.base["time"][-1]),
        "agrees_until": comparison.agrees_until(),
        "refine": comparison.what_to_refine(),
        "unresolved": [str(miss) for miss in comparison.unresolved],
        "runs": runs,
        "plot": str(save(picture(comparison), study.directory / "converge.png")),
    }
    file = Path(study.directory, "converge.json")
    with writing(file):
        write_text(file, json.dumps(result, indent=2) + "\n")
    return result


def _in_words(result: dict[str, Any]) -> str:
    """Format the result as a table of the refined runs, followed by the verdict."""
    lines = ["", f"{'refined':12}{'agrees until':>14}{'differs by':>12}   with --set"]
    for name, run in result["runs"].items():
        figures = f"{run['agrees_until']:14.4g}{run['largest_difference']:12.1e}"
        lines.append(f"{name:12}{figures}   {' '.join(run['set'])}")
    claim = f"{result['column']} holds to {100 * result['within']:g}%"
    if result["unresolved"]:
        claim = f"{result['column']} cannot be judged, since no run resolves the input:"
        claim += "".join(f"\n  {miss}" for miss in result["unresolved"])
    elif result["refine"]:
        claim += f" until t = {result['agrees_until']:.4g} of {result['end']:g}"
        claim += f": refine {', then '.join(result['refine'])}"
    else:
        claim += f" up to the end, t = {result['end']:g}"
    return "\n".join([*lines, "", claim, f"see {result['plot']}"])
