"""`sgdg_mpi.run`: results as objects, faults as exceptions, and any communicator."""

import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from small_runs import LANDAU, WAVE, assert_same_run, summary

import sgdg_mpi
from sgdg_mpi import InputError, run

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

SCAN = """
import sys
from mpi4py import MPI
from small_runs import WAVE
import sgdg_mpi
world = MPI.COMM_WORLD
mine = WAVE | {"initial": world.rank + 1, "time": {"end": 0.02}}
try:
    sgdg_mpi.run(mine, output="together")
    sys.exit("different problems were run as one")
except sgdg_mpi.InputError as error:
    assert "comm=" in str(error)
try:
    sgdg_mpi.run(WAVE, output="raised", callback=lambda row: 1 / (1 - world.rank))
    sys.exit("rank 1's exception was lost")
except ZeroDivisionError:
    pass
result = sgdg_mpi.run(mine, comm=world.Split(world.rank), output=f"alone{world.rank}")
assert result.summary["ranks"] == 1
assert abs(result.diagnostics["mass"][-1] - (world.rank + 1)) < 1e-13
"""


def test_the_result_is_what_the_files_hold_and_nothing_is_printed(tmp_path, capfd):
    rows, handler = [], signal.getsignal(signal.SIGTERM)
    result = run(LANDAU, output=tmp_path, callback=rows.append)
    assert result.summary == summary(tmp_path)
    assert [row["time"] for row in rows] == [count / 20 for count in range(9)]
    assert [row["field_energy"] for row in rows] == result.diagnostics["field_energy"].tolist()
    assert sgdg_mpi.load(result).time == 0.4
    assert capfd.readouterr() == ("", "")
    assert signal.getsignal(signal.SIGTERM) is handler


def test_the_summary_counts_three_stages_a_step(tmp_path):
    found = run(WAVE, output=tmp_path).summary
    assert (found["status"], found["time"], found["dofs"], found["ranks"]) == (
        "finished",
        1,
        180,
        1,
    )
    assert 0 < found["l2_error"] < 0.05
    seconds = found["ns_per_dof_stage"] * 1e-9 * 180 * 3 * found["steps"]
    assert seconds == pytest.approx(found["seconds"]["stepping"])
    assert set(found["seconds"]) == {"setup", "stepping", "communication", "regridding", "output"}
    assert 1e7 < found["peak_memory_bytes"][0] < 1e11
    assert found["values_sent"] == 0


@pytest.mark.parametrize(
    ("step", "every", "steps", "rows"), [("1/65", None, 65, 2), (0.01, 0.1, 100, 11)]
)
def test_rounding_adds_no_sliver_and_loses_no_output(step, every, steps, rows, tmp_path):
    change = {"time": {"end": 1, "step": step}, "output": {"diagnostics_every": every}}
    result = run(WAVE | change, output=tmp_path)
    assert result.summary["steps"] == steps
    assert result.diagnostics["time"].tolist() == [row / (rows - 1) for row in range(rows)]


def test_a_python_function_gives_the_formula_s_answer_and_resumes(tmp_path):
    def initial(x, y):
        return np.sin(2 * np.pi * (x + y))

    problem = WAVE | {"output": {"diagnostics_every": 0.5}}
    run(problem, output=tmp_path / "formula")
    problem |= {"initial": initial}
    stopped = run(problem, output=tmp_path / "function", callback=lambda row: row["time"] > 0)
    assert (stopped.summary["status"], stopped.summary["time"]) == ("stopped", 0.5)
    run(problem, output=tmp_path / "function", resume=True)
    assert_same_run(tmp_path / "function", tmp_path / "formula", 1e-7)


def test_an_exception_leaves_the_directory_free_for_the_next_try(tmp_path):
    with pytest.raises(InputError, match=r"grid.degree"):
        run(WAVE | {"grid": {"degree": 9, "level": 1}}, output=tmp_path / "out")
    assert not list(tmp_path.iterdir())
    with pytest.raises(KeyError):
        run(WAVE, output=tmp_path, callback=lambda row: row["time"] and row["absent"])
    assert summary(tmp_path)["status"] == "failed"
    with ThreadPoolExecutor() as pool:  # where Python allows no signal handlers
        result = pool.submit(run, WAVE, output=tmp_path, resume=True).result()
    assert result.summary["status"] == "finished"


@pytest.mark.slow
def test_ranks_raise_together_and_scan_apart(tmp_path, mpirun):
    mpirun(2, "-c", SCAN, cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["alone0", "alone1", "raised"]


def test_every_public_name_exists():
    assert all(getattr(sgdg_mpi, name) for name in sgdg_mpi.__all__)
