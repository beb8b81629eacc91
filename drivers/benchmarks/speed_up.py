"""Run under MPI: times one problem on rank 0 alone and on all ranks by turns, and prints JSON.

The arguments are the input as JSON, the number of samples, and the seconds of each.
"""

from __future__ import annotations

import json
import sys
import time
from typing import Any

from drivers.benchmarks.timing import Stepping, alternate
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.guard import guarded
from sgdg_mpi.parallel.mpi.launch import world
from sgdg_mpi.runner.failure import explain


def _sleep_until_all_arrive(comm: Communicator) -> None:
    """A rank that waits inside MPI spins, which would slow the one that is being timed."""
    request = comm.mpi.Ibarrier()
    while not request.Test():
        time.sleep(0.01)


def measure(
    comm: Communicator, keys: dict[str, Any], repeats: int, seconds: float
) -> dict[str, Any]:
    together = Stepping(keys, seconds, comm)
    single = Stepping(keys, seconds)
    _sleep_until_all_arrive(comm)

    def alone() -> float:
        sample = single() if comm.rank == 0 else 0.0
        _sleep_until_all_arrive(comm)
        return sample

    def side_by_side() -> float:
        """What the machine allows: each rank runs the whole problem, and they never talk."""
        return float(comm.max(single()))

    samplers = {"1 rank": alone, "Side by side": side_by_side, f"{comm.size} ranks": together}
    samples = alternate(samplers, repeats)
    return {"dofs": together.dofs, "samples": samples}


if __name__ == "__main__":
    with guarded(world(), explain) as comm:
        result = measure(comm, *map(json.loads, sys.argv[1:]))
        if comm.rank == 0:
            print(json.dumps(result))
