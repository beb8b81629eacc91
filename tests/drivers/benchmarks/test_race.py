"""drivers/benchmarks/race.py, at a tiny size. No test here depends on how long anything takes."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from drivers.benchmarks import race
from drivers.benchmarks.racing import cases, problems, runners, sitting
from drivers.benchmarks.racing.reference import Reference
from drivers.benchmarks.racing.sitting import Sitting
from sgdg_mpi.config import read_problem

ROOT = Path(__file__).parents[3]


@pytest.fixture
def tiny():
    """A short two-stream run, in which the grid that stands for split steps is the coarser."""
    fourier, sections = problems.Fourier, problems.Sections
    plasma = replace(cases.TWO_STREAM, end=0.5, reference=fourier((16, 64), 4, 4))
    fine, coarse = (sections({"degree": 3, "level": level}) for level in (5, 4))
    ladders = problems.Ladders([coarse], [fine], [fourier((4, 16), 1, 2), fourier((8, 32), 4, 2)])
    return problems.Case("Tiny", plasma, fine, ladders.fourier[1], coarse, 1e-9, ladders)


@pytest.fixture
def driver(tiny, monkeypatch, tmp_path):
    monkeypatch.setattr(race, "CASES", {"tiny": tiny, "flat": replace(tiny, ladders=None)})
    return lambda *words: race.main([*map(str, words), "--output", str(tmp_path / "out")])


@pytest.fixture
def checkout(tmp_path):
    """Another checkout, which runs this tree's code and notes each input's level in `levels`."""
    package = tmp_path / "checkout" / "sgdg_mpi"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text(
        (ROOT / "sgdg_mpi" / "__init__.py").read_text()
        + f"__path__ = [{str(ROOT / 'sgdg_mpi')!r}]\n"
        + "import json, pathlib, sys\n"
        + "level = json.loads(pathlib.Path(sys.argv[1]).read_text())['grid']['level']\n"
        + f"with open({str(package.parent / 'levels')!r}, 'a') as file: print(level, file=file)\n"
    )
    return package.parent


@pytest.mark.exhaustive
def test_a_race_is_saved_and_printed_and_lost_by_a_larger_error(
    driver, checkout, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(ROOT)  # whose package must not hide that of the checkout
    assert driver("tiny", "--against", checkout) == 0
    assert set((checkout / "levels").read_text().split()) == {"5"}
    race = json.loads((tmp_path / "out" / "tiny.json").read_text())
    released, split, fourier = race["released"], race["split"], race["fourier"]
    assert 0 < 4 * released["error"] < split["error"] < 1e-2
    assert 0 < fourier["error"] < 1e-3
    assert [run["coefficients"] for run in (released, split, fourier)] == [1792, 768, 8 * 32]
    assert race["ratio"] == released["seconds"] / split["seconds"]
    assert race["met"] is False
    header, _, row = capsys.readouterr().out.splitlines()[-3:]
    cells = dict(zip(*(map(str.strip, line.split("|")) for line in (header, row)), strict=True))
    assert cells["split error"] == f"{split['error']:.2e}"
    assert cells["split steps"] == str(split["steps"])
    assert cells["met"] == "no: larger error"


def test_a_rematch_runs_the_earlier_settings_in_their_checkout(
    tiny, checkout, tmp_path, monkeypatch, capsys
):
    def run_product(case, sections, reference, by=None):
        seconds = {(4, None): 1.0, (5, checkout): 2.5}[sections.grid["level"], by]
        return runners.Run({}, 0.01, seconds, 1, 1)

    monkeypatch.setattr(sitting, "run_product", run_product)
    again = replace(tiny, rematch=problems.Rematch(tiny.released, tiny.ours, target=3))
    monkeypatch.setattr(race, "CASES", {"once": tiny, "again": again})
    assert race.main(["--rematch", str(checkout), "--output", str(tmp_path)]) == 0
    (path,) = tmp_path.glob("*.json")
    record = json.loads(path.read_text())
    assert (path.name, record["ratio"], record["met"]) == ("again.rematch.json", 2.5, False)
    assert "earlier seconds" in capsys.readouterr().out


@pytest.mark.slow
def test_curves_are_drawn_and_redrawn_from_their_json_alone(
    driver, checkout, tmp_path, monkeypatch
):
    def run_product(case, sections, reference, checkout=None):
        settings = {"level": sections.grid["level"], "by": checkout and checkout.name}
        return runners.Run(settings, 0.01, 1.0, 1, 1)

    monkeypatch.setattr(sitting, "run_product", run_product)
    assert driver("--curves", "--against", checkout) == 0
    saved, picture = tmp_path / "out" / "tiny.curves.json", tmp_path / "out" / "race.png"
    record, first = json.loads(saved.read_text()), np.array(Image.open(picture))
    coarse, fine = record["curves"]["fourier"]
    assert coarse["error"] > 10 * fine["error"]
    assert record["curves"]["split"][0]["settings"] == {"level": 4, "by": None}
    assert record["curves"]["rk3"][0]["settings"] == {"level": 5, "by": "checkout"}
    assert driver("--redraw") == 0
    assert np.array_equal(Image.open(picture), first)
    fine["error"] /= 100
    saved.write_text(json.dumps(record))
    assert driver("--redraw") == 0
    assert not np.array_equal(Image.open(picture), first)


@pytest.mark.slow
def test_a_trial_takes_the_given_sections(driver, capsys):
    assert driver("tiny", "--grid", '{"degree": 3, "level": 2}', "--time", '{"step": 0.01}') == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["steps"], figures["coefficients"]) == (50, 128)


def test_a_failed_run_is_reported_and_leaves_no_figures(driver, tiny, tmp_path, capsys):
    tiny.ours.grid["levle"] = 3
    assert driver() == 1
    assert capsys.readouterr().err.count("grid.levle: unknown key") == 2  # once for each case
    assert not list((tmp_path / "out").glob("*.json"))
    assert driver("--redraw") == 1
    assert "holds no curves" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["huge"], "there is no case 'huge'"),
        (["flat", "--curves"], "there is no case with curves 'flat'"),
        (["--repeats", 0], "must be positive"),
        (["--grid", "{}"], "take one case"),
        (["tiny", "--grid", "{level: 3}"], "is not JSON"),
        (["tiny", "--time", "3"], "is no JSON object"),
        (["--against", ROOT / "docs"], "is no checkout"),
    ],
)
def test_bad_options_are_refused(driver, capsys, words, message):
    with pytest.raises(SystemExit):
        driver(*words)
    assert message in capsys.readouterr().err


def test_only_a_run_that_compiles_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("SGDG_MPI_CACHE", str(tmp_path))
    log, kernel = tmp_path / "launches", tmp_path / "version" / "kernel.nbc"
    kernel.parent.mkdir()
    command = ["sh", "-c", 'echo run >> "$0"; touch "$1"', log, kernel]
    for launches in (2, 3):
        runners.launch_warm(command, {})
        assert len(log.read_text().split()) == launches


def test_runners_take_turns_and_a_slow_one_runs_once(tmp_path):
    clock = iter([1, 100, 2, 9, 3, 4, 8])

    def runner():
        return runners.Run({}, 0.0, next(clock), 1, 1)

    timings = Sitting(tmp_path, repeats=3, slow=30)
    records = timings.by_turns(dict.fromkeys("abc", runner))
    assert [each["samples"] for each in records.values()] == [[1, 9, 4], [100], [2, 3, 8]]
    assert [each["seconds"] for each in records.values()] == [4, 100, 3]


@pytest.mark.parametrize(
    ("error", "target", "met"), [(1, 6, True), (1.01, 6, False), (0.5, 7, False), (1, None, None)]
)
def test_a_target_takes_both_the_speed_and_the_error(error, target, met):
    released, split = {"seconds": 12, "error": 1}, {"seconds": 2, "error": error}
    assert sitting.verdict(released, split, target)["met"] is met


def test_a_reference_is_kept_until_its_problem_changes(tiny, tmp_path):
    reference = Reference
    first = reference(tiny.plasma, tmp_path)
    (path,) = tmp_path.iterdir()
    np.save(path, 2 * first.f)
    assert reference(tiny.plasma, tmp_path).error(first.f) == pytest.approx(0.5)
    assert 0 < reference(replace(tiny.plasma, end=0.4), tmp_path).error(first.f) < 0.1


def test_a_local_error_is_relative_to_the_perturbation(tiny, tmp_path):
    reference = Reference(replace(tiny.plasma, local=True), tmp_path)
    assert reference.error(reference.f.mean(axis=0)) == pytest.approx(1)


def test_every_solver_lands_on_frequent_output_times(tiny, tmp_path):
    case = replace(tiny, diagnostics_every=0.1)
    reference = Reference(case.plasma, tmp_path)
    run = runners.run_fourier(case, case.fourier, reference)
    assert run.steps == 5
    assert run.error < 1e-3
    assert read_problem(case.input(case.ours)).output.diagnostics_every == 0.1


def test_every_case_is_a_valid_input_of_unit_mean_density():
    for case in cases.CASES.values():
        plasma = case.plasma
        assert read_problem(case.input(case.released)).time.end == plasma.end
        velocities = plasma.ranges[plasma.positions :]
        volume = np.prod([upper - lower for lower, upper in velocities])
        assert volume * plasma.fourier(case.fourier.points).f.mean() == pytest.approx(1, rel=1e-5)
