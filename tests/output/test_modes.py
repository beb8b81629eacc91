"""A fit to a Fourier mode finds its strongest wave, and results show themselves in a notebook."""

import base64
import re

import numpy as np
import pytest
from small_runs import LANDAU

import sgdg_mpi
from sgdg_mpi.cli.main import main
from sgdg_mpi.output.fitting import fit_wave
from sgdg_mpi.output.modes import fit_mode

T = np.arange(0, 30, 0.1)
PNG = b"\x89PNG"


def wave(frequency, rate):
    return np.exp((rate - 1j * frequency) * T)


@pytest.mark.parametrize(
    ("signal", "frequency", "rate"),
    [
        (wave(-1.3, 0.2), 1.3, 0.2),
        (wave(1.4, -0.15).real + 5 * wave(1.8, -1.1).real + 0j, 1.4, -0.15),
        (1j * wave(0, 0.3) + 10 * wave(1.2, -0.01).real, 0, 0.3),
        (wave(0.7, 0) + 0.2 * wave(1.2, 0), 0.7, 0),
    ],
    ids=["travelling", "standing with a transient", "only growing", "two waves"],
)
def test_the_strongest_wave_is_found_through_noise(signal, frequency, rate):
    noise = np.random.default_rng(1).normal(size=len(T)) * 1e-4 * abs(signal)
    fit = fit_mode(T, signal + noise, (2, 30))
    assert (fit.frequency, fit.rate) == pytest.approx((frequency, rate), abs=1e-3)
    assert fit.doubt is None


@pytest.mark.parametrize(
    ("signal", "doubt"),
    [
        (wave(0.7, 0) + 0.8 * wave(1.2, 0), "several waves"),
        (wave(1.2, 0) + 0.01 * wave(0.3, 0.1), "grows, at the rate 0.1 and the frequency 0.3:"),
        (wave(25, 0), "too far apart"),
        (np.random.default_rng(1).normal(size=len(T)) + 0j, "noise|too far apart"),
    ],
)
def test_a_doubtful_fit_says_so(signal, doubt):
    assert re.search(doubt, fit_mode(T, signal, (0, 30)).doubt)


def test_a_fit_through_a_saturation_is_right_or_doubted():
    fit = fit_mode(T, 1 / (1 + 1e3 * wave(0, -0.4)), (0, 30))
    assert fit.doubt or fit.rate == pytest.approx(0.4, rel=0.02)


@pytest.mark.parametrize(("seed", "is_doubted"), [(1e-2, True), (1e-9, False)])
def test_chosen_times_that_reach_into_the_saturation_are_doubted(seed, is_doubted):
    time = np.linspace(0, 2 * np.log(1 / seed) / 0.2, 600)
    fit = fit_wave(time, 1 / (1 + np.exp(-0.2 * time) / seed))
    assert ("the rate falls" in str(fit.doubt)) == is_doubted
    assert (fit.rate < 0.98 * 0.2) == is_doubted


@pytest.fixture(scope="module")
def drifting(tmp_path_factory):
    """Two waves that drift and diffuse: omega = k . a, and the rate is -D |k|^2."""
    keys = {
        "model": "transport",
        "domain": {"x": {"range": [1, "1 + 2*pi"]}, "y": {"range": [0, "2*pi"]}},
        "velocity": {"x": 1, "y": 0.25},
        "diffusion": {"x": 0.02, "y": 0.02},
        "initial": "cos(x) + 0.1*sin(2*x - y)",
        "grid": {"degree": 3, "level": 3, "kind": "full"},
        "time": {"end": 2},
        "output": {"fields_every": 0.1},
    }
    return sgdg_mpi.run(keys, output=tmp_path_factory.mktemp("drifting"))


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "frequency", "rate"), [(1, 1, -0.02), ((2, -1), 1.75, -0.1)])
def test_each_mode_of_a_run_has_its_own_rate_and_frequency(drifting, mode, frequency, rate):
    fit = sgdg_mpi.fit(drifting, 0, 2, quantity="u", mode=mode)
    assert (fit.frequency, fit.rate) == pytest.approx((frequency, rate), rel=5e-3)


@pytest.mark.slow
def test_the_command_fits_a_mode_too(drifting, capsys):
    assert main(["plot", str(drifting.directory), "--fit", "--quantity=u", "--mode=2,-1"]) == 0
    assert re.search(r"mode 2,-1 of u has the rate -0.\d+, frequency 1.7", capsys.readouterr().out)
    assert (drifting.directory / "plots/fit_u_mode_2_-1.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "E_x"}, 'has no quantity "E_x"'),
        ({"quantity": "u", "mode": 16}, "raise output.fields_points"),
        ({"quantity": "u", "mode": (1, 1, 1)}, "has 3 numbers"),
        ({"quantity": "u", "mode": 1.5}, "whole numbers"),
        ({"quantity": "u", "column": "mass"}, "but not both"),
        ({"quantity": "u", "start": 1.8}, "needs 8 records"),
        ({"start": 2, "end": 1}, "must start before it ends"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused(drifting, options, message):
    with pytest.raises(sgdg_mpi.InputError, match=message):
        sgdg_mpi.fit(drifting, **options)


def test_a_result_shows_its_summary_and_plots_in_place(tmp_path):
    result = sgdg_mpi.run(LANDAU, output=tmp_path / "<run>")
    html = result._repr_html_()
    assert "finished" in html and "&lt;run&gt;" in html and "plasma frequency" in html
    assert base64.b64decode(re.search('base64,(.*?)"', html)[1]).startswith(PNG)
    (line,) = result.plot("field_energy").axes[0].lines
    assert line.get_ydata() == pytest.approx(result.diagnostics["field_energy"])
    x, density = result.plot("density", time=0).axes[0].lines[0].get_data()
    assert density == pytest.approx(1 + 0.5 * np.cos(x / 2), abs=1e-2)
    assert result.plot()._repr_png_().startswith(PNG)
    with pytest.raises(sgdg_mpi.InputError, match='did you mean "density"'):
        result.plot("densty")
    with pytest.raises(sgdg_mpi.InputError, match=r"run with output\.fields_every"):
        sgdg_mpi.fit(result, mode=1)
