"""A run does not set out to fill the disk."""

import shutil

import pytest
from small_runs import WAVE

import sgdg_mpi
from sgdg_mpi import InputError
from sgdg_mpi.config import dump_problem, read_problem, read_stored

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")


@pytest.mark.parametrize(("key", "most"), [("snapshot_every", 10**6), ("diagnostics_every", 10**7)])
def test_the_count_of_outputs_has_a_limit_that_stored_inputs_may_pass(key, most):
    with pytest.raises(InputError, match=f"output.{key}: gives 1e.12 outputs.* is {most:,}"):
        read_problem(WAVE | {"output": {key: 1e-12}})
    text = dump_problem(read_problem(WAVE | {"output": {key: 1.25 / most}}))
    assert getattr(read_stored(text.replace("1.25e-0", "1.25e-1")).output, key) < 1e-12


@pytest.mark.slow
def test_snapshots_that_no_disk_holds_are_refused_before_anything_is_written(tmp_path):
    keys = {"grid": {"degree": 5, "level": 14}, "output": {"snapshot_every": 1.01e-6}}
    if shutil.disk_usage(tmp_path).free > 3e13:
        pytest.skip("this disk does hold them")
    with pytest.raises(InputError, match=r"snapshot_every: 990,101 snapshots of 39.\d MB"):
        sgdg_mpi.run(WAVE | keys, output=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_only_what_is_still_to_be_written_must_fit(tmp_path, monkeypatch):
    problem = WAVE | {"grid": {"degree": 3, "level": 6}, "time": {"end": 0.01}}
    problem["output"] = {"snapshot_every": 0.001}
    sgdg_mpi.run(problem, output=tmp_path)
    size = (tmp_path / "snapshots/000000.h5").stat().st_size
    usage = shutil.disk_usage(tmp_path)._replace(free=2.5 * size)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    sgdg_mpi.run(problem, output=tmp_path, overwrite=True)
    with pytest.raises(InputError, match="3 snapshots"):
        sgdg_mpi.run(problem | {"time": {"end": 0.013}}, output=tmp_path, resume=True)
    sgdg_mpi.run(problem | {"time": {"end": 0.012}}, output=tmp_path, resume=True)
