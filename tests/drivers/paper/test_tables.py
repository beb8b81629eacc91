"""The coarse entries of the paper's four tables, and the driver that prints them."""

import csv
import signal
import time
from dataclasses import replace

import pytest

from drivers.paper import dense_advection
from drivers.paper import tables as driver
from sgdg_mpi.grid.regular import level_sum, regular_space


def comparison(directory):
    with (directory / "comparison.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("selection", "count"),
    [
        ("1 --dimensions 2 --levels 4 5", 6),
        ("1 --dimensions 2 --levels 3 --cfl 0.2", 3),
        ("1 --dimensions 3 --degrees 1 2 --levels 4", 2),
        ("1 --dimensions 3 --degrees 1 2 --levels 3 --cfl 0.3", 2),
        ("1 --dimensions 4 --degrees 2 --levels 3 4", 2),
        ("2 --dimensions 2 --levels 4 5", 4),
        ("2 --dimensions 3 --degrees 1 2 --levels 5", 2),
        ("3 --levels 5", 3),
        ("4 --levels 5", 6),
    ],
)
@pytest.mark.exhaustive_cases(
    "2 --dimensions 2 --levels 4 5-4",
    "1 --dimensions 3 --degrees 1 2 --levels 3 --cfl 0.3-2",
    "2 --dimensions 3 --degrees 1 2 --levels 5-2",
    "1 --dimensions 3 --degrees 1 2 --levels 4-2",
)
def test_the_coarse_entries_agree_with_the_paper(tmp_path, selection, count):
    status = driver.main([*selection.split(), "--output", str(tmp_path)])
    rows = comparison(tmp_path)
    assert len(rows) == count
    for row in rows:
        tolerance = {"1": 0.03, "2": 0.02, "3": 0.1, "4": 0.02}[row["table"]]
        assert float(row["ours"]) == pytest.approx(float(row["paper"]), rel=tolerance), row
    assert status == 0


@pytest.mark.slow
def test_all_117_entries_have_the_papers_number_of_coefficients(tmp_path):
    entries = driver.read_entries()
    assert len(entries) == 117
    for entry in entries:
        grid = entry.problem(tmp_path).grid
        assert regular_space(grid.degree, grid.max_levels, level_sum(grid)).dofs == entry.dofs


def test_the_table_shows_both_errors_both_orders_and_a_misprint(tmp_path, capsys):
    driver.main(["3", "--degrees", "2", "--levels", "5", "6", "--output", str(tmp_path)])
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "2,304" in line)
    cells = [cell.strip() for cell in line.strip("|").split("|")]
    assert cells[:5] == ["2", "6", "2,304", "8.73e-04", "1.72"]
    assert [float(cell) for cell in cells[5:7]] == pytest.approx([8.73e-4, 1.72], rel=0.02)
    assert cells[-1] == "misprinted as 1.31e-03"


@pytest.mark.parametrize(("dimensions", "degree"), [(2, 3), (3, 2)])
def test_where_we_miss_an_independent_solver_does_too(tmp_path, capsys, dimensions, degree):
    words = f"1 --dimensions {dimensions} --degrees {degree} --levels 3 --output"
    assert driver.main([*words.split(), str(tmp_path)]) == 0
    dense = dense_advection.error(dimensions, degree, 3)
    assert float(comparison(tmp_path)[0]["ours"]) == pytest.approx(dense, rel=1e-8)
    out = capsys.readouterr().out
    assert f"MISS: outside 3%; dense solver: {dense:.3e}" in out
    assert "0 of 1 entries agree with the paper, and 1 more" in out


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [{"printed": 0.38}, {"dofs": 81}, {"printed": 0.38, "recomputed": 0.37}]
)
def test_a_disagreement_is_marked_and_fails(tmp_path, capsys, monkeypatch, change):
    wrong = replace(driver.read_entries()[0], **change)
    monkeypatch.setattr(driver, "read_entries", lambda: [wrong])
    assert driver.main(["--output", str(tmp_path)]) == 1
    out = capsys.readouterr().out
    assert "MISS" in out
    assert "0 of 1 entries agree" in out


@pytest.mark.parametrize("selection", ["5", "3 --dimensions 3"])
def test_an_entry_that_the_paper_lacks_is_refused(capsys, selection):
    with pytest.raises(SystemExit, match="2"):
        driver.main(selection.split())
    assert "the paper has" in capsys.readouterr().err


@pytest.mark.slow
def test_an_interrupted_study_goes_on_under_mpi(background, mpirun, tmp_path):
    words = ["-m", driver.__name__, "1", "--dimensions", 2, "--degrees", 2, "--output", tmp_path]
    first = tmp_path / "advection_2d_k2_n3_cfl0.1"
    job = background(None, *words)
    while not (first / "summary.json").exists():
        assert job.poll() is None
        time.sleep(0.002)
    job.send_signal(signal.SIGINT)
    assert "the same command goes on" in job.finish(status=75).stderr
    assert not (tmp_path / "comparison.csv").exists()

    result = mpirun(2, *words, "--levels", 3, 4)
    assert result.stdout.count("2 of 2 entries agree") == 1
    assert f"running {first}" not in result.stderr
