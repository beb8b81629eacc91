"""A loaded snapshot gives the values and integrals of the formula that was stored in it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference.known_states import box, plasma_1d1v, plasma_2d2v, transport, write_run

import sgdg_mpi
from sgdg_mpi.grid.space import Space


def patched(level=2, **patches):
    return {"grid": {"degree": 2, "level": level, "patches": patches}}


@pytest.fixture(scope="module", params=[1, 3])
def patches(request):
    return request.param


@pytest.fixture(scope="module")
def run(tmp_path_factory, patches):
    return plasma_1d1v(tmp_path_factory.mktemp("plasma"), **patched(x=patches))


@pytest.fixture(scope="module")
def two_species(tmp_path_factory, patches):
    grid = patched(x=patches, y=(patches + 1) // 2)
    return sgdg_mpi.load(plasma_2d2v(tmp_path_factory.mktemp("species"), **grid), time=0)


def exact(x, v):
    return 3 * (1 + x) * (9 + v - v**2)


X, V = np.linspace(1, 5, 7), np.linspace(-1, 2, 5)


@pytest.mark.parametrize(
    ("x", "v"),
    [
        (2.0, 0.5),
        (X, 0.5),
        (X[:, None], V[None, :]),
        (X[None, :], V[::-1, None]),
        np.meshgrid(X, V),
        (X[:5], V),
        (X[:5] + np.zeros((3, 1)), V * np.linspace(0, 1, 3)[:, None]),
        (np.full((2, 3), 2.0), 1),
        (X[:0], 0.5),
    ],
)
def test_point_values_broadcast_as_in_numpy(run, x, v):
    values = sgdg_mpi.load(run).evaluate(v=v, x=x)
    assert values.shape == np.broadcast_shapes(np.shape(x), np.shape(v))
    assert_allclose(values, exact(x, v), rtol=1e-12)


def test_a_periodic_axis_wraps_round(run):
    assert_allclose(sgdg_mpi.load(run).evaluate(x=[6, -2], v=0), exact(2, 0))


def test_cuts_marginals_and_moments_are_exact(run, patches):
    f = sgdg_mpi.load(run)
    assert (f.time, f.step, f.dofs, f.axes) == (2, 20, 72 * patches, {"x": (1, 5), "v": (-1, 2)})
    assert_allclose(f.cut(x=2).evaluate(v=V), exact(2, V))
    assert_allclose(f.marginal("v").evaluate(v=V), 48 * (9 + V - V**2))
    assert_allclose(float(f.marginal()), 48 * 25.5)
    assert_allclose(float(f.moment(v=3).cut(x=2)), 9 * (9 * 15 / 4 + 33 / 5 - 63 / 6))
    assert_allclose(f.perturbation().evaluate(x=X, v=1), 27 * (X - 3), atol=1e-11)
    assert_allclose(f.electric_field().evaluate(x=X), 2 + X**2)


def test_on_a_face_between_patches_the_value_is_that_from_above(tmp_path):
    given = {"model": "transport", "domain": box(x=(0, 22))} | patched(level=1, x=22)
    u = sgdg_mpi.load(write_run(tmp_path, given, ["x > 15"], times=[0]))
    assert_allclose(u.evaluate(x=[14, 15, 16]), [0, 1, 1], atol=1e-10)
    assert float(u.cut(x=15)) == pytest.approx(1)


def test_the_perturbation_takes_out_a_mean_that_only_one_patch_resolves(tmp_path):
    space = Space.of(2, np.array([[0, 0], [1, 0], [2, 0], [1, 1]]), (3, 1))
    given = {"model": "vlasov", "domain": box(x=(0, 3), v=(-1, 1))} | patched(x=3)
    f = sgdg_mpi.load(write_run(tmp_path, given, ["3*(x > 1)*(x < 2)*(v > 0)"], [], [0], space))
    values = f.perturbation().evaluate(x=[[0.5], [1.5], [2.5]], v=[-0.5, 0.5])
    assert_allclose(values, [[0, -1], [0, 2], [0, -1]], atol=1e-10)


def test_the_potential_on_patches_solves_poisson_s_equation(tmp_path):
    domain = box(x=(0, "2*pi"), y=(0, "2*pi"), vx=(0, 1), vy=(0, 1))
    given = {"model": "vlasov", "domain": domain} | patched(level=3, x=5, y=3)
    density = "1 + cos(x) + 2*sin(x + y)"
    f = sgdg_mpi.load(write_run(tmp_path, given, [density], ["0", "0"], times=[0]))
    y = X[::-1]
    assert_allclose(f.potential().evaluate(x=X, y=y), np.cos(X) + np.sin(X + y), atol=1e-3)


def test_a_drifting_maxwellian_has_its_density_current_and_temperatures(tmp_path):
    given = {
        "model": "vlasov",
        "domain": box(x=(0, 1), vx=(-7, 9), vy=(-5, 4)),
        "grid": {"degree": 2, "level": 4},
        "species": {"ions": {"charge": -2, "mass": 3, "initial": 1}},
    }
    maxwellian = "(1 + x) * exp(-(vx - 1)^2/2 - 2*(vy + 0.5)^2) / pi"
    f, x = sgdg_mpi.load(write_run(tmp_path, given, [maxwellian], times=[0])), np.array([0.1, 0.8])
    for quantity, expected in [
        (f.density(), 1 + x),
        (f.current(), -2 * (1 + x)),
        (f.current("y"), 1 + x),
        (f.temperature("x"), 3),
        (f.temperature("y"), 0.75),
        (f.temperature(), 1.875),
    ]:
        assert_allclose(quantity.evaluate(x=x), expected, rtol=1e-7)


def test_temperature_is_nan_where_there_are_no_particles(tmp_path):
    given = {"model": "vlasov", "domain": box(x=(-1, 1), v=(-3, 3))}
    f = sgdg_mpi.load(write_run(tmp_path, given, ["x"], times=[0]))
    assert_allclose(f.temperature().evaluate(x=[-0.5, 0.5]), [np.nan, 3])


def test_each_species_has_its_own_velocity_range(two_species):
    electrons, ions = two_species.species.values()
    assert (electrons.axes["vy"], ions.axes["vy"]) == ((-2, 4), (-1, 1))
    assert_allclose(electrons.density().evaluate(x=1, y=2), 3 * 4 * 24)
    assert_allclose(ions.current("x").evaluate(x=1, y=2), 2 * 5 * 0.5 * 8 / 3)
    assert_allclose(float(ions.temperature("x").cut(x=1, y=2)), 9 / 12)
    assert_allclose(two_species.electric_field("y").evaluate(x=1, y=3), -2)
    with pytest.raises(ValueError, match=r'choose one with f.species\["electrons"\]'):
        two_species.density()


def test_an_adaptive_grid_resolves_what_it_is_refined_towards(tmp_path):
    towards_the_corner = [0, 1, 2, 4, 8]
    space = Space.of(2, np.array([(i, j) for i in towards_the_corner for j in (0, 1, 3)]))
    given = {
        "model": "transport",
        "domain": box(x=(0, 16), y=(0, 4)),
        "grid": {"degree": 2, "level": 4, "adapt": {"tolerance": 1e-3}},
    }
    u = sgdg_mpi.load(write_run(tmp_path, given, ["(x < 1) * (y > 3)"], times=[0], space=space))
    assert_allclose(u.evaluate(x=[0.9, 1.1, 0.9], y=[3.1, 3.1, 2.9]), [1, 0, 0], atol=1e-10)
    assert_allclose(float(u.moment(x=3, y=0)), 1 / 4, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:f has waves along x")  # f jumps where x wraps round
def test_to_xarray_takes_counts_or_coordinates(run):
    array = sgdg_mpi.load(run).to_xarray(x=4, v=V)
    assert (array.name, array.dims, float(array.time)) == ("f", ("x", "v"), 2)
    assert_allclose(array.x, [1.5, 2.5, 3.5, 4.5])
    assert_allclose(array, exact(array.x, array.v))


def test_load_takes_the_last_the_nearest_or_a_named_snapshot(run):
    assert sgdg_mpi.load(str(run)).time == 2
    assert sgdg_mpi.load(run, time=0.7).time == 0.5
    assert sgdg_mpi.load(run / "snapshots" / "000000.h5").time == 0


def test_load_names_a_damaged_snapshot_and_takes_the_one_before(tmp_path):
    first, second, last = sorted((plasma_1d1v(tmp_path) / "snapshots").iterdir())
    last.write_bytes(last.read_bytes()[:3000])
    with pytest.warns(UserWarning, match="000002.h5 is damaged"):
        assert sgdg_mpi.load(tmp_path).time == 0.5
    first.unlink(), second.unlink()
    with pytest.warns(UserWarning), pytest.raises(sgdg_mpi.SnapshotError, match="every snapshot"):
        sgdg_mpi.load(tmp_path)
    last.unlink()
    with pytest.raises(sgdg_mpi.SnapshotError, match="holds no snapshots"):
        sgdg_mpi.load(tmp_path)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda f: f.evaluate(x=2), "v has none"),
        (lambda f: f.evaluate(x=2, v=0, y=1), 'no axis "y"'),
        (lambda f: f.evaluate(x=2, v=[0, 2.5]), r"v = 2.5 is outside the range of v, \[-1, 2\]"),
        (lambda f: f.evaluate(x=np.nan, v=0), "x = nan"),
        (lambda f: f.cut(x=[1, 2]), "one number"),
        (lambda f: f.moment(v=0.5), "power of v"),
        (lambda f: f.marginal("vx"), 'no axis "vx"'),
        (lambda f: f.current("y"), 'no component "y"'),
        (lambda f: f.to_xarray(x=2.5), "take a cut first"),
    ],
)
def test_a_mistake_is_named(run, mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake(sgdg_mpi.load(run))


def test_transport_has_no_kinetic_moments(tmp_path):
    u = sgdg_mpi.load(transport(tmp_path, "x", x=(0, 1)))
    for name in ("density", "current", "temperature", "perturbation", "electric_field"):
        with pytest.raises(ValueError, match=r"no velocity axes|no self-consistent"):
            getattr(u, name)()


def test_loading_needs_neither_mpi_nor_a_compiler(run, mpirun):
    script = (
        "import sys; sys.modules.update(mpi4py=None, numba=None); import sgdg_mpi; "
        "print(sgdg_mpi.load(sys.argv[1]).evaluate(x=2, v=0))"
    )
    assert_allclose(float(mpirun(None, "-c", script, run).stdout), exact(2, 0))
