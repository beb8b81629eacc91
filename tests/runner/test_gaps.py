"""A resumed run names the rows that its diagnostics have lost, and only those."""

import shutil

import pytest
from small_runs import LANDAU, assert_same_run, summary

import sgdg_mpi

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    run = tmp_path_factory.mktemp("whole")
    sgdg_mpi.run(LANDAU, output=run)
    return run


def resumed(whole, run, damage, snapshot=3):
    """The warnings on resuming at t = snapshot / 10. Line n of the file has t = (n - 1) / 20."""
    shutil.copytree(whole, run, dirs_exist_ok=True)
    path = run / "diagnostics.csv"
    path.write_text("".join(damage(path.read_text().splitlines(keepends=True))))
    sgdg_mpi.run(LANDAU, output=run, resume=run / f"snapshots/{snapshot:06d}.h5")
    return [each["message"] for each in summary(run)["warnings"] if each["topic"] == "snapshot"]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda lines: lines[:4], "between t = 0.1 and 0.3"),
        (lambda lines: [*lines[:6], lines[6][:-3]], "between t = 0.2 and 0.3"),
        (lambda lines: [*lines[:3], "\0" * 4096], "between t = 0.05 and 0.3"),
        (lambda lines: [*lines[:2], "\0" * 500, *lines[3:]], "between t = 0 and 0.15"),
        (lambda lines: [lines[0], "\0" + lines[1][1:], *lines[2:]], "between t = 0 and 0.05"),
        (
            lambda lines: [lines[0].replace("mass", "\0\0\0\0"), *lines[1:]],
            "no earlier diagnostics",
        ),
    ],
)
def test_lost_rows_are_named(whole, damage, words, tmp_path):
    (message,) = resumed(whole, tmp_path, damage)
    assert words in message


@pytest.mark.parametrize(
    ("damage", "snapshot"),
    [(lambda lines: [*lines[:7], "\0" * 99, *lines[8:]], 3), (lambda lines: lines[:4], 1)],
)
def test_damage_past_the_snapshot_is_made_good(whole, damage, snapshot, tmp_path):
    assert not resumed(whole, tmp_path, damage, snapshot)
    assert_same_run(tmp_path, whole)


def test_a_shorter_interval_leaves_no_gap_behind_it(tmp_path):
    def launch(end, every, snapshot=None):
        output = {"diagnostics_every": every, "snapshot_every": 0.1}
        problem = LANDAU | {"time": {"end": end}, "output": output}
        sgdg_mpi.run(problem, output=tmp_path, resume=snapshot or True)

    launch(0.35, 1)
    launch(0.45, 0.25, tmp_path / "snapshots/000003.h5")
    launch(0.5, 0.25, tmp_path / "snapshots/000004.h5")
    assert not [each for each in summary(tmp_path)["warnings"] if each["topic"] == "snapshot"]
