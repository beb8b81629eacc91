"""The exchange that is set up once, under a real mpirun."""

import pytest

SCRIPT = """
import sys
import numpy as np
from mpi4py import MPI
from sgdg_mpi.parallel.mpi.communicator import Communicator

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


# The library takes no count or offset past the limit, as Open MPI 4 takes none past 2^31 - 1.
PAST_THE_LIMIT = """
import numpy as np
from mpi4py import MPI
from sgdg_mpi.parallel.mpi import persistent
from sgdg_mpi.parallel.mpi import stretches
from sgdg_mpi.parallel.mpi.communicator import Communicator

class WithSmallCounts(MPI.Intracomm):
    def Alltoallv(self, send, receive):
        for side in (send, receive):
            assert np.max(side[1]) <= persistent.LARGEST_COUNT
        super().Alltoallv(send, receive)

persistent.LARGEST_COUNT = 1000
stretches.STRETCH_BYTES = 8 * 900
comm = Communicator(WithSmallCounts(MPI.COMM_WORLD))
whole = np.random.default_rng(0).normal(size=(300, 27))
places = np.flatnonzero((np.arange(300) % 10 == 0) == comm.rank)  # only rank 0 passes the limit
seen = 0
for first, rows in stretches.stretches(comm, 300, places, whole[places]):
    assert np.array_equal(rows, whole[first : first + len(rows)])
    seen += len(rows)
assert seen == 150
joined = stretches.join_on_root(comm, whole[150 * comm.rank :][:150].ravel())
assert comm.rank or np.array_equal(joined, whole.ravel())
"""


def test_a_rank_may_send_more_values_than_the_library_can_count(mpirun):
    mpirun(2, "-m", "mpi4py", "-c", PAST_THE_LIMIT)
