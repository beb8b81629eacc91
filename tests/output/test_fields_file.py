"""fields.h5 holds the right values, is always whole, and has no gap and no repeat."""

import numpy as np
import pytest
import xarray
from magnetic_runs import OBLIQUE
from numpy.testing import assert_allclose
from small_runs import LANDAU, WAVE, saved, wait_for

import sgdg_mpi
from sgdg_mpi.cli.plot import main as plot
from sgdg_mpi.output.plot.diagrams import spectrum_panel
from sgdg_mpi.output.plot.style import Style
from sgdg_mpi.output.strips import read_strips
from sgdg_mpi.output.views import Selection, quantity_of

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
RECORDED = LANDAU | {"output": {"fields_every": 0.025, "snapshot_every": 0.1}}


def read(run):
    return xarray.load_dataset(run / "fields.h5", engine="h5netcdf")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "fields", "names"),
    [
        (LANDAU, None, "density current_x E_x"),
        (LANDAU, ["temperature", "heat_flux_x", "potential"], "temperature heat_flux_x potential"),
        (OBLIQUE, None, "density current_x current_y E_x E_y B_z"),
        (WAVE, None, "u"),
    ],
)
def test_the_records_are_the_snapshots_quantities(problem, fields, names, tmp_path):
    output = {"fields_every": 0.004, "fields": fields, "fields_points": {"x": 12}}
    sgdg_mpi.run(problem | {"time": {"end": 0.008}, "output": output}, output=tmp_path)
    records, solution = read(tmp_path), sgdg_mpi.load(tmp_path)
    assert ({*records}, records.time.values.tolist()) == ({*names.split()}, [0, 0.004, 0.008])
    assert records.sizes["x"] == 16
    for name, variable in records.items():
        points = {axis: records[axis].values for axis in variable.dims[1:]}
        right = quantity_of(solution, name).to_xarray(**points).transpose(*points)
        assert_allclose(variable[-1], right, atol=1e-12)


def test_a_reader_during_the_run_disturbs_nothing_and_sees_whole_records(tmp_path):
    seen = []

    def look(row):
        seen.append((row["time"], xarray.open_dataset(tmp_path / "fields.h5", engine="h5netcdf")))

    problem = RECORDED | {"output": RECORDED["output"] | {"diagnostics_every": 0.15}}
    sgdg_mpi.run(problem, output=tmp_path, callback=look)
    for time, part in seen:
        assert part.time[-1] >= time - 0.11
        xarray.testing.assert_equal(part, read(tmp_path).isel(time=slice(part.sizes["time"])))
        part.close()


@pytest.mark.exhaustive
def test_a_killed_run_on_two_ranks_resumes_to_the_unbroken_records(tmp_path, background):
    problem = RECORDED | {"time": {"end": 4}}
    job = background(2, "-m", "sgdg_mpi", saved(problem, tmp_path), "--output", tmp_path / "killed")
    wait_for(tmp_path / "killed/snapshots/000003.h5", job)
    job.destroy()
    job.wait()
    assert 13 <= read(tmp_path / "killed").sizes["time"] < 161
    sgdg_mpi.run(problem, output=tmp_path / "killed", resume=True)
    sgdg_mpi.run(problem, output=tmp_path / "whole")
    xarray.testing.assert_allclose(read(tmp_path / "killed"), read(tmp_path / "whole"), atol=1e-11)


def test_going_back_drops_later_records_and_another_layout_loses_none(tmp_path):
    sgdg_mpi.run(RECORDED, output=tmp_path)
    whole = read(tmp_path)
    earlier = tmp_path / "snapshots/000001.h5"
    sgdg_mpi.run(RECORDED | {"time": {"end": 0.2}}, output=tmp_path, resume=earlier)
    xarray.testing.assert_equal(read(tmp_path), whole.isel(time=slice(9)))
    other = RECORDED | {"output": RECORDED["output"] | {"fields": "E_x"}}
    with pytest.warns(sgdg_mpi.TrustWarning, match="no earlier records fit"):
        sgdg_mpi.run(other, output=tmp_path, resume=True)
    xarray.testing.assert_equal(read(tmp_path / "superseded/1"), whole)
    xarray.testing.assert_equal(read(tmp_path), whole[["E_x"]].isel(time=slice(8, None)))


def test_a_travelling_wave_is_one_spot_of_its_amplitude_in_the_omega_k_diagram(tmp_path):
    keys = {"velocity": {"x": -2, "y": 0}, "initial": "3*sin(2*pi*x) * (1 + y)", "exact": None}
    keys |= {"time": {"end": 3.95}, "output": {"fields_every": 0.05}}
    sgdg_mpi.run(WAVE | keys | {"grid": {"degree": 2, "level": 4}}, output=tmp_path)
    (strip,) = read_strips(tmp_path / "fields.h5", Selection(integrate=["y"]), (0, 4))
    panel = spectrum_panel(strip, Style())
    place = np.unravel_index(panel.values.argmax(), panel.values.shape)
    each = zip(panel.axes.values(), place, panel.values.shape, strict=True)
    spot = [low + (high - low) * (i + 0.5) / n for (low, high), i, n in each]
    assert_allclose([*spot, panel.values.max()], [-2 * np.pi, 4 * np.pi, 4.5], rtol=2e-3)
    assert plot([str(tmp_path), "--cut", "y=0.2", "--range", "t=1:3", "--range", "k=-9:9"]) == 0
    drawn = {path.name for path in tmp_path.glob("plots/*")}
    assert drawn == {"fields_y=0.2_x_t.png", "fields_y=0.2_omega_k.png"}
