"""Every released format must open for ever. Add to tests/data, but never make its files anew."""

from pathlib import Path

import numpy as np
import pytest
from small_runs import LANDAU, last_state

import sgdg_mpi

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

VERSION_1 = Path(__file__).parents[1] / "data/snapshot_version_1.h5"  # at t = 0.1 of PROBLEM
PROBLEM = LANDAU | {"time": {"end": 0.2, "step": 0.01}, "output": {"directory": "out"}}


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
