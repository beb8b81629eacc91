"""Keeps a failure on one rank from hanging the others."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sgdg_mpi.parallel.mpi.communicator import Communicator

PATIENCE = 10.0  # seconds that a rank which has failed waits for the others to fail too

# Turns an exception into a message and an exit status.
Explain = Callable[[BaseException], tuple[str, int]]


@contextmanager
def guarded(mpi: Any, explain: Explain) -> Iterator[Communicator]:
    """Yield a duplicate of the mpi4py communicator `mpi`, and abort if only some ranks fail.

    An exception propagates if every rank raises one within `PATIENCE` seconds. Otherwise the
    other ranks would wait for a message that never comes, and only an abort can end them.
    """
    if mpi is None or mpi.Get_size() == 1:
        yield Communicator(mpi)
        return
    comm = Communicator(mpi.Dup())
    failure_comm = mpi.Dup()  # separate, so that its barrier cannot match a call of the solver
    try:
        yield comm
    except BaseException as error:
        if not _all_ranks_failed(failure_comm):
            message, status = explain(error)
            with suppress(OSError):
                sys.stderr.write(f"error on rank {mpi.Get_rank()}: {message}\n")
                sys.stderr.flush()
            time.sleep(0.2)  # a launcher drops the output that it has not yet passed on
            mpi.Abort(status)
            os._exit(status)  # some libraries return from Abort
        comm.free()
        failure_comm.Free()
        raise
    comm.free()
    failure_comm.Free()


def _all_ranks_failed(mpi: Any) -> bool:
    """Return whether all ranks enter this barrier within `PATIENCE` seconds."""
    request, deadline = mpi.Ibarrier(), time.monotonic() + PATIENCE
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
