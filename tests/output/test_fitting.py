"""A fit is right, or says that it is poor, or is refused."""

import re

import numpy as np
import pytest
from magnetic_runs import maxwell

import sgdg_mpi
from sgdg_mpi.cli.plot import main
from sgdg_mpi.output.fitting import fit_column, fit_field, fit_wave

T = np.linspace(0, 60, 1201)
DAMPED = np.exp(-0.15 * T) * np.cos(1.4 * T)


@pytest.mark.parametrize("during", [None, (20, 25)])
def test_a_damped_wave_is_fitted_by_its_maxima_even_if_there_are_two(during):
    fit = fit_wave(T, abs(DAMPED + np.exp(-T)), during)
    assert (fit.rate, fit.frequency) == pytest.approx((-0.15, 1.4), rel=1e-3)
    assert not fit.doubt


@pytest.mark.parametrize("during", [None, (0, 60), (5, 15)])
@pytest.mark.parametrize("level", [0, 1e-3, 0.05, -0.3, 1, 100])
@pytest.mark.parametrize("rate", [-0.15, -0.01, 0, 0.05])
def test_an_oscillation_about_any_mean_has_its_own_rate_and_frequency(rate, level, during):
    values = level + np.exp(rate * T) * np.cos(1.4 * T + 1)
    fit = fit_column({"time": T, "probe": values}, "probe", during)
    assert (fit.rate, fit.frequency) == pytest.approx((rate, 1.4), abs=1e-3)
    assert fit.level == pytest.approx(level, abs=0.01)
    assert not fit.doubt


def test_a_square_is_still_fitted_by_its_maxima():
    fit = fit_column({"time": T, "probe": DAMPED**2}, "probe", None)
    assert (fit.rate, fit.frequency, fit.level) == pytest.approx((-0.3, 1.4, 0), abs=1e-3)


def test_too_short_a_time_about_a_mean_is_refused_with_that_cause():
    with pytest.raises(sgdg_mpi.InputError, match="oscillate about 1"):
        fit_column({"time": T, "probe": 1 + DAMPED}, "probe", (5, 7))


def test_a_wave_on_a_steady_field_is_fitted_with_a_word_of_caution(tmp_path):
    fit = fit_field(tmp_path, {"time": T, "field_energy": (1 + DAMPED) ** 2}, (0, 60))
    assert (fit.rate, fit.frequency, fit.level) == pytest.approx((-0.15, 1.4, 1), abs=1e-3)
    assert "steady part" in fit.doubt


def test_saturation_is_left_out():
    fit = fit_wave(T, 1 / (1 + 1e5 * np.exp(-0.3 * T)))
    assert (fit.rate, fit.frequency) == (pytest.approx(0.3, rel=0.05), None)
    assert "the rate falls" in fit.doubt  # what is left of the saturation costs 3.7%


@pytest.mark.parametrize(
    ("values", "every", "doubt"),
    [
        (np.cos(T + T**2 / 100), 1, "uneven"),
        (DAMPED, 16, "too far apart"),
        (1 / (1 + 1e5 * np.exp(-0.3 * T)), 1, "leaves the line"),
        (np.exp(T / 100) * (1 + np.cos(3 * T) / 20), 1, "ripples about a level"),
    ],
)
def test_what_is_not_one_wave_is_called_a_poor_fit(values, every, doubt):
    fit = fit_column({"time": T[::every], "probe": values[::every]}, "probe", (0, 60))
    assert doubt in fit.doubt
    assert "poor fit" in str(fit)


@pytest.mark.parametrize(
    ("energy", "during", "message"),
    [
        (DAMPED**2, (5, 8), "needs 2 of its maxima"),
        (DAMPED**2, (70, 80), "misses the diagnostics"),
        (DAMPED**2, (5, 5.05), "needs 3 rows"),
        (0 * T, None, "no field to fit"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(energy, during, message, tmp_path):
    with pytest.raises(sgdg_mpi.InputError, match=message):
        fit_field(tmp_path, {"time": T, "field_energy": energy}, during)


@pytest.mark.parametrize(("level", "patches"), [(3, 1), (1, 5)])
@pytest.mark.slow
def test_light_on_a_guide_field_has_its_frequency_in_the_field_and_in_a_probe(
    level, patches, tmp_path, capsys
):
    grid = {"degree": 2, "level": level, "patches": {"x": patches}, "max_level": {"vx": 0, "vy": 0}}
    output = {"diagnostics_every": 0.1, "probes": {"ey": {"quantity": "E_y", "x": 2}}}
    field = {"Bz": "0.5 + 1e-4*cos(x/2)"}
    problem = maxwell("x vx vy", 0, 8, grid, initial_field=field, output=output, permittivity=2)
    sgdg_mpi.run(problem, output=tmp_path)
    for options, name in [([], "fit"), (["--column", "ey"], "fit_ey")]:
        assert main([str(tmp_path), *options, "--fit"]) == 0
        out, err = capsys.readouterr()
        rate, frequency = map(float, re.search(r"rate (\S+), frequency (\S+)", out).groups())
        assert (rate, frequency) == pytest.approx((0, 3 / 2), abs=2e-3)
        assert not err
        assert (tmp_path / "plots" / f"{name}.png").exists()
