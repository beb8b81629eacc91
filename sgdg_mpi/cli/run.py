"""The default command: run an input."""

from __future__ import annotations

import argparse
import time
from collections.abc import Sequence
from typing import Any

from sgdg_mpi.cli.arguments import UsageError, parse
from sgdg_mpi.cli.console import Console
from sgdg_mpi.parallel.launch import LaunchError, launched, world
from sgdg_mpi.runner.signals import Signals

STOPPED = 75  # EX_TEMPFAIL: try again


def main(argv: Sequence[str]) -> int:
    with Signals() as signals:
        try:
            return _run(parse(argv), world(), signals)
        except (UsageError, LaunchError) as error:
            _, _, rank = launched() or ("", 1, 0)
            Console(rank).fail(str(error))
            time.sleep(1 if rank else 0)  # the first exit may have the launcher kill rank 0
            return 2


def _run(options: argparse.Namespace, mpi: Any, signals: Signals) -> int:
    from sgdg_mpi.config import read_problem
    from sgdg_mpi.parallel.guard import guarded
    from sgdg_mpi.runner.failure import explain

    console = Console(0 if mpi is None else mpi.Get_rank())
    try:
        with guarded(mpi, explain) as comm:
            with comm.together():
                problem = read_problem(
                    options.input, options.set, options.output, not options.start_from
                )
            from sgdg_mpi.runner.job import Job  # only now, so that a refusal comes at once

            console.begin(options.input, problem, comm.size)
            how = options.overwrite, options.resume, (), options.start_from
            summary = Job(problem, comm, console, signals, *how).run()
    except (Exception, KeyboardInterrupt) as error:
        message, status = explain(error)
        console.fail(message)
    else:
        console.end(summary, problem.output.directory, time.monotonic() - signals.started)
        status = 0 if summary["status"] == "finished" else STOPPED
    if mpi is not None:
        mpi.Barrier()  # rank 0 has printed before any exit can make the launcher kill it
    return status
