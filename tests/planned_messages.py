"""Compares the messages that dry runs predict with those that a real run sends."""

import json

import numpy as np

from sgdg_mpi.config import read_problem
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.planning.rank_sampler import RankSampler
from sgdg_mpi.planning.rank_timer import RankTimer
from sgdg_mpi.planning.replay import spans

SPY = """
import json, sys, numpy as np
from mpi4py import MPI
from sgdg_mpi.config import read_problem
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.solver import Solver

class Spy(Communicator):
    def start(self, exchange):
        self.sent += exchange._messages[0][1][0]
        return super().start(exchange)

    def alltoall(self, send, receive, pattern=None):
        self.sent += send[1][0]
        super().alltoall(send, receive)

found, comm = {}, Spy(MPI.COMM_WORLD.Dup())
for name, keys in json.loads(sys.argv[1]).items():
    comm.sent = np.zeros(comm.size, int)
    solver = Solver(read_problem(keys), comm)
    solver._monitor.check = lambda *_: None
    comm.sent[:] = 0
    while solver.time < keys["time"]["end"]:
        solver.advance(0, keys["time"]["end"])
    found[name] = comm.allgather(comm.sent.tolist())
if comm.rank == 0:
    print(json.dumps(found))
"""


def assert_sent_as_planned(mpirun, problems, ranks, timed_rank):
    """Each pair of ranks must exchange as many values as the dry run of `timed_rank` lists."""
    real = json.loads(mpirun(ranks, "-c", SPY, json.dumps(problems), timeout=240).stdout)
    for name, keys in problems.items():
        outline = Outline(read_problem(keys))
        counts = RankSampler(outline).counts
        predicted = np.zeros((ranks, ranks), int)
        timer = RankTimer(outline.problem, outline.dealt(ranks), timed_rank, counts, range(ranks))
        timer.measure()
        for task, timing in timer.timings.items():
            for event in (timing.events[start] for start, _ in spans(timing)):
                if event.pattern:
                    *ends, values = event.pattern()
                    np.add.at(predicted, tuple(ends), counts[task] * values)
        assert predicted.sum() > 0, name
        assert predicted.tolist() == real[name], name
