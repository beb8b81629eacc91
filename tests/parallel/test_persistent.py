"""The exchange that is set up once, under a real mpirun."""

import pytest

SCRIPT = """
import sys
import numpy as np
from mpi4py import MPI
from sgdg_mpi.parallel.communicator import Communicator

class BeforeMPI4(MPI.Intracomm):
    def Alltoallv_init(self, *_):
        raise NotImplementedError  # as mpi4py does on Open MPI 4

mpi = MPI.COMM_WORLD.Dup()
comm = Communicator(mpi if sys.argv[1] == "persistent" else BeforeMPI4(mpi))
outbox, inbox, layout = np.empty(3), np.empty(3), ([1, 1, 1], [0, 1, 2])
for grid in range(2):  # the first exchange is dropped, and the second outlives the comm
    exchange = comm.persistent_exchange((outbox, layout), (inbox, layout), pattern=None)
    for stage in range(3):
        outbox[:] = 100 * stage + 10 * comm.rank + np.arange(3)
        comm.wait(comm.start(exchange))
        assert inbox.tolist() == [100 * stage + 10 * peer + comm.rank for peer in range(3)]
comm.free()
"""


@pytest.mark.parametrize("library", ["persistent", "older"])
def test_each_start_sends_the_present_values_and_no_request_is_left(mpirun, library):
    assert mpirun(3, "-c", SCRIPT, library).stderr == ""
