"""`sgdg-mpi plan`, against real runs and against counts made by hand."""

import json
import tracemalloc
import warnings
from pathlib import Path

import pytest

import sgdg_mpi
from sgdg_mpi.cli.plan import main
from sgdg_mpi.cli.plan_text import describe
from sgdg_mpi.config import read_problem
from sgdg_mpi.planning.forecast import Forecaster
from sgdg_mpi.planning.network import Network
from sgdg_mpi.planning.outline import Outline

INPUTS = Path(__file__).parents[2] / "inputs"
RANKS = 3
BOX = {"x": {"range": [0, 1]}, "y": {"range": [0, 1]}}
POSITION, VELOCITY = {"range": [0, "4*pi"]}, {"range": [-6, 6]}
CASES = {
    "advection": {
        "model": "transport",
        "domain": BOX,
        "velocity": {"x": 1, "y": -2},
        "grid": {"degree": 2, "level": 4},
        "initial": "sin(2*pi*(x + y))",
        "time": {"end": 0.03},
        "output": {"diagnostics_every": 0.007},
    },
    "rotation": {
        "model": "transport",
        "domain": BOX,
        "velocity": {"x": "0.5 - y", "y": "x - 0.5"},
        "grid": {"degree": 2, "level": 4},
        "initial": "sin(2*pi*x) * sin(2*pi*y)",
        "time": {"end": 0.03, "cfl": 0.1},
    },
    "ampere": {
        "model": "vlasov",
        "domain": {"x": POSITION, "y": POSITION, "vx": VELOCITY, "vy": VELOCITY},
        "grid": {"degree": 2, "level": 3},
        "initial": "(1 + cos((x + y)/2)/1000) * exp(-(vx^2 + vy^2)/2) / (2*pi)",
        "time": {"end": 0.1},
    },
}
CASES["split"] = CASES["ampere"] | {"time": {"end": 0.3, "scheme": "split", "max_step": 0.1}}

RUN_ALL = """
import pathlib, sgdg_mpi
for path in sorted(pathlib.Path().glob("*.yaml")):
    sgdg_mpi.run(path, output=path.stem)
"""


@pytest.fixture
def plan(capsys):
    def figures(path, *options):
        assert main([str(path), "--json", *map(str, options)]) == 0
        return json.loads(capsys.readouterr().out)

    return figures


def test_the_plan_of_a_long_split_run_counts_its_early_steps_too(plan, tmp_path):
    """The steps shorten after 200 radians of the plasma frequency."""
    problem = {
        "model": "vlasov",
        "domain": {"x": POSITION, "v": VELOCITY},
        "grid": {"degree": 2, "level": 4},
        "initial": "(1 + cos(x/2)/1000) * exp(-v^2/2) / sqrt(2*pi)",
        "time": {"end": 220, "scheme": "split", "order": 4},
        "output": {"diagnostics_every": 220},
    }
    (tmp_path / "long.yaml").write_text(json.dumps(problem))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgdg_mpi.TrustWarning)  # of recurrence
        real = sgdg_mpi.run(problem, output=tmp_path / "run").summary["steps"]
    assert plan(tmp_path / "long.yaml")["steps"] == pytest.approx(real, rel=0.05)


@pytest.mark.exhaustive
def test_planned_size_steps_and_traffic_are_those_of_real_runs(plan, mpirun, tmp_path):
    for name, keys in CASES.items():
        (tmp_path / f"{name}.yaml").write_text(json.dumps(keys))
    mpirun(RANKS, "-c", RUN_ALL, cwd=tmp_path, timeout=240)
    for name in CASES:
        planned = plan(tmp_path / f"{name}.yaml", "--ranks", RANKS)
        real = json.loads((tmp_path / name / "summary.json").read_text())
        assert (planned["dofs"], planned["steps"]) == (real["dofs"], real["steps"]), name
        per_stage = round(planned["sent_per_state"] * planned["dofs"])
        if name == "split":  # a step of order 2 has one kick, and streams twice
            assert 1 < real["values_sent"] / (real["steps"] * per_stage) < 2
        else:
            assert 3 * real["steps"] * per_stage == real["values_sent"] > 0, name


def test_one_rank_is_balanced_and_sends_nothing(plan):
    figures = plan(INPUTS / "advection_2d.yaml", "--set", "time.step=0.01")
    assert figures.pop("memory_bytes_per_rank") > 3 * 8 * 9216
    assert figures == {"ranks": 1, "dofs": 9216, "steps": 100, "imbalance": 1, "sent_per_state": 0}


def test_ranks_that_own_nothing_show_as_imbalance(plan):
    figures = plan(INPUTS / "advection_2d.yaml", "--set", "grid.level=0", "--ranks", 5)
    assert (figures["imbalance"], figures["sent_per_state"]) == (pytest.approx(5), 0)


