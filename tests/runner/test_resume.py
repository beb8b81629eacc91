"""A run that is stopped and resumed is the run that was never stopped."""

import shutil
import signal

import h5py
import pytest
from small_runs import LANDAU, WAVE, assert_same_run, files, last_state, saved, summary

import sgdg_mpi
from sgdg_mpi import InputError, SnapshotError, run
from sgdg_mpi.output.snapshots.reader import list_snapshots, read_header

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(LANDAU, output=tmp_path_factory.mktemp("unbroken")).directory


@pytest.fixture
def copy(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "copy")


def times(directory):
    return [read_header(path).time for path in list_snapshots(directory)]


def truncate(path):
    path.write_bytes(path.read_bytes()[:-100])


def test_a_finished_run_goes_on_to_a_later_end(unbroken, tmp_path):
    run(LANDAU | {"time": {"end": 0.2}}, output=tmp_path)
    run(LANDAU, output=tmp_path, resume=True)
    assert_same_run(tmp_path, unbroken)
    assert times(tmp_path) == [0, 0.1, 0.2, 0.3, 0.4]


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        LANDAU,
        LANDAU | {"field": "poisson", "neutralize_current": False},
        LANDAU | {"time": {"end": 0.4, "reverse_at": 0.17}},
        LANDAU | {"grid": {"degree": 2, "level": 5, "adapt": {"tolerance": 1e-3}}},
        WAVE | {"velocity": {"x": "t*sin(2*pi*y)"}, "source": "t", "time": {"end": 0.3}},
    ],
    ids=["ampere", "poisson", "reversed", "adaptive", "unsteady"],
)
def test_stopping_after_every_step_changes_no_bit(problem, tmp_path):
    whole = run(problem, output=tmp_path / "whole")
    hurried = problem | {"time": problem["time"] | {"wall_limit": 1e-3}}
    for launch in range(1, whole.summary["steps"] + 1):
        result = run(hurried, output=tmp_path / "pieces", resume=True)
        assert result.summary["steps"] == launch
        assert result.diagnostics["time"][-1] == result.summary["time"]
    assert result.summary["status"] == "finished"
    assert_same_run(result.directory, whole.directory)


def test_resuming_behind_the_last_snapshot_repeats_no_row_and_loses_nothing(unbroken, copy):
    before = files(copy / "snapshots")
    run(LANDAU, output=copy, resume=copy / "snapshots/000002.h5")
    assert_same_run(copy, unbroken)
    assert times(copy) == [0, 0.1, 0.2, 0.3, 0.4]
    assert times(copy / "superseded/1") == [0.3, 0.4]
    for path in list_snapshots(copy / "superseded/1"):
        assert path.read_bytes() == before[copy / "snapshots" / path.name]


def test_rows_past_the_last_snapshot_are_not_repeated(unbroken, copy):
    for name in ("summary.json", "snapshots/000004.h5", "snapshots/000003.h5"):
        (copy / name).unlink()
    with open(copy / "diagnostics.csv", "a") as file:
        file.write("0.45,9")
    run(LANDAU, output=copy, resume=True)
    assert_same_run(copy, unbroken)


def test_a_branch_takes_the_history_and_leaves_its_parent_alone(unbroken, copy, tmp_path):
    before = files(copy)
    run(LANDAU, output=tmp_path / "branch", resume=copy / "snapshots/000002.h5")
    assert_same_run(tmp_path / "branch", unbroken)
    assert times(tmp_path / "branch") == [0.2, 0.3, 0.4]
    with pytest.raises(InputError, match="already holds a run"):
        run(LANDAU, output=copy, resume=tmp_path / "branch")
    assert files(copy) == before


def test_resubmitting_a_finished_run_changes_nothing(copy):
    before = files(copy)
    run(LANDAU, output=copy, resume=True)
    after = files(copy)
    assert [path.name for path in after if after[path] != before.get(path)] == ["input.yaml"]


