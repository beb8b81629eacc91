"""A new run from a snapshot, a loaded solution or an array."""

from pathlib import Path

import numpy as np
import pytest
import xarray
from magnetic_runs import STRONG
from numpy.testing import assert_allclose
from small_runs import LANDAU, WAVE, assert_same_run, files, saved, summary
from walled_runs import COLLECTOR

import sgdg_mpi
from sgdg_mpi.output.snapshots.reader import read_header

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
RELEASED = sorted((Path(__file__).parents[1] / "data").glob("*.h5"))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return sgdg_mpi.run(LANDAU, output=tmp_path_factory.mktemp("first")).directory


def assert_same_values(ours, theirs, tolerance=1e-13):
    for new, old in zip(ours.species.values(), theirs.species.values(), strict=True):
        rng = np.random.default_rng(0)
        points = {name: rng.uniform(*ends, 200) for name, ends in old.axes.items()}
        right = old.evaluate(**points)
        assert_allclose(new.evaluate(**points), right, rtol=0, atol=tolerance * abs(right).max())


@pytest.mark.parametrize(
    "keys",
    [
        {"grid": {"degree": 2, "level": 5}, "field": "poisson", "normalize": True},
        {"grid": {"degree": 3, "level": 4, "kind": "full"}, "initial": None},
        {"grid": {"degree": 3, "level": 5, "adapt": {"tolerance": 0.1}}},
        {"grid": {"degree": 2, "level": 6}}
        | {"domain": LANDAU["domain"] | {"v": {"range": ["-4*pi", "4*pi"]}}},
    ],
)
def test_a_grid_that_contains_the_old_one_starts_with_its_state_and_time(first, keys, tmp_path):
    problem = LANDAU | keys | {"time": {"end": 0.5, "scheme": "split"}}
    result = sgdg_mpi.run(problem, output=tmp_path, start_from=first)
    assert_same_values(sgdg_mpi.load(result, 0), sgdg_mpi.load(first))
    assert_allclose(result.diagnostics["time"], [0.4, 0.45, 0.5])
    assert "start" not in [warning["topic"] for warning in result.summary["warnings"]]


def on_patches(count, level=4, **grid):
    return {"grid": {"degree": 2, "level": level, "patches": {"x": count}} | grid}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (on_patches(3), on_patches(6)),
        (on_patches(2, 3), on_patches(1)),
        (on_patches(3), on_patches(3, adapt={"tolerance": 0.1})),
    ],
    ids=["3 to 6", "2 to 1", "inherited"],
)
def test_patches_that_contain_the_old_grid_start_with_its_state(old, new, tmp_path):
    short = LANDAU | {"time": {"end": 0.1}}
    before = sgdg_mpi.run(short | old, output=tmp_path / "old")
    after = sgdg_mpi.run(short | new, output=tmp_path / "new", start_from=before)
    assert_same_values(sgdg_mpi.load(after), sgdg_mpi.load(before))
    assert "start" not in [warning["topic"] for warning in after.summary["warnings"]]


def test_a_loaded_solution_keeps_its_mass_and_nearly_its_values_on_other_patches(tmp_path):
    now = LANDAU | {"time": {"end": 0}}
    before = sgdg_mpi.run(now | on_patches(3), output=tmp_path / "old")
    given = {"initial": sgdg_mpi.load(before)}
    after = sgdg_mpi.run(now | on_patches(5) | given, output=tmp_path / "new")
    assert after.diagnostics["mass"][0] == pytest.approx(before.diagnostics["mass"][0], rel=1e-13)
    assert_same_values(sgdg_mpi.load(after), given["initial"], 1e-2)


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_a_released_snapshot_starts_a_run_on_a_finer_grid(path, tmp_path):
    header = read_header(path)
    kept = {key: header.problem.resolved.get(key) for key in ("model", "domain", "field", "grid")}
    if species := header.problem.resolved.get("species"):
        kept["species"] = {name: each | {"initial": None} for name, each in species.items()}
    kept = {key: value for key, value in kept.items() if value}
    # Each new degree compiles its own kernels, so most take another level.
    finer = "degree" if len(header.problem.axes) == 2 and kept["grid"]["degree"] == 2 else "level"
    kept["grid"] = kept["grid"] | {finer: kept["grid"][finer] + 1}
    result = sgdg_mpi.run(kept | {"time": {"end": header.time}}, output=tmp_path, start_from=path)
    assert_same_values(sgdg_mpi.load(result), sgdg_mpi.load(path))


