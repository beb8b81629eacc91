"""The driver draws from the shipped inputs, and runs nothing twice."""

from dataclasses import replace

import pytest

from drivers.paper import figures as paper_figures
from sgdg_mpi.output.snapshots.reader import list_snapshots, read_header

pytestmark = pytest.mark.filterwarnings(
    "ignore::sgdg_mpi.TrustWarning"
)  # the grids are far too coarse


@pytest.mark.parametrize("number", paper_figures.FIGURES)
def test_each_shipped_input_stops_at_the_times_that_its_figure_shows(tmp_path, number):
    for case in paper_figures.FIGURES[number][1]:
        problem = case.problem(tmp_path)
        assert max(case.times) == problem.time.end
        assert all(time % problem.output.snapshot_every == 0 for time in case.times)


@pytest.mark.exhaustive
def test_a_run_is_continued_then_reused_and_another_problem_is_refused(
    tmp_path, mpirun, capsys, monkeypatch
):
    arguments = ["6", "--level", "2", "--output", str(tmp_path)]
    run, picture = tmp_path / "runs/landau_level_2", tmp_path / "figure_06_landau_phase_space.png"
    settings = ["--set", "grid.level=2", "--set", "time.end=2", "--output", run]
    mpirun(None, "-m", "sgdg_mpi", paper_figures.INPUTS / "landau.yaml", *settings)
    first = list_snapshots(run)[0].stat().st_mtime_ns

    assert paper_figures.main(arguments) == 0
    assert "running" in capsys.readouterr().out
    assert list_snapshots(run)[0].stat().st_mtime_ns == first
    assert read_header(list_snapshots(run)[-1]).time == 20

    drawn = picture.read_bytes()
    picture.unlink()
    assert mpirun(2, "-m", paper_figures.__name__, *arguments).stdout == f"{picture}\n"
    assert picture.read_bytes() == drawn

    name, (case,), draw = paper_figures.FIGURES[6]
    monkeypatch.setitem(paper_figures.FIGURES, 6, (name, [replace(case, degree=2)], draw))
    assert paper_figures.main(arguments) == 2
    assert "grid.degree" in capsys.readouterr().err
