"""A column that is taken on a bounded lattice says when that is too coarse for the solution."""

import pytest
from small_runs import LANDAU, WAVE, saved, summary

import sgdg_mpi

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")


def of_sampling(run):
    return [each["message"] for each in summary(run)["warnings"] if each["topic"] == "sampling"]


def wave(periods):
    grid = {"degree": 2, "level": 9}
    return WAVE | {"initial": f"-cos(2*pi*{periods}*y)", "exact": None, "grid": grid}


@pytest.mark.slow
def test_a_least_value_between_the_points_is_found_on_two_ranks(mpirun, tmp_path):
    path = saved(wave(64) | {"time": {"end": 0}}, tmp_path)
    mpirun(2, "-m", "sgdg_mpi", path, "--output", tmp_path / "out")
    (message,) = of_sampling(tmp_path / "out")
    assert "minimum reads 1, but the solution falls to -1 " in message


def test_a_least_value_that_the_lattice_nearly_meets_passes(tmp_path):
    sgdg_mpi.run(wave(3) | {"time": {"end": 0}}, output=tmp_path)
    assert not of_sampling(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("periods", "is_warned"), [(1, False), (128, True)])
def test_the_entropies_say_when_their_lattice_misses_a_wave(periods, is_warned, tmp_path):
    keys = {
        "field": "none",
        "collisions": {"kind": "relaxation", "tau": 1, "theta": 1},
        "grid": {"degree": 2, "level": 13, "max_level": {"x": 11, "v": 9}},
        "initial": f"(1 + cos({2 * periods}*x)) * exp(-v^2/2)",
        "time": {"end": 0},
    }
    sgdg_mpi.run(LANDAU | keys, output=tmp_path)
    assert any("entropy" in message for message in of_sampling(tmp_path)) == is_warned
