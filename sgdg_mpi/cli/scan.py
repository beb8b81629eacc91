"""`sgdg-mpi scan`: runs an input for several values of its keys, and tabulates the results."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from sgdg_mpi.cli import viewing
from sgdg_mpi.cli.arguments import Parser, add_study_options, path
from sgdg_mpi.cli.console import Console
from sgdg_mpi.cli.run import STOPPED, on_all_ranks
from sgdg_mpi.runner.signals import Signals

if TYPE_CHECKING:
    from sgdg_mpi.parallel.mpi.communicator import Communicator


def main(argv: Sequence[str]) -> int:
    """Run a scan on all ranks, and return the exit status."""
    return on_all_ranks(lambda: _parse(argv), _scan)


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = Parser(
        prog="sgdg-mpi scan",
        description="Run an input for each combination of the values of some keys, and write "
        "scan.csv and scan.png. Under mpirun the ranks are divided among the runs. If the scan is "
        "stopped, or a run fails, the same command finishes what is missing.",
        epilog="example: sgdg-mpi scan landau.yaml --vary constants.k=0.3:0.7:9 --fit 5:15",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("input", metavar="INPUT", type=path, help="the problem, as a YAML file")
    add(
        "--vary",
        metavar="KEY=A,B,C",
        action="append",
        required=True,
        help="a key and its values, or FIRST:LAST:COUNT for evenly spaced ones; may be repeated",
    )
    add(
        "--fit",
        metavar="START:END",
        type=viewing.interval,
        nargs="?",
        const=(),  # a bare --fit, which chooses its own times
        help="fit each run's rate and frequency between these times, or between chosen ones",
    )
    add(
        "--column",
        metavar="NAME",
        help="the column to fit, or without --fit to report at the end (default: of the field)",
    )
    add("--quantity", metavar="NAME", help="with --fit: fit a Fourier mode of this, such as B_z")
    add("--mode", metavar="N[,N...]", type=viewing.mode, help=viewing.MODE_HELP)
    add(
        "--ranks-per-run",
        metavar="N",
        type=int,
        help="default: 1, or more if there are more ranks than runs",
    )
    add_study_options(parser, "scan")
    return parser.parse_args(argv)


def _scan(options: argparse.Namespace, comm: Communicator, signals: Signals) -> int:
    """Run the scan, report it on rank 0, and return the exit status. Collective."""
    from sgdg_mpi.output.subject import Subject
    from sgdg_mpi.runner.recipe import Recipe
    from sgdg_mpi.scanning.points import read_options
    from sgdg_mpi.scanning.survey import Survey, as_json
    from sgdg_mpi.scanning.table import Measure

    @cache
    def console_of(rank: int) -> Console:
        # With --json, standard output holds nothing but the result.
        return Console(rank, sys.stderr if options.json else sys.stdout)

    subject = Subject.of(options.column, options.quantity, options.mode)
    with console_of(comm.rank) as console:
        scan = Survey(
            Recipe(options.input, options.set, start_from=options.start_from),
            read_options(options.vary),
            Measure(subject, options.fit is not None, options.fit or None),
            comm,
            console_of,
            signals,
            options.ranks_per_run,
            options.output,
            options.overwrite,
        ).run()
    where = f"see {scan.directory / 'scan.csv'} and {scan.directory / 'scan.png'}"
    Console(comm.rank).note(as_json(scan) if options.json else f"\n{scan}\n\n{where}")
    statuses = {run["status"] for run in scan.runs}
    if "stopped" in statuses:
        again = ", without --overwrite," if options.overwrite else ""
        console.note(f"the scan was stopped: the same command{again} goes on")
        return STOPPED
    return 1 if "failed" in statuses else 0
