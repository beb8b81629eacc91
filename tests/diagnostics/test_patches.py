"""With patches, the columns, the records and the warnings are those of the same cells without."""

import math
import re
import shlex

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_runs import LANDAU, WAVE, saved, summary
from twins import twins

import sgdg_mpi
from sgdg_mpi.approximation.functionals.dyadic import DyadicLattice
from sgdg_mpi.approximation.functionals.evaluation import evaluate_grid
from sgdg_mpi.config import read_problem
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.output.diagnostics_file import read_diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

MAXWELLIAN = "exp(-v^2/2) / sqrt(2*pi)"
OF_POSITION = ["density", "temperature", "heat_flux_x", "potential", "E_x"]
PROBES = {name: {"quantity": name, "x": 1.3} for name in OF_POSITION}
PROBES |= {name: {"quantity": name, "x": 1.3, "v": 0.7} for name in ("f", "delta_f")}
PLASMA = LANDAU | {
    "domain": {"x": {"range": [0, "4*pi"]}, "v": {"range": [-7, 7]}},
    "initial": f"(1 + 0.3*cos(x/2)) * (1 + (v^3 - 3*v)/10) * {MAXWELLIAN}",
    "collisions": {"kind": "relaxation", "tau": 1},
    "time": {"end": 0.01, "step": 0.005},
    "output": {
        "fields_every": 0.01,
        "fields": OF_POSITION,
        "probes": PROBES,
        "integrals": {"weighted": "v^2 * cos(x/2)"},
    },
}


def outputs(folder):
    """The columns and the records. The logarithm of an absent Fourier mode is noise."""
    columns = {k: v for k, v in read_diagnostics(folder).items() if not k.startswith("log_")}
    with h5py.File(folder / "fields.h5") as file:
        return columns | {f"record of {name}": file[name][:] for name in file}


def assert_same_outputs(folder, other):
    right = outputs(other)
    for name, values in outputs(folder).items():
        assert_allclose(values, right[name], rtol=1e-11, atol=1e-12, err_msg=name)
    assert said(folder) == said(other)


def said(folder):
    return [warning["message"] for warning in summary(folder)["warnings"]]


def on_patches(patches, **levels):
    grid = {"degree": 2, "kind": "full", "level": max(levels.values()), "max_level": levels}
    return {"grid": grid | {"patches": {"x": patches}}}


def test_the_lattice_of_patches_has_the_values_at_its_centres():
    space = regular_space(2, [3, 3], 3).tiled([3, 2], chosen=np.array([1, 2, 5]))
    coefficients = np.random.default_rng(0).normal(size=(len(space), 9))
    centres = [(np.arange(count) + 0.5) / count for count in (3 * 16, 2 * 2)]
    right = evaluate_grid(space, coefficients, centres)
    assert_allclose(DyadicLattice(space, [4, 1])(coefficients), right, atol=1e-11)


def test_all_columns_and_records_are_those_of_the_same_cells(tmp_path):
    for name, keys in zip("ab", twins(PLASMA, {"x": 3, "v": 4}, {"x": 4}), strict=True):
        sgdg_mpi.run(keys, output=tmp_path / name)
    assert_same_outputs(tmp_path / "a", tmp_path / "b")


def test_on_five_patches_the_columns_and_records_are_exact(tmp_path):
    sgdg_mpi.run(PLASMA | on_patches(5, x=2, v=6) | {"time": {"end": 0}}, output=tmp_path)
    found = {name: values[0] for name, values in outputs(tmp_path).items()}
    x = 4 * np.pi * (np.arange(80) + 0.5) / 80  # the least 5 * 2^m for 60 coefficients
    wave = 0.3 * np.cos(x / 2)
    at_probe = 0.3 * math.cos(0.65) * (1 - 0.1757) * math.exp(-0.245) / math.sqrt(2 * math.pi)
    right = {"mass": 4 * np.pi, "weighted": 0.6 * np.pi, "temperature": 1, "delta_f": at_probe}
    right |= {"record of density": 1 + wave, "record of potential": 4 * wave}
    right |= {"record of heat_flux_x": 0.3 * (1 + wave)}
    for name, values in right.items():
        assert_allclose(found[name], values, atol=3e-4, err_msg=name)


@pytest.mark.exhaustive
def test_three_ranks_that_share_two_adaptive_patches_report_as_one_does(tmp_path, mpirun):
    grid = {"degree": 2, "level": 4, "patches": {"x": 2}, "adapt": {"tolerance": 1e-3}}
    # Beams that are too cold for the cells have a negative temperature.
    cold = "(1 + 0.3*cos(x/2 + 1)) * exp(-(v - 0.3*sin(x/2 + 0.4))^2 / 0.002)"
    keys = PLASMA | {"grid": grid | {"max_level": {"v": 2}}, "initial": cold}
    sgdg_mpi.run(keys, output=tmp_path / "one")
    mpirun(3, "-m", "sgdg_mpi", saved(keys, tmp_path), "--output", tmp_path / "three")
    assert_same_outputs(tmp_path / "three", tmp_path / "one")
    assert any("is negative" in message for message in said(tmp_path / "one"))


@pytest.mark.parametrize(("patches", "level"), [(1, 4), (3, 2), (4, 2), (16, 0)])
def test_only_a_wave_that_is_too_short_is_warned_of_and_the_advice_cures_it(
    patches, level, tmp_path
):
    def wave(periods):
        keys = {"velocity": {"x": 1, "y": 0}, "initial": f"sin(2*pi*{periods}*x)", "exact": None}
        return WAVE | keys | {"time": {"end": 0.6}} | on_patches(patches, x=level, y=1)

    def warnings(keys):
        sgdg_mpi.run(keys, output=tmp_path, overwrite=True)
        return said(tmp_path)

    assert not warnings(wave(2))
    (message,) = warnings(wave(4))
    assert "poorly resolved along x" in message
    options = shlex.split(re.search(r"\(try (--set .*?)\)", message)[1])[1::2]
    assert not warnings(read_problem(wave(4), options).resolved)


@pytest.mark.parametrize(
    ("keys", "finding"),
    [
        ({"potential": "exp(-(x - 10.3)^2 / 0.001)"}, "of the potential's force"),
        ({"initial": "(1 + 0.01*cos(x/2)) * exp(-v^2/10)"}, "at the velocity cut-off"),
        ({"time": {"end": 20, "scheme": "split"}, "output": {}}, "recurrence"),
        ({"output": {"fields_every": 1, "fields_points": {"x": 4}}}, "too short for 4 points"),
        ({"background": -1, "reaction": -1, "time": {"end": 0.05}}, "Gauss's law needs"),
    ],
)
def test_a_plasma_gets_the_warnings_of_the_same_cells(keys, finding, tmp_path):
    weak = {"initial": f"(1 + 0.01*cos(x)) * {MAXWELLIAN}", "time": {"end": 0}}
    plasma = LANDAU | {"domain": PLASMA["domain"]} | weak | keys
    findings = []
    for name, twin in zip("ab", twins(plasma, {"x": 4, "v": 4}, {"x": 4}), strict=True):
        sgdg_mpi.run(twin, output=tmp_path / name)
        # The advice differs, since levels count within a patch.
        findings.append([re.sub(r"(raise|widen) .*", "", each) for each in said(tmp_path / name)])
    assert findings[0] == findings[1]
    assert finding in " ".join(findings[0])
