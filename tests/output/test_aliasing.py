"""Records, plots, exports and arrays show the waves that the grid holds, or say that they fail."""

import warnings

import numpy as np
import pytest
import xarray
from magnetic_runs import maxwell
from small_runs import LANDAU, WAVE, saved, summary

import sgdg_mpi
from sgdg_mpi.approximation.functionals.aliasing import AxisContent
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.cli.export import main as export
from sgdg_mpi.cli.plot import main as plot
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.output.plot.panels import Panel
from sgdg_mpi.output.strips import read_strips
from sgdg_mpi.output.views import Selection, select

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

# A plane wave with 150 periods in the box, which goes to the right at the speed of light, 10.
LIGHT = maxwell(
    "x vx vy",
    0,
    0.04,
    {"degree": 2, "level": 10, "max_level": {"vx": 0, "vy": 0}},
    light_speed=10,
    initial_field={"Ey": "cos(75*x)", "Bz": "cos(75*x)/10"},
    output={"fields_every": 0.002},
)


def with_output(problem, **keys):
    return problem | {"output": problem.get("output", {}) | keys}


def records(run):
    return xarray.load_dataset(run / "fields.h5", engine="h5netcdf")


def of_sampling(run):
    return [each["message"] for each in summary(run)["warnings"] if each["topic"] == "sampling"]


def at_rest(initial, **grid):
    keys = {"initial": initial, "exact": None, "time": {"end": 0}}
    return WAVE | keys | {"grid": {"degree": 2} | grid, "output": {"fields_every": 1}}


@pytest.mark.parametrize(
    ("function", "is_periodic", "count", "factor"),
    [
        ("cos(2*pi*120*x)", True, 256, 1),
        ("cos(2*pi*128*x)", True, 256, 2),
        ("1e6 + cos(2*pi*(150*x + y))", True, 256, 2),
        ("cos(2*pi*256*x) * sin(2*pi*y)", True, 32, 32),
        ("cos(2*pi*x) + cos(2*pi*150*x) / 20", True, 256, 2),
        ("cos(2*pi*x) + cos(2*pi*150*x) / 200", True, 256, 1),
        ("cos(2*pi*100*x) + cos(2*pi*150*x) / 10", True, 256, 2),
        ("exp(-((x - 0.3)/0.02)^2) * cos(2*pi*150*x) * exp(-((y - 0.2)/0.1)^2)", True, 128, 4),
        ("cos(2*pi*3*y)", True, 4, 1),
        ("where(abs(x - 0.4) < 0.17, 1, 0)", True, 128, 1),
        ("exp(3*x)", False, 16, 1),
        ("sin(pi*301*x)", False, 256, 2),
    ],
)
def test_points_alias_the_waves_past_half_their_number(function, is_periodic, count, factor):
    axes, space = [Axis(name, 0, 1, "periodic") for name in "xy"], regular_space(2, [10, 3], 13)
    coefficients = project(parse(function, "xy"), axes, space)
    assert AxisContent(space, coefficients, 0, is_periodic, 10, 0.0).shortfall(count) == factor


@pytest.mark.slow
def test_the_default_records_hold_a_short_wave_going_the_right_way(tmp_path):
    sgdg_mpi.run(LIGHT, output=tmp_path)
    field = records(tmp_path).E_y
    assert abs(field - np.cos(75 * (field.x - 10 * field.time))).max() < 0.02
    (strip,) = read_strips(tmp_path / "fields.h5", Selection(["E_y"]), (0, 1))
    k, omega, amplitudes = strip.spectrum()
    i, j = np.unravel_index(amplitudes.argmax(), amplitudes.shape)
    assert (k[i], omega[j]) == pytest.approx((75, 750), rel=0.01)
    assert not of_sampling(tmp_path)


