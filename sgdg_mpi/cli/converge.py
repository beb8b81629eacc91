"""`sgdg-mpi converge`: how long a result can be trusted, and the input with which it holds.

A `Study` runs the input, and then runs it again with the grid or the time step changed. It compares
one column of diagnostics.csv between the runs. This module reads the options and prints the
verdict.
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sgdg_mpi.cli.arguments import Parser, add_study_options, path
from sgdg_mpi.cli.console import Console
from sgdg_mpi.cli.run import STOPPED, on_all_ranks
from sgdg_mpi.runner.signals import Signals

if TYPE_CHECKING:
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
        "--refine",
        action="store_true",
        help="go on refining until the column holds to the end, and write that input",
    )
    add(
        "--column",
        metavar="NAME",
        default="",
        help="the column to compare (default: field_energy for a plasma, and else enstrophy)",
    )
    add(
        "--within",
        metavar="SHARE",
        type=_share,
        default=0.01,
        help="the difference allowed, as a fraction of the column's envelope (default: 0.01)",
    )
    add(
        "--budget",
        metavar="TIME",
        type=_seconds,
        help="with --refine: the seconds or HH:MM:SS that all runs may take (default: 1 hour)",
    )
    add_study_options(parser, "converge")
    options = parser.parse_args(argv)
    if options.budget and not options.refine:
        parser.error("--budget is for --refine")
    return options


def _share(text: str) -> float:
    """Convert the value of `--within`, a number strictly between 0 and 1."""
    try:
        fraction = float(text)
        if 0 < fraction < 1:
            return fraction
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"write a share between 0 and 1, such as 0.01, not {text!r}")


def _seconds(text: str) -> float:
    """Convert the value of `--budget`, which is written as `time.wall_limit` is."""
    from sgdg_mpi.config.values import Duration
    from sgdg_mpi.errors import InputError

    try:
        return Duration().read(text, constants={})
    except InputError:
        raise argparse.ArgumentTypeError(f"write seconds or HH:MM:SS, not {text!r}") from None


def _converge(options: argparse.Namespace, comm: Communicator, signals: Signals) -> int:
    """Run the study, report it on rank 0, and return the exit status. Collective."""
    from sgdg_mpi.convergence import report
    from sgdg_mpi.convergence.study import Interrupted, Study
    from sgdg_mpi.runner.recipe import Recipe

    recipe = Recipe(options.input, options.set, start_from=options.start_from)
    # With --json, standard output holds nothing but the result.
    with Console(comm.rank, sys.stderr if options.json else sys.stdout) as console:
        study = Study(
            recipe, comm, console, signals, options.column, options.output, options.overwrite
        )
        try:
            if options.refine:
                budget = options.budget or report.DEFAULT_BUDGET
                summary = report.refine(study, options.within, budget).summary
            else:
                summary = report.judge(study, options.within).summary
        except Interrupted as interruption:
            console.note(str(interruption))
            return STOPPED
    text = json.dumps(summary, indent=2) if options.json else report.in_words(summary)
    Console(comm.rank).note(text)
    return 0