DRIFTING = LANDAU | {"initial": "(1 + 0.1*cos(x/2)) * exp(-(v - 0.5)^2/2) / sqrt(2*pi)"}
DRIFTING |= {"grid": {"degree": 2, "level": 5}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", [DRIFTING, STRONG, COLLECTOR], ids=["mean field", "maxwell", "floating wall"]
)
def test_the_field_and_the_walls_go_on_as_in_the_unbroken_run(problem, tmp_path):
    def run(name, end, **how):
        keys = {"time": {"end": end, "step": 0.004}, "output": {}}
        return sgdg_mpi.run(problem | keys, output=tmp_path / name, **how)

    whole, half = run("whole", 0.2), run("half", 0.1)
    rest = run("rest", 0.2, start_from=half)
    for name in {"field_energy", "magnetic_energy", "voltage_x"} & {*whole.diagnostics}:
        assert rest.diagnostics[name][-1] == pytest.approx(whole.diagnostics[name][-1], rel=2e-3)


HELD = COLLECTOR["domain"]["x"] | {"electric": {"potential": 0}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "messages"),
    [
        (STRONG, STRONG | {"initial_field": {"Ey": "0.3 * cos(x/2)"}}, []),
        (STRONG, STRONG | {"initial_field": {"Bz": 1}}, ["initial_field.Bz differs"]),
        (
            STRONG,
            STRONG | {"field": "ampere", "initial_field": None, "light_speed": None},
            ["the snapshot's B is left out"],
        ),
        (
            COLLECTOR | {"domain": COLLECTOR["domain"] | {"x": HELD}},
            COLLECTOR,
            ["domain.x.electric.upper now floats"],
        ),
    ],
)
def test_a_field_that_is_dropped_or_ignored_is_warned_of(old, new, messages, tmp_path):
    now = {"time": {"end": 0}}
    first = sgdg_mpi.run(old | now, output=tmp_path / "old")
    said = sgdg_mpi.run(new | now, output=tmp_path / "new", start_from=first).summary["warnings"]
    said = [each["message"] for each in said if each["topic"] == "start"]
    assert all(map(str.startswith, said, messages))
    assert len(said) == len(messages)


@pytest.mark.slow
def test_two_ranks_start_as_one_does_and_one_command_resumes_too(first, tmp_path, mpirun):
    wider = {"domain": LANDAU["domain"] | {"v": {"range": [-7, 7.5]}}, "time": {"end": 0.6}}
    alone = sgdg_mpi.run(LANDAU | wider, output=tmp_path / "one", start_from=first)
    words = saved(LANDAU | wider, tmp_path), "--start-from", first, "--resume", "--output", "two"
    mpirun(2, "-m", "sgdg_mpi", *words, "--set", "time.end=0.5", cwd=tmp_path)
    assert summary(tmp_path / "two")["notes"][0].endswith("000004.h5, at t = 0.4")
    sgdg_mpi.run(LANDAU | wider, output=tmp_path / "two", start_from=first, resume=True)
    assert_same_run(tmp_path / "two", alone.directory, 1e-12)


@pytest.mark.exhaustive
def test_three_ranks_start_from_other_patches_and_adapt_to_a_jet_as_one_does(tmp_path, mpirun):
    grid = {"degree": 2, "level": 3, "patches": {"x": 3, "y": 2}}
    old = sgdg_mpi.run(WAVE | {"grid": grid, "time": {"end": 0}}, output=tmp_path / "old")
    new = WAVE | {
        "grid": grid | {"patches": {"x": 2, "y": 2}, "adapt": {"tolerance": 1e-3}},
        "velocity": {"x": "1 + exp(-((y - 0.3 - t)/0.05)^2)", "y": 1},
        "time": {"end": 0.01},
    }
    alone = sgdg_mpi.run(new, output=tmp_path / "one", start_from=old)
    words = saved(new, tmp_path), "--start-from", old.directory, "--output", "three"
    mpirun(3, "-m", "sgdg_mpi", *words, cwd=tmp_path)
    assert_same_run(tmp_path / "three", alone.directory, 1e-12)
    error = summary(tmp_path / "three")["l2_error"]
    assert error == pytest.approx(alone.summary["l2_error"], rel=1e-10)