def test_a_changed_problem_is_refused_by_key_and_a_changed_schedule_is_not(copy):
    before = files(copy)
    for change, key in [
        ({"grid": {"degree": 2, "level": 3}}, "grid.level"),
        ({"flux": "upwind"}, "flux"),
        ({"time": {"end": 0.3}}, "time.end"),
    ]:
        with pytest.raises(InputError, match=key):
            run(LANDAU | change, output=copy, resume=True)
    assert files(copy) == before
    later = LANDAU | {"time": {"end": 1}, "output": {"diagnostics_every": 0.3}}
    assert run(later, output=copy, resume=True).diagnostics["time"][-4:].tolist() == [
        0.4,
        0.6,
        0.9,
        1,
    ]


def test_other_patches_are_refused_by_key_with_a_pointer_to_start_from(copy):
    patched = LANDAU | {"grid": LANDAU["grid"] | {"patches": {"x": 3}}}
    with pytest.raises(InputError, match=r"^grid\.patches\.x: differs .* --start-from"):
        run(patched, output=copy, resume=True)


def test_with_every_snapshot_damaged_the_run_starts_afresh(unbroken, copy):
    for path in list_snapshots(copy):
        truncate(path)
    with pytest.raises(SnapshotError, match=r"000001.h5 is damaged"):
        run(LANDAU, output=copy, resume=copy / "snapshots/000001.h5")
    with pytest.warns(sgdg_mpi.TrustWarning, match=r"000000.h5 is damaged"):
        run(LANDAU, output=copy, resume=True)
    assert_same_run(copy, unbroken)
    assert len(list_snapshots(copy / "superseded/1")) == 5


def test_a_later_release_s_snapshot_is_not_skipped(copy):
    with h5py.File(copy / "snapshots/000004.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(SnapshotError, match="later release"):
        run(LANDAU, output=copy, resume=True)


@pytest.mark.slow
def test_written_on_two_ranks_it_resumes_on_one_and_on_three(unbroken, tmp_path, mpirun):
    command = "-m", "sgdg_mpi", saved(LANDAU, tmp_path), "--output"
    mpirun(2, *command, tmp_path / "two", "--set", "time.end=0.3")
    run(LANDAU, output=tmp_path / "one", resume=tmp_path / "two")
    mpirun(3, *command, tmp_path / "two", "--resume")
    for name, ranks in [("one", 1), ("two", 3)]:
        assert_same_run(tmp_path / name, unbroken, 1e-12)
        assert len(summary(tmp_path / name)["peak_memory_bytes"]) == ranks


@pytest.mark.slow
def test_damaged_snapshots_are_named_once_and_skipped_by_all_ranks(unbroken, copy, mpirun):
    truncate(copy / "snapshots/000004.h5")
    with h5py.File(copy / "snapshots/000003.h5", "r+") as file:
        file["coefficients"][0, -1, 0] += 1e-9  # in the share that only the last rank reads
    done = mpirun(2, "-m", "sgdg_mpi", copy / "input.yaml", "--output", copy, "--resume")
    assert [done.stderr.count(f"00000{number}.h5 is damaged") for number in (3, 4)] == [1, 1]
    assert "000002.h5, at t = 0.2" in done.stdout
    assert_same_run(copy, unbroken, 1e-12)


def test_a_reader_may_hold_a_snapshot_open_while_the_run_goes_on(unbroken, copy):
    with h5py.File(copy / "snapshots/000004.h5") as held:
        run(LANDAU | {"time": {"end": 0.5}}, output=copy, resume=True)
        run(LANDAU | {"flux": "upwind"}, output=copy, overwrite=True)
        assert (held["coefficients"][...] == last_state(unbroken).coefficients).all()


def test_ctrl_c_in_python_raises_after_a_snapshot(unbroken, tmp_path):
    def interrupt(row):
        if row["time"] == 0.15:
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(LANDAU, output=tmp_path, callback=interrupt)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (summary(tmp_path)["status"], last_state(tmp_path).time) == ("stopped", 0.15)
    run(LANDAU, output=tmp_path, resume=True)
    assert_same_run(tmp_path, unbroken)


@pytest.mark.slow
def test_kills_at_random_moments_lose_nothing(mpirun):
    driver = "-m", "drivers.validation.kill_test"
    done = mpirun(None, *driver, "--kills", 3, "--ranks", 1, "--seed", 1, timeout=280)
    assert "passed: 3 kills" in done.stdout
