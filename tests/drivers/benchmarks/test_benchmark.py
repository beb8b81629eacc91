"""The benchmark's bookkeeping, at tiny sizes. No test here depends on how long anything takes."""

import json
from statistics import median

import pytest

from drivers.benchmarks import benchmark, cases, footprint, many_ranks, report, stages, timing


@pytest.fixture
def settings(tmp_path):
    return cases.Settings(tmp_path, repeats=3, seconds=1e-9, coarser=5, degree=2)


@pytest.mark.slow
def test_a_group_is_printed_and_saved_with_its_samples(mpirun, tmp_path):
    options = "--degree", 2, "--coarser", 6, "--repeats", 3, "--seconds", 1e-9, "--output", tmp_path
    printed = mpirun(None, "-m", benchmark.__name__, "growth", *options).stdout
    assert [path.name for path in tmp_path.iterdir()] == ["growth.json"]
    rows = json.loads((tmp_path / "growth.json").read_text())["tables"][0]["rows"]
    assert [row["figures"]["Coefficients"] for row in rows] == [81 * n for n in (5, 19, 63, 192)]
    first, last = (median(row["samples"]["ours"]) for row in (rows[0], rows[-1]))
    assert rows[-1]["figures"]["Over the first"] == last / first
    assert "| 4D advection, k 2, N 4 | 15,552 |" in printed
    assert "Target" not in printed
    assert rows[-1]["met"] is None


def test_a_sample_is_the_time_of_real_steps_per_coefficient_and_stage(settings, monkeypatch):
    case = settings.sized(cases.advection(2, 3, 7))
    stepping = timing.Stepping(case.input(), seconds=1e-9)
    before = stepping.solver.step
    monkeypatch.setattr(timing, "perf_counter", lambda: stepping.solver.step)  # a second a step
    assert stepping() == pytest.approx(1e9 / (3 * 9 * 8))
    assert stepping.solver.step > before > 0


def test_samplers_take_turns():
    clock = iter(range(6)).__next__
    assert timing.alternate({"a": clock, "b": clock}, 3) == {"a": [0, 2, 4], "b": [1, 3, 5]}


@pytest.mark.slow
def test_two_ranks_are_timed_against_one(settings):
    row = stages.speed_up(cases.advection(2, 3, 7), settings)
    one, two = row.samples["1 rank"], row.samples["2 ranks"]
    assert len(one) == len(two) == 3
    assert row.figures["Speed-up"] == median(one) / median(two) > 0


@pytest.mark.slow
def test_one_case_is_predicted_and_drawn_alone(tmp_path, monkeypatch):
    small = many_ranks.Patched(cases.box("2d2v", 2), least=0.5, ranks=(4,))
    monkeypatch.setitem(many_ranks.PATCHED, "small", small)
    settings = cases.Settings(tmp_path / "runs", coarser=5, degree=2, cases=["small"])
    ((row,),) = (table.rows for table in many_ranks.scaling(settings))
    assert row.figures["Coefficients"] == 4 * 5 * 81
    assert (tmp_path / "scaling.png").exists()


@pytest.mark.slow
def test_one_rank_of_a_box_is_set_up_alone(settings):
    sample = footprint.dry_run(settings.sized(cases.box("2d2v", 4)).input(), rank=8, ranks=16)
    assert sample["peak memory (MB)"] > sample["memory above that of the imports (MB)"] >= 0


def test_a_missed_target_is_shown_and_an_unmeasured_one_is_not_judged():
    fast, small = report.Target("at least", 5), report.Target("at most", 40)
    figures = [(5.0, fast), (4.99, fast), (None, fast), (39.0, small), (1234.5678, small)]
    rows = [report.Row("c", {"x": value}, target) for value, target in figures]
    assert report.Table("T", "M", rows).markdown(judged=True).splitlines()[-5:] == [
        "| c | 5.00 | at least 5 | yes |",
        "| c | 4.99 | at least 5 | no |",
        "| c |  | at least 5 |  |",
        "| c | 39.0 | at most 40 | yes |",
        "| c | 1,235 | at most 40 | no |",
    ]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["speed"], "no group"),
        (["--asgard", "."], "not built"),
        (["--repeats=0"], "positive"),
        (["--cases", "box-2d2v"], "follows one group"),
        (["ranks", "--cases", "box-2d2v"], "no case"),
    ],
)
def test_bad_options_are_refused(capsys, words, cause):
    with pytest.raises(SystemExit, match="2"):
        benchmark.parse(words, {"ranks": stages.ranks})
    assert cause in capsys.readouterr().err
