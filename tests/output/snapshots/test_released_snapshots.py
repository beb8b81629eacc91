"""Every released format must open for ever. Add to tests/data, but never make its files anew."""

from pathlib import Path

import numpy as np
import pytest
from small_runs import LANDAU, last_state

import sgdg_mpi
from sgdg_mpi import Flow, InputError
from sgdg_mpi.output.snapshots.reader import read_header

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

VERSION_1 = Path(__file__).parents[2] / "data/snapshot_version_1.h5"  # at t = 0.1 of PROBLEM
PROBLEM = LANDAU | {"time": {"end": 0.2, "step": 0.01}, "output": {"directory": "out"}}

# Commit 60c0a9e stored each of these at t = 0.2.
LINE = {"x": {"range": [0, "4*pi"]}, "v": {"range": [-7, 7]}}
PLANE = {"x": LINE["x"], "y": LINE["x"], "vx": LINE["v"], "vy": LINE["v"]}
COMMON = {
    "model": "vlasov",
    "time": {"end": 0.4},
    "output": {"directory": "out", "snapshot_every": 0.2, "diagnostics_every": 0.2},
}
PROBLEMS = {
    "adaptive": COMMON
    | {
        "domain": LINE,
        "grid": {"degree": 2, "level": 6, "adapt": {"tolerance": 1e-3, "every": 3}},
        "initial": "(1 + 0.5*cos(x/2)) * exp(-v^2/2) / sqrt(2*pi)",
    },
    "two_species": COMMON
    | {
        "domain": LINE,
        "neutralize_current": True,
        "grid": {"degree": 2, "level": 4},
        "species": {
            "electrons": {"charge": -1, "initial": "(1 + 0.1*cos(x/2)) * exp(-(v - 0.5)^2/2)"},
            "ions": {"mass": 4, "domain": {"v": {"range": [-4, 4]}}, "initial": "2*exp(-2*v^2)"},
        },
    },
    "2d2v": COMMON
    | {
        "field": "poisson",
        "domain": PLANE,
        "grid": {"degree": 2, "level": 3, "max_level": {"x": 1, "y": 1}},
        "initial": "(1 + 0.2*cos(x/2 + y/2)) * exp(-(vx^2 + vy^2)/2) / (2*pi)",
    },
    "script": COMMON
    | {
        "field": "poisson",
        "domain": LINE,
        "grid": {"degree": 2, "level": 4},
        "initial": lambda x, v: (1 + 0.1 * np.cos(x / 2)) * np.exp(-(v**2) / 2),
        "source": lambda t, v: t * np.exp(-(v**2) / 2),
    },
}
TERMS = {"script": [Flow("x", 0.5)]}
# Its rows of diagnostics then and at the end.
ROWS = {
    "adaptive": {
        "step": (10, 21),
        "dofs": (990, 1044),
        "mass": (12.566368428060315, 12.566363883327345),
        "enstrophy": (3.988019152938973, 3.988015869469863),
        "field_energy": (2.987366652617678, 2.5577232753547436),
    },
    "two_species": {
        "step": (10, 20),
        "dofs": (864, 864),
        "mass": (62.99843818351248, 62.998434515869086),
        "enstrophy": (66.92970100791162, 66.92915613348268),
        "field_energy": (0.6875897679030373, 0.43567350181351294),
    },
    "2d2v": {
        "step": (3, 6),
        "dofs": (3159, 3159),
        "mass": (157.91136239515234, 157.9021663527004),
        "enstrophy": (12.678804924457037, 12.666290265732),
        "field_energy": (2.8523578820966704, 2.3675181062632977),
    },
    "script": {
        "step": (11, 22),
        "dofs": (432, 432),
        "mass": (32.129202893393426, 34.01915298654748),
        "enstrophy": (23.283523166882667, 26.08137384931531),
        "field_energy": (0.705549831010005, 0.4883741762869813),
    },
}


def stored(name):
    return VERSION_1.with_name(f"snapshot_version_1_{name}.h5")


def test_version_1_means_what_it_meant():
    f = sgdg_mpi.load(VERSION_1)
    assert (f.time, f.step, f.dofs) == (0.1, 10, 432)
    # At t = 0 the moments of Vlasov's equation give E_t = 0 and E_tt = n_x - n E.
    x = np.linspace(0.1, 12, 9)
    n, field = 1 + np.cos(x / 2) / 2, np.sin(x / 2)
    later = field + 0.1**2 / 2 * (-field / 4 - n * field)
    assert f.electric_field().evaluate(x=x) == pytest.approx(later, abs=1e-3)
    assert f.density().evaluate(x=x) == pytest.approx(n, abs=0.01)


