"""What a snapshot asks of the disk and of memory, by the system's own counts."""

import json
from pathlib import Path

import numpy as np
import psutil
import pytest

from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.grid.state import State
from sgdg_mpi.output.snapshots.reader import read_part, read_state
from sgdg_mpi.output.snapshots.writer import write_snapshot
from sgdg_mpi.parallel.mpi.communicator import Communicator

pytestmark = pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="no counts of I/O")

# Each element goes to a rank at random. The last write fails on one rank, in a later round.
WRITE_SCATTERED = """
import json, resource, sys, tracemalloc
from pathlib import Path
import numpy as np, psutil
from mpi4py import MPI
from sgdg_mpi.errors import RunError
from sgdg_mpi.output.snapshots.reader import read_state
from sgdg_mpi.output.snapshots.writer import write_snapshot
from sgdg_mpi.parallel.mpi import stretches
from sgdg_mpi.parallel.mpi.communicator import Communicator
comm, folder = Communicator(MPI.COMM_WORLD), Path(sys.argv[1])
space = read_state(folder / "whole.h5", []).space
owners = np.random.default_rng(0).integers(comm.size, size=len(space))
state = read_state(folder / "whole.h5", np.flatnonzero(owners == comm.rank))
def write(name):
    before = psutil.Process().io_counters().write_count
    tracemalloc.start()
    write_snapshot(comm, folder / name, "text", state)
    extra = tracemalloc.get_traced_memory()[1] / state.coefficients.nbytes
    tracemalloc.stop()
    return psutil.Process().io_counters().write_count - before, extra
write("first.h5")  # MPI makes its connections
found = {"once": write("once.h5")}
stretches.STRETCH_BYTES = state.space.dofs * 8 // comm.size // 5
found["rounds"] = write("rounds.h5")
if comm.rank == 1:
    limit = (folder / "whole.h5").stat().st_size // 4
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
try:
    write("failed.h5")
except RunError as error:
    found["error"] = str(error)
found = comm.allgather(found)
if comm.rank == 0:
    print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path, space = tmp_path_factory.mktemp("traffic") / "whole.h5", regular_space(3, (6,) * 4, 6)
    values = np.random.default_rng(0).normal(size=(2, len(space), space.element_size))
    write_snapshot(
        Communicator(), path, "text", State(0.0, 0, space, np.arange(len(space)), values)
    )
    return path


@pytest.fixture(scope="module")
def ranks(whole, mpirun):
    return json.loads(mpirun(3, "-c", WRITE_SCATTERED, whole.parent, timeout=60).stdout)


@pytest.mark.slow
def test_a_rank_writes_one_run_per_species_however_its_elements_lie(whole, ranks):
    first, *others = (rank["once"][0] for rank in ranks)
    assert others == [2, 2]
    assert first <= 2 + 2 + 3  # and the checksums, and what lies around the two arrays
    assert whole.with_name("once.h5").read_bytes() == whole.read_bytes()


def test_a_large_share_is_written_in_rounds_that_bound_the_memory(whole, ranks):
    assert max(rank["once"][1] for rank in ranks) < 0.75
    assert max(rank["rounds"][1] for rank in ranks) < 0.25
    assert whole.with_name("rounds.h5").read_bytes() == whole.read_bytes()


def test_a_write_that_fails_between_rounds_fails_on_all_ranks_and_leaves_nothing(whole, ranks):
    assert all("File too large" in rank["error"] for rank in ranks)
    assert not list(whole.parent.glob("*failed*"))


def bytes_read(call, *arguments):
    call(*arguments)  # whatever it imports
    before = psutil.Process().io_counters().read_chars
    state = call(*arguments)
    return psutil.Process().io_counters().read_chars - before, state


def test_scattered_elements_cost_about_their_own_bytes_to_read(whole):
    fixed, outline = bytes_read(read_state, whole, [])
    count, state = bytes_read(read_state, whole, np.arange(0, len(outline.space), 7))
    assert 1 <= (count - fixed) / state.coefficients.nbytes < 1.02


def test_a_part_of_a_known_state_is_read_without_the_list_of_all_elements(whole):
    outline, part = read_state(whole, []), [3, 4, 900]
    count, state = bytes_read(read_part, whole, outline, part)
    assert count - state.coefficients.nbytes < 4 * outline.space.nodes.size / 4
    assert np.array_equal(state.coefficients, read_state(whole).coefficients[:, part])
    assert state.elements.tolist() == part