@pytest.mark.slow
def test_too_few_points_are_named_by_the_run_and_by_its_diagrams(tmp_path, capsys):
    problem = with_output(LIGHT, fields_points={"x": 256}, fields=["E_x", "E_y"])
    sgdg_mpi.run(problem | {"time": {"end": 0.004, "scheme": "rk3"}}, output=tmp_path)
    sgdg_mpi.run(problem | {"time": {"end": 0.008, "scheme": "rk3"}}, output=tmp_path, resume=True)
    (message,) = of_sampling(tmp_path)
    assert message.startswith("E_y in fields.h5")
    assert "output.fields_points.x to 512" in message
    assert records(tmp_path).E_y.attrs["aliased_along_x"] == 0
    assert "aliased_along_x" not in records(tmp_path).E_x.attrs
    assert plot([str(tmp_path), "--quantity", "E_y"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("warning: E_y in fields.h5 has waves along x")


def test_a_file_with_fewer_points_than_the_default_goes_on_with_them(tmp_path):
    problem = with_output(LANDAU, fields_every=0.1)
    first = with_output(problem, fields_points={"x": 16}) | {"time": {"end": 0.2}}
    sgdg_mpi.run(first, output=tmp_path)
    sgdg_mpi.run(problem, output=tmp_path, resume=True)
    assert dict(records(tmp_path).sizes) == {"time": 5, "x": 16}
    assert not of_sampling(tmp_path)


def test_round_off_and_a_uniform_temperature_have_no_waves(tmp_path):
    grid = {"degree": 2, "level": 8, "kind": "full", "max_level": {"v": 3}}
    problem = LANDAU | {"grid": grid, "time": {"end": 0}}
    fields = ["current_x", "temperature", "heat_flux_x"]
    problem = with_output(problem, fields_every=1, fields=fields, fields_points={"x": 32})
    sgdg_mpi.run(problem | {"initial": "(2 + cos(10*x)) * exp(-v^2/2)"}, output=tmp_path / "n")
    assert not of_sampling(tmp_path / "n")
    sgdg_mpi.run(problem | {"initial": "exp(-v^2/(2 + cos(10*x)/9))"}, output=tmp_path / "T")
    assert of_sampling(tmp_path / "T")[0].startswith("temperature")


def test_an_adaptive_grid_is_judged_by_what_it_holds(tmp_path):
    grid = {"level": 12, "adapt": {"tolerance": 1e-3}}
    sgdg_mpi.run(at_rest("sin(2*pi*(x + y))", **grid), output=tmp_path / "smooth")
    assert not of_sampling(tmp_path / "smooth")
    sgdg_mpi.run(at_rest("sin(2*pi*(x + 70*y))", **grid), output=tmp_path / "fine")
    (message,) = of_sampling(tmp_path / "fine")
    assert "fields_points.y to 256" in message


@pytest.mark.slow
def test_a_function_that_the_ranks_share_is_judged_whole(mpirun, tmp_path):
    path = saved(at_rest("sin(2*pi*(70*x + y)) + cos(2*pi*60*y)", level=10), tmp_path)
    mpirun(2, "-m", "sgdg_mpi", path, "--output", tmp_path / "out")
    (message,) = of_sampling(tmp_path / "out")
    assert "fields_points.x to 256" in message


@pytest.fixture(scope="module")
def ripple(tmp_path_factory):
    """A run whose first snapshot is smooth, and whose last has 300 periods along x."""
    run = tmp_path_factory.mktemp("ripple")
    keys = {"velocity": {"x": 0, "y": 0}, "source": "cos(2*pi*300*x)", "time": {"end": 1}}
    sgdg_mpi.run(at_rest("0", level=11, max_level={"y": 0}) | keys, output=run)
    return run


def periods(values):
    return abs(np.fft.rfft(values)).argmax()


def test_arrays_and_panels_take_the_points_that_a_wave_needs(ripple):
    solution = sgdg_mpi.load(ripple)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        array = solution.to_xarray()
        assert (array.shape, periods(array[:, 0])) == ((1024, 256), 300)
        assert solution.to_xarray(x=[0.1, 0.2]).shape == (2, 256)
        (view,) = select(solution, Selection())
        assert periods(Panel.of(view, Selection()).values[:, 0]) == 300
        assert Panel.of(view.on(["x"]), Selection()).values.shape == (3072,)
    with pytest.warns(sgdg_mpi.TrustWarning, match="ask for x=1024"):
        solution.to_xarray(x=256)
    with pytest.warns(sgdg_mpi.TrustWarning, match="ask for x=1024"):
        solution.to_xarray(y=4096)
    with pytest.warns(sgdg_mpi.TrustWarning, match="--points x=800"):
        assert Panel.of(view, Selection(points={"": 100})).title.endswith("(aliased)")


def test_an_export_takes_the_points_that_its_last_snapshot_needs(ripple, capsys):
    assert export([str(ripple), "--format", "hdf5"]) == 0
    assert not capsys.readouterr().err
    exported = xarray.load_dataset(ripple / "export/results.h5", engine="h5netcdf")
    assert periods(exported.u[-1, 0]) == 300
    assert export([str(ripple), "--points", "64"]) == 0
    assert capsys.readouterr().err.endswith("ask for --points x=1024\n")