def test_version_1_resumes(tmp_path):
    resumed = last_state(sgdg_mpi.run(PROBLEM, output=tmp_path / "a", resume=VERSION_1).directory)
    whole = last_state(sgdg_mpi.run(PROBLEM, output=tmp_path / "b").directory)
    np.testing.assert_allclose(resumed.coefficients, whole.coefficients, rtol=0, atol=1e-11)


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_kind_of_run_loads_whole(name):
    f, rows = sgdg_mpi.load(stored(name)), ROWS[name]
    assert (f.time, f.step, f.dofs) == (0.2, rows["step"][0], rows["dofs"][0])
    mass = sum(float(species.marginal()) for species in f.species.values())
    assert mass == pytest.approx(rows["mass"][0], rel=1e-13)
    positions = [axis for axis in "xy" if axis in PROBLEMS[name]["domain"]]
    line = (np.arange(1024) + 0.5) * 4 * np.pi / 1024
    points = dict(zip(positions, np.ix_(*[line] * len(positions)), strict=True))
    squares = sum(np.mean(f.electric_field(axis).evaluate(**points) ** 2) for axis in positions)
    energy = squares / 2 * (4 * np.pi) ** len(positions)
    assert energy == pytest.approx(rows["field_energy"][0], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_each_kind_of_run_resumes_as_its_release_went_on(tmp_path, name):
    options = {"output": tmp_path, "resume": stored(name), "extra_terms": TERMS.get(name, ())}
    with pytest.warns(sgdg_mpi.TrustWarning, match="no boundary_loss, so it counts from t = 0.2"):
        rows = sgdg_mpi.run(PROBLEMS[name], **options).diagnostics
    for column, expected in ROWS[name].items():
        assert rows[column] == pytest.approx(expected, rel=1e-11), column
    assert rows["boundary_loss"][0] == 0


# Release 1.1.0 stored these at t = 0.2, with the members for B and for walls. These are its
# diagnostics then and at t = 0.4.
LATER_ROWS = {
    "maxwell": {
        "enstrophy": (1.027194135040939, 1.0242973299456988),
        "field_energy": (1.1476093295356102, 1.083490945395852),
        "magnetic_energy": (1.9407728890641764, 1.9542124937803984),
        "boundary_loss": (0.00315520165272757, 0.007544067113969712),
    },
    "walls": {
        "enstrophy": (6.919045265299907, 9.374503399461878),
        "voltage_x": (7.755307382486144, 10.468248097767901),
        "boundary_loss": (0.17370209348180174, 0.34804564799908455),
        "external_work": (7.551214097302716, 17.369534593114654),
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LATER_ROWS)
def test_a_magnetic_field_and_walls_resume_as_their_release_went_on(tmp_path, name):
    problem = read_header(stored(name)).problem.resolved
    rows = sgdg_mpi.run(problem, output=tmp_path, resume=stored(name)).diagnostics
    # That release coupled collisions to the stages by other weights, of the same order.
    tolerance = 1e-5 if "collisions" in problem else 1e-9
    for column, (stored_value, later_value) in LATER_ROWS[name].items():
        assert rows[column][0] == pytest.approx(stored_value, rel=1e-9), column
        assert rows[column][1:] == pytest.approx([later_value], rel=tolerance), column


def test_a_released_snapshot_still_tells_a_changed_function(tmp_path):
    problem = PROBLEMS["script"] | {"source": lambda t, v: t * np.exp(-(v**2))}
    with pytest.raises(InputError, match="source: differs"):
        sgdg_mpi.run(problem, output=tmp_path, resume=stored("script"))


def test_a_released_field_that_lacks_the_charge_of_its_source_is_corrected_aloud(tmp_path):
    problem = COMMON | {"domain": LINE, "grid": {"degree": 2, "level": 4}}
    problem |= {"initial": "exp(-v^2/2)", "source": "cos(x/2) * exp(-v^2/2)"}
    with pytest.warns(sgdg_mpi.TrustWarning, match="off Gauss's law.* start afresh"):
        rows = sgdg_mpi.run(problem, output=tmp_path, resume=stored("source")).diagnostics
    assert rows["gauss_error"].max() < 1e-13 < rows["field_energy"].min()


# An adaptive run on three patches and two ranks stored this at t = 0.2. These are its diagnostics
# then and at t = 0.4.
VERSION_2 = VERSION_1.with_name("snapshot_version_2.h5")
PATCHED_ROWS = {
    "step": (8, 16),
    "dofs": (864, 900),
    "mass": (12.566369406141455, 12.566369472860208),
    "enstrophy": (3.9879324884970595, 3.9878662376614216),
    "field_energy": (2.9873637331588916, 2.557715663531539),
}


def test_version_2_means_what_version_1_does():
    """The stored adaptive run of version 1 solves the same problem, without patches."""
    patched, plain = sgdg_mpi.load(VERSION_2), sgdg_mpi.load(stored("adaptive"))
    x, v = np.ix_(np.linspace(0.1, 12, 23), np.linspace(-3, 3, 17))
    assert patched.evaluate(x=x, v=v) == pytest.approx(plain.evaluate(x=x, v=v), abs=0.01)
    fields = [f.electric_field().evaluate(x=x) for f in (patched, plain)]
    assert fields[0] == pytest.approx(fields[1], abs=2e-3)


def test_version_2_resumes_as_its_run_went_on(tmp_path):
    problem = read_header(VERSION_2).problem.resolved
    rows = sgdg_mpi.run(problem, output=tmp_path, resume=VERSION_2).diagnostics
    for column, expected in PATCHED_ROWS.items():
        assert rows[column] == pytest.approx(expected, rel=1e-11), column
