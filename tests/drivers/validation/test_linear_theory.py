"""Linear waves against the dispersion relation, through drivers/validation/linear_theory.py."""

from types import SimpleNamespace

import numpy as np
import pytest

from drivers.validation import linear_theory as driver

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

FIELDS = ["ampere", "poisson"]
COARSE = {
    "landau_linear": ["grid.max_level.x=2"],
    "two_stream_linear": ["grid.max_level.x=2", "output.snapshot_every=5"],
    "bump_on_tail": ["grid.max_level.x=2"],
    "ion_acoustic": ["grid.max_level.x=1", "output.diagnostics_every=2"],
}


@pytest.mark.parametrize(
    ("name", "k", "root"),
    [
        ("landau_linear", 0.5, 1.415662 - 0.153359j),
        ("two_stream_linear", 0.2, 0.225844j),
        ("bump_on_tail", 0.3, 1.001218 + 0.198098j),
        ("ion_acoustic", 0.5, 0.110478 - 0.010835j),
    ],
)
def test_the_dominant_root_is_the_known_one(name, k, root):
    assert driver.dominant_root(k, driver.CASES[name].populations) == pytest.approx(root, abs=1e-6)


def test_a_standing_wave_is_recovered_from_its_energy_after_a_transient():
    time = np.linspace(0, 30, 301)
    field = np.exp(-0.07 * time) * np.cos(0.9 * time + 1) + 5 * np.exp(-3 * time)
    run = SimpleNamespace(diagnostics={"time": time, "field_energy": field**2})
    assert driver.standing(run, 5) == pytest.approx(0.9 - 0.07j, abs=2e-5)
    with pytest.raises(driver.NoWave, match="needs 3 maxima"):
        driver.standing(run, 25)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["rk3", "split"])
@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("name", COARSE)
def test_frequency_and_rate_are_those_of_linear_theory(tmp_path, name, field, scheme):
    errors = driver.compare(name, field, tmp_path, [*COARSE[name], f"time.scheme={scheme}"]).errors
    assert errors == pytest.approx((0, 0), abs=driver.CASES[name].tolerance)


@pytest.mark.parametrize(
    ("name", "field", "scheme", "tolerance"),
    [("landau_2d2v", "ampere", "rk3", 0.02), ("landau_2d2v_oblique", "poisson", "split", 0.05)],
)
@pytest.mark.slow
def test_a_wave_in_2d2v_damps_at_landaus_rate(tmp_path, name, field, scheme, tolerance):
    settings = ["grid.degree=2", "time.end=10", "domain.vx.range=[-5,5]", "domain.vy.range=[-5,5]"]
    errors = driver.compare(name, field, tmp_path, [*settings, f"time.scheme={scheme}"]).errors
    assert errors == pytest.approx((0, 0), abs=tolerance)


@pytest.mark.parametrize("field", FIELDS)
def test_the_upwind_flux_damps_a_wave_at_landaus_rate(tmp_path, field):
    settings = ["flux=upwind", "constants.k=0.4", *COARSE["landau_linear"]]
    measured = driver.compare("landau_linear", field, tmp_path, settings).measured
    assert (measured.real, measured.imag) == pytest.approx((1.2850, -0.0661), rel=0.01)


@pytest.mark.slow
def test_the_driver_fails_on_a_wave_that_is_not_resolved(mpirun, tmp_path):
    settings = ["--set", "grid.max_level={x: 1, v: 3}", "--field", "poisson", "--output", tmp_path]
    done = mpirun(None, "-m", driver.__name__, "landau_linear", *settings, status=1)
    _, row = done.stdout.splitlines()
    assert "-0.153359" in row
    assert row.endswith("outside 1%")
