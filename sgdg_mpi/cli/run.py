"""The default command, `sgdg-mpi INPUT`: reads the input and runs it as a `Job` on all ranks.

`on_all_ranks` starts MPI and turns errors into exit statuses, for `sgdg-mpi converge` too.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from sgdg_mpi.cli.arguments import UsageError, parse
from sgdg_mpi.cli.console import Console
from sgdg_mpi.parallel.mpi.launch import LaunchError, launched, world
from sgdg_mpi.runner.signals import Signals

if TYPE_CHECKING:
    from sgdg_mpi.parallel.mpi.communicator import Communicator

STOPPED = 75  # the exit status of a run that can be resumed: EX_TEMPFAIL, "try again"

# The body of a command that runs on all ranks. It returns the exit status.
Command = Callable[[argparse.Namespace, "Communicator", Signals], int]


def main(argv: Sequence[str]) -> int:
    """Run the input that `argv` names, and return the exit status."""
    return on_all_ranks(lambda: parse(argv), _run)


def on_all_ranks(read_options: Callable[[], argparse.Namespace], command: Command) -> int:
    """Start MPI, carry out `command` on every rank, and return the exit status.

    An error that all ranks meet is printed once, by rank 0.
    """
    with Signals() as signals:
        try:
            options = read_options()
            mpi = world()
        except (UsageError, LaunchError) as error:
            # There is no communicator yet, so the rank comes from the launcher's environment.
            _, _, rank = launched() or ("", 1, 0)
            Console(rank).fail(str(error))
            # The launcher may kill all ranks once one exits, so give rank 0 time to print.
            time.sleep(1 if rank else 0)
            return 2
        from sgdg_mpi.parallel.mpi.guard import guarded
        from sgdg_mpi.runner.failure import explain

        try:
            with guarded(mpi, explain) as comm:  # aborts if only some of the ranks fail
                status = command(options, comm, signals)
        except (Exception, KeyboardInterrupt) as error:
            message, status = explain(error)
            Console(0 if mpi is None else mpi.Get_rank()).fail(message)
        if mpi is not None:
            mpi.Barrier()  # rank 0 has printed before any exit can make the launcher kill it
        return status


def _run(options: argparse.Namespace, comm: Communicator, signals: Signals) -> int:
    """Read the input, run it, and return the exit status. Collective."""
    from sgdg_mpi.config import read_problem

    with comm.together():  # an error on any rank is raised on all
        problem = read_problem(
            options.input, options.set, options.output, needs_initial=not options.start_from
        )
    from sgdg_mpi.runner.job import Job  # a slow import, which a bad input need not wait for

    with Console(comm.rank) as console:
        console.begin(options.input, problem, comm.size)
        job = Job(
            problem,
            comm,
            console,
            signals,
            overwrite=options.overwrite,
            resume=options.resume,
            start_from=options.start_from,
        )
        summary = job.run()
        console.end(summary, problem.output.directory, time.monotonic() - signals.started)
    return 0 if summary["status"] == "finished" else STOPPED