@pytest.mark.parametrize(("ranks", "most"), [(2, 0.1), (16, 0.5), (256, 1.5)])
def test_4d_advection_is_balanced_and_sends_little(plan, ranks, most):
    figures = plan(INPUTS / "advection_4d.yaml", "--set", "grid.level=8", "--ranks", ranks)
    assert figures["dofs"] == 2_686_976
    assert 1 <= figures["imbalance"] <= 1.1
    assert 0 < figures["sent_per_state"] <= most


@pytest.mark.slow
@pytest.mark.parametrize("name", ["advection", "split"])
def test_a_prediction_adds_up_and_finds_a_slow_network(plan, tmp_path, name):
    """A step's messages alone take this network over a second, so the host's speed is no matter."""
    (path := tmp_path / "case.yaml").write_text(json.dumps(CASES[name]))
    network = "--ranks-per-node", 1, "--latency", 0, "--bandwidth", 1e3
    found = plan(path, "--ranks", 2, "--measure", *network)
    assert found.items() >= plan(path, "--ranks", 2).items()
    assert found["efficiency"] + sum(found["losses"].values()) == pytest.approx(1)
    assert 0 < found["efficiency"] < found["compute_efficiency"]
    assert (found["limited_by"], found["worthwhile_ranks"]) == ("bandwidth", 1)
    assert found["proposal"]["patches"] == {"x": 2, "y": 1}
    choice = found["proposal"]["choices"][0]
    assert f"--set {choice['set'][0]}" in describe(read_problem(path), found)
    one_way = 8 * found["sent_per_state"] * found["dofs"] / 2 / 1e3
    stages = found["steps"] * (1 if name == "split" else 3)
    assert 0.99 * stages * one_way < found["seconds"] <= found["lockstep_seconds"]
    if name == "advection":
        assert found["seconds"] == pytest.approx(stages * one_way, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [["--ranks", 1], ["--ranks", 70], ["--ranks", 2, "--set", "time.end=0"]]
)
def test_a_prediction_is_made_for_one_rank_for_idle_ranks_and_for_no_steps(capsys, options):
    words = INPUTS / "advection_2d.yaml", "--set", "grid.level=2", "--measure", *options
    assert main([*map(str, words)]) == 0
    assert "worthwhile ranks" in capsys.readouterr().out


@pytest.mark.slow
def test_a_prediction_never_holds_a_large_state():
    outline = Outline(read_problem(INPUTS / "advection_4d.yaml", ["grid.level=8"]))

    def forecast():
        Forecaster(outline, Network(), memory=4 << 20).forecast(32, rounds=1, spaced=3)

    forecast()  # compiling is slow while it is traced
    tracemalloc.start()
    forecast()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * outline.element_bytes * outline.grid.elements


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--latency", "1e-6"], "add --measure"),
        (["--measure", "--latency", "2us"], "no unit"),
        (["--measure", "--latency=-1"], "from 0 to 10"),
        (["--measure", "--bandwidth", "12.5"], "such as 12.5e9"),
        (["--measure", "--bandwidth", "nan"], "such as 12.5e9"),
        (["--measure", "--ranks-per-node", "0"], "whole number"),
    ],
)
def test_a_bad_network_is_refused(capsys, words, cause):
    with pytest.raises(SystemExit, match="2"):
        main([str(INPUTS / "advection_2d.yaml"), *words])
    assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_a_plan_needs_no_mpi_and_writes_nothing(mpirun, tmp_path):
    program = (
        "import sys; sys.modules['mpi4py'] = None\n"
        "from sgdg_mpi.cli.main import main; sys.exit(main())"
    )
    words = "plan", INPUTS / "advection_2d.yaml", "--ranks", 4, "--measure"
    printed = mpirun(None, "-c", program, *words, cwd=tmp_path).stdout
    assert "9,216  (2,304 per rank)" in printed
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "setting", "cause"),
    [
        ("advection_2d", "grid.levle=3", 'did you mean "level"'),
        ("absent", "grid.level=3", "absent.yaml"),
        ("advection_6d", "grid.kind=full", "does not fit on this machine"),
    ],
)
def test_a_bad_input_is_refused_with_its_cause(capsys, name, setting, cause):
    assert main([str(INPUTS / f"{name}.yaml"), "--set", setting]) == 2
    printed = capsys.readouterr()
    assert cause in printed.err
    assert not printed.out


@pytest.mark.parametrize("ranks", ["0", "-2", "2.5", "many", "1" + "0" * 12])
def test_a_bad_rank_count_is_refused(capsys, ranks):
    with pytest.raises(SystemExit, match="2"):
        main([str(INPUTS / "advection_2d.yaml"), f"--ranks={ranks}"])
    assert "whole number" in capsys.readouterr().err
