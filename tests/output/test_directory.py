"""No run destroys another's results, and a disk that fails gets one clear message."""

import errno

import pytest
from small_runs import LANDAU, WAVE, assert_same_run, files, last_state, saved, summary

from sgdg_mpi import InputError, RunError, run
from sgdg_mpi.errors import writing
from sgdg_mpi.output.snapshots.reader import list_snapshots

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

# A limit on file size fails a write as a full disk does, and needs no privilege to arrange.
DISK_FILLS_FOR_RANK_1 = """
import resource, sys
from mpi4py import MPI
from sgdg_mpi.cli.console import Console
from sgdg_mpi.cli.main import main
def row(self, values):
    if values["time"] > 0.1 and MPI.COMM_WORLD.rank == 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))
Console.row = row
sys.exit(main())
"""


def test_a_run_is_replaced_only_on_request_and_then_wholly(tmp_path):
    run(LANDAU, output=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = files(tmp_path)
    with pytest.raises(InputError, match=r"--resume.*--overwrite"):
        run(WAVE, output=tmp_path)
    with pytest.raises(InputError, match="choose one"):
        run(WAVE, output=tmp_path, overwrite=True, resume=True)
    with pytest.raises(InputError, match="initial"):
        run(WAVE | {"initial": "log(x - 0.5)"}, output=tmp_path, overwrite=True)
    assert files(tmp_path) == before
    assert len(run(WAVE, output=tmp_path, overwrite=True).diagnostics["time"]) == 2
    assert len(list_snapshots(tmp_path)) == 2
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_the_resolved_input_runs_again_as_it_is(tmp_path):
    run(LANDAU, output=tmp_path / "first")
    run(tmp_path / "first/input.yaml", output=tmp_path / "second")
    assert_same_run(tmp_path / "second", tmp_path / "first")


def test_the_user_s_own_input_yaml_is_left_alone(tmp_path):
    path = saved(WAVE, tmp_path, "input.yaml")
    before = path.read_text()
    run(path, output=tmp_path)
    run(path, output=tmp_path, overwrite=True)
    assert path.read_text() == before
    assert "lax-friedrichs" in (tmp_path / "input.resolved.yaml").read_text()


def test_a_run_whose_snapshots_were_deleted_is_not_lost_to_a_resubmission(tmp_path):
    run(LANDAU, output=tmp_path)
    for path in list_snapshots(tmp_path):
        path.unlink()
    before = (tmp_path / "diagnostics.csv").read_text()
    run(WAVE, output=tmp_path, resume=True)
    assert (tmp_path / "superseded/1/diagnostics.csv").read_text() == before


@pytest.mark.slow
def test_a_second_run_cannot_take_a_directory_that_is_in_use(tmp_path):
    def intrude(row):
        if row["time"] == 0.2:
            with pytest.raises(InputError, match="in use by another run"):
                run(WAVE, output=tmp_path / "contested", overwrite=True)

    run(LANDAU, output=tmp_path / "contested", callback=intrude)
    assert_same_run(tmp_path / "contested", run(LANDAU, output=tmp_path / "alone").directory)


@pytest.mark.slow
def test_a_directory_that_cannot_be_made_ends_all_ranks(tmp_path, mpirun):
    path = saved(WAVE, tmp_path)
    done = mpirun(2, "-m", "sgdg_mpi", path, "--output", path / "out", status=2)
    assert done.stderr.count("\n") == 1
    assert f"{path} is not a directory" in done.stderr


@pytest.mark.slow
def test_a_disk_that_fills_under_one_rank_ends_all_and_loses_nothing(tmp_path, mpirun):
    path, out = saved(LANDAU, tmp_path), tmp_path / "out"
    done = mpirun(2, "-c", DISK_FILLS_FOR_RANK_1, path, "--output", out, status=1)
    assert done.stderr.count("error:") == 1
    assert "000002.h5: File too large" in done.stderr
    assert sorted(path.name for path in (out / "snapshots").iterdir()) == ["000000.h5", "000001.h5"]
    assert (summary(out)["status"], last_state(out).time) == ("failed", 0.1)
    run(LANDAU, output=out, resume=True)
    assert_same_run(out, run(LANDAU, output=tmp_path / "whole").directory, 1e-12)


def test_a_full_disk_says_how_to_go_on(tmp_path):
    with pytest.raises(RunError, match=r"No space.*--resume"), writing(tmp_path):
        raise OSError(errno.ENOSPC, "No space left on device")
