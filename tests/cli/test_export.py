"""Exports hold the stored formulas when their real readers open them, on unequal axes."""

import numpy as np
import openpmd_api
import pytest
import xarray
from numpy.testing import assert_allclose
from openpmd_validator.check_h5 import check_file
from reference.known_states import TIMES, box, plasma_1d1v, plasma_2d2v, transport
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import sgdg_mpi
from sgdg_mpi.cli.export import main


def export(run, options=""):
    assert main([str(run), *options.split()]) == 0
    return run / "export"


def assert_equals(array, expected):
    assert_allclose(array, expected.broadcast_like(array).transpose(*array.dims), atol=1e-10)


def read_xdmf(path, name, time):
    """The times in the file, and at one of them the points and the values of one array."""
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    reader.UpdateTimeStep(time)
    grid = reader.GetOutputDataObject(0)
    grid = grid.GetBlock(0) if grid.IsA("vtkMultiBlockDataSet") else grid
    points = np.array([grid.GetPoint(index) for index in range(grid.GetNumberOfPoints())])
    return times, points.T, vtk_to_numpy(grid.GetPointData().GetArray(name))


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return export(
        plasma_1d1v(tmp_path_factory.mktemp("small") / "résultats & co"),
        "--points x=8 --points v=3",
    )


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    return export(plasma_2d2v(tmp_path_factory.mktemp("large")), "--points 3 --points x=4")


def test_xarray_reads_the_solution_its_moments_and_the_field(small):
    with xarray.open_dataset(small / "results.h5") as d:
        assert set(d) == {"f", "density", "current_x", "temperature", "E_x"}
        assert dict(d.f.sizes) == {"time": 3, "v": 3, "x": 8}
        assert_allclose(d.time, TIMES)
        assert_allclose(d.v, [-0.5, 0.5, 1.5])
        assert_equals(d.f, (1 + d.time) * (1 + d.x) * (9 + d.v - d.v**2))
        assert_equals(d.density, (1 + d.time) * (1 + d.x) * 25.5)
        assert_equals(d.E_x, d.time + d.x**2)


def test_four_dimensions_become_cuts_and_marginals_for_each_species(large):
    with xarray.open_dataset(large / "results.h5") as d:
        growth, vx, vy = 1 + d.time, d.vx_electrons, d.vy_ions
        assert_equals(d.f_electrons_x_vx, growth * (1 + 3 * d.x) * (2 + vx) * 4)
        assert_equals(d.f_ions_y_vy_marginal, growth * (2 + 2 * d.y**2) * (1 + vy**2))
        assert_allclose(vy, [-2 / 3, 0, 2 / 3], atol=1e-15)
        assert d.f_electrons_x_vx.long_name == "f_electrons at y = 3, vy = 1"


def test_options_choose_a_cut_an_integral_and_a_time(large):
    export(large.parent, "--species ions --cut y=pi --integrate vx --time 0.4 --points 5")
    with xarray.open_dataset(large / "f_ions_y=3.14159_dvx.h5") as d:
        assert list(d) == ["f_ions"]
        assert_allclose(d.time, [0.5])
        assert_equals(d.f_ions, 1.5 * (d.x + np.pi**2) * (1 + d.vy_ions**2))


def test_a_named_quantity_keeps_all_its_axes(large):
    export(large.parent, "--quantity f --points 2 --points y=3 --format hdf5")
    assert [path.name for path in large.glob("f.*")] == ["f.h5"]
    with xarray.open_dataset(large / "f.h5") as d:
        assert d.f_ions.dims == ("time", "vy_ions", "vx_ions", "y", "x")
        assert_equals(d.f_ions, (1 + d.time) * (d.x + d.y**2) * (1 + d.vy_ions**2))


@pytest.mark.parametrize("time", TIMES)
def test_vtk_reads_a_plane_and_a_line_at_each_time(small, time):
    times, (x, v, _), f = read_xdmf(small / "results.x_v.xmf", "f", time)
    assert (times, len(set(x)), len(set(v))) == (TIMES, 8, 3)
    assert_allclose(f, (1 + time) * (1 + x) * (9 + v - v**2), rtol=1e-12)
    _, (x, _, _), field = read_xdmf(small / "results.x.xmf", "E_x", time)
    assert_allclose(field, time + x**2, rtol=1e-12)


def test_vtk_reads_a_volume(tmp_path):
    transport(tmp_path, "T + x + y^2 * z", x=(0, 1), y=(2, 4), z=(-3, 0))
    folder = export(tmp_path, "--points x=2 --points y=5 --points z=3")
    _, (x, y, z), u = read_xdmf(folder / "results.x_y_z.xmf", "u", 0.5)
    assert [len(set(axis)) for axis in (x, y, z)] == [2, 5, 3]
    assert_allclose(u, 0.5 + x + y**2 * z, atol=1e-12)


