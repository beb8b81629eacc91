"""Keeps a failure on one rank from hanging the others."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sgdg_mpi.parallel.communicator import Team

PATIENCE = 10.0  # seconds that a rank which has failed waits for the others to fail too

Explain = Callable[[BaseException], tuple[str, int]]  # a message and an exit status


@contextmanager
def guarded(comm: Any, explain: Explain) -> Iterator[Team]:
    """A team on a private copy of `comm`, whose ranks all leave the block or all are killed.

    An exception goes on its way if every rank raises one. Otherwise the rest wait for a message
    that will never come, and only an abort can end them.
    """
    if comm is None or comm.Get_size() == 1:
        yield Team(comm)
        return
    team, alarm = Team(comm.Dup()), comm.Dup()
    try:
        yield team
    except BaseException as error:
        if not _all_arrive(alarm):
            message, status = explain(error)
            with suppress(OSError):
                sys.stderr.write(f"error on rank {comm.Get_rank()}: {message}\n")
                sys.stderr.flush()
            time.sleep(0.2)  # a launcher drops the output that it has not yet passed on
            comm.Abort(status)
            os._exit(status)  # some libraries return from Abort
        team.disband()
        alarm.Free()
        raise
    team.disband()
    alarm.Free()


def _all_arrive(comm: Any) -> bool:
    request, deadline = comm.Ibarrier(), time.monotonic() + PATIENCE
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