def test_a_range_that_loses_particles_is_warned_of(first, tmp_path):
    narrow = LANDAU | {"domain": LANDAU["domain"] | {"v": {"range": [-2, 2]}}}
    result = sgdg_mpi.run(narrow, output=tmp_path, start_from=first)
    (said,) = [each for each in result.summary["warnings"] if each["topic"] == "start"]
    lost = float(said["message"].split(" of its mass")[0].split()[-1])
    line = sgdg_mpi.load(first).marginal("v").evaluate(v=np.linspace(-2, 2, 2001))
    assert (said["time"], lost) == (0.4, pytest.approx(1 - line.mean() / np.pi, rel=0.02))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"domain": LANDAU["domain"] | {"x": {"range": [0, 1]}}}, "only a velocity's range"),
        ({"model": "transport"}, "has the axes v, x, and .* has x, v"),
        ({"time": {"end": 0.3}}, "0.3 is before t = 0.4"),
        ({"initial": None, "species": {"a": {}, "b": {}}}, "none has the name of one in"),
    ],
)
def test_a_start_that_cannot_be_meant_is_refused(first, keys, message, tmp_path):
    with pytest.raises(sgdg_mpi.InputError, match=message):
        sgdg_mpi.run(LANDAU | keys, output=tmp_path / "new", start_from=first)
    assert not (tmp_path / "new").exists()


def test_a_run_is_never_replaced_by_one_that_starts_from_it(first):
    before = files(first)
    with pytest.raises(sgdg_mpi.InputError, match="which a new run would replace"):
        sgdg_mpi.run(LANDAU, output=first, start_from=first, overwrite=True)
    assert files(first) == before


def test_a_loaded_solution_is_exact_initial_data_that_a_resumed_run_checks(first, tmp_path):
    problem = LANDAU | {"initial": sgdg_mpi.load(first), "grid": {"degree": 3, "level": 4}}
    result = sgdg_mpi.run(problem | {"time": {"end": 0}}, output=tmp_path)
    assert_same_values(sgdg_mpi.load(result), problem["initial"])
    assert sgdg_mpi.load(result).time == 0
    assert sgdg_mpi.run(problem, output=tmp_path, resume=True).summary["time"] == 0.4
    with pytest.raises(sgdg_mpi.InputError, match="initial"):
        sgdg_mpi.run(problem | {"initial": sgdg_mpi.load(first, 0.2)}, output=tmp_path, resume=True)


def table(x, v):
    values = (1 + 0.5 * np.cos(x / 2)) * np.exp(-(v[:, None] ** 2) / 2) / np.sqrt(2 * np.pi)
    return xarray.DataArray(values, {"v": v, "x": x}, ("v", "x"))


@pytest.mark.slow
@pytest.mark.parametrize("x", [(np.arange(64) + 0.5) * np.pi / 16, np.linspace(4 * np.pi, 0, 65)])
def test_an_array_is_interpolated(first, x, tmp_path):
    problem = LANDAU | {"initial": table(x, np.linspace(-6, 6, 200)), "time": {"end": 0}}
    result = sgdg_mpi.run(problem, output=tmp_path)
    assert_same_values(sgdg_mpi.load(result), sgdg_mpi.load(first, 0), 1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: a.isel(x=slice(8)), "covers x from"),
        (lambda a: a.rename(v="w"), r"has the axes \(w, x\), and may have x, v"),
        (lambda a: a.drop_vars("x"), "no coordinates for x"),
        (lambda a: a.where(a.v > 0), "NaN"),
    ],
)
def test_an_array_that_does_not_fit_is_refused(change, message, tmp_path):
    array = change(table(np.linspace(0, 4 * np.pi, 16), np.linspace(-6, 6, 9)))
    with pytest.raises(sgdg_mpi.InputError, match=f"initial.*{message}"):
        sgdg_mpi.run(LANDAU | {"initial": array}, output=tmp_path)