@pytest.mark.parametrize("folder", ["small", "large"])
def test_the_openpmd_validator_finds_no_error(request, folder):
    errors, warnings = check_file(str(request.getfixturevalue(folder) / "results.openpmd.h5"))
    assert (errors, warnings) == (0, 1)  # it would like an author


def test_openpmd_api_finds_the_values_where_they_belong(large):
    series = openpmd_api.Series(str(large / "results.openpmd.h5"), openpmd_api.Access.read_only)
    iteration = series.iterations[1]
    mesh = iteration.meshes["E"]
    values = mesh["x"].load_chunk()
    series.flush()
    assert (iteration.time, mesh.axis_labels, values.shape) == (0.5, ["y", "x"], (3, 4))
    layout = mesh.grid_global_offset, mesh.grid_spacing, mesh["x"].position, values.shape
    y, x = (a + h * (np.arange(n) + shift) for a, h, shift, n in zip(*layout, strict=True))
    assert_allclose(values, 0.5 + x * y[:, None])
    assert sorted(iteration.meshes["current_ions"]) == ["x", "y"]
    series.close()


def test_axes_may_have_the_names_that_the_export_uses(tmp_path):
    folder = export(
        transport(tmp_path, "time + u*θ", time=(0, 1), u=(1, 2), θ=(0, 3)), "--points 2"
    )
    with xarray.open_dataset(folder / "results.h5") as d:
        assert_equals(d.solution, d.time + d.u * d.theta)
        assert_allclose(d.t, TIMES)
    assert check_file(str(folder / "results.openpmd.h5"))[0] == 0
    _, (time, u, angle), values = read_xdmf(folder / "results.time_u_theta.xmf", "solution", 0)
    assert_allclose(values, time + u * angle)


def test_an_export_can_be_repeated_under_a_reader_and_survives_a_refusal(tmp_path, capsys):
    path = export(plasma_1d1v(tmp_path), "--points 2") / "results.h5"
    with xarray.open_dataset(path):
        export(tmp_path, "--points 3")
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    assert main([str(tmp_path), "--points", "10000000"]) == 2
    assert "ask for fewer points" in capsys.readouterr().err
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before
    with xarray.open_dataset(path) as d:
        assert d.f.shape == (3, 3, 3)


def test_a_damaged_snapshot_is_named_and_left_out(tmp_path, capsys):
    (plasma_1d1v(tmp_path) / "snapshots" / "000001.h5").write_bytes(b"")
    with xarray.open_dataset(export(tmp_path, "--points 2") / "results.h5") as d:
        assert_allclose(d.time, [0, 2])
    assert "000001.h5 is damaged" in capsys.readouterr().err


def test_a_full_disk_gives_one_message_and_keeps_the_earlier_export(small, mpirun):
    before = {file: file.read_bytes() for file in small.iterdir()}
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (700_000, 700_000)); "
        "from sgdg_mpi.cli.export import main; sys.exit(main(sys.argv[1:]))"
    )
    (message,) = mpirun(None, "-c", script, small.parent, status=1).stderr.splitlines()
    assert message.endswith(".h5: File too large")
    assert {file: file.read_bytes() for file in small.iterdir()} == before


def test_a_directory_that_cannot_be_made_is_named(small, capsys):
    assert main([str(small.parent), "--output", str(small / "results.h5" / "inside")]) == 1
    assert "cannot write" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@pytest.mark.slow
def test_the_export_of_a_real_adaptive_run_agrees_with_its_diagnostics(tmp_path):
    problem = {
        "model": "vlasov",
        "domain": box(x=(0, "4*pi"), v=(-7, 8)),
        "grid": {"degree": 3, "level": 5, "adapt": {"tolerance": 1e-4}},
        "initial": "(1 + cos(x/2)/2) * exp(-(v - 0.5)^2/2) / sqrt(2*pi)",
        "time": {"end": 1},
    }
    columns = sgdg_mpi.run(problem, output=tmp_path).diagnostics
    assert columns["dofs"][-1] > columns["dofs"][0]
    with xarray.open_dataset(export(tmp_path, "--points x=512") / "results.h5") as d:
        end = d.isel(time=-1)
        means = {
            "mass": 15 * end.f,
            "enstrophy": 15 * end.f**2,
            "momentum_x": end.current_x,
            "kinetic_energy": (end.density * end.temperature + end.current_x**2 / end.density) / 2,
            "field_energy": end.E_x**2 / 2,
        }
        for name, density in means.items():
            assert_allclose(4 * np.pi * density.mean(), columns[name][-1], rtol=1e-4, err_msg=name)
