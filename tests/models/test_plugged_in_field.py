"""A new field plugs in from this one file. Each scheme gives the right answer, or refuses it."""

from unittest.mock import patch

import numpy as np
import pytest

import sgdg_mpi
from sgdg_mpi.config.kinds import FIELD_KINDS
from sgdg_mpi.fields.law import FieldLaw
from sgdg_mpi.fields.poisson import PoissonSolver
from sgdg_mpi.fields.registry import FIELDS, FieldParts, register_field


class ScreenedSolver:
    """-laplace(phi) + kappa^2 phi = charge, by fixed-point iteration on Poisson's equation."""

    def __init__(self, problem, walls):
        self._squared = problem.resolved["constants"]["kappa"] ** 2
        self._poisson = PoissonSolver(problem, walls)
        self.bind = self._poisson.bind
        self.curl_free = self._poisson.curl_free

    def potential(self, charge):
        phi = np.zeros_like(charge)
        for _ in range(10):  # each gains a factor (kappa / k)^2 for the wave number k
            phi = self._poisson.potential(charge - self._squared * phi)
        return phi

    def electric_field(self, charge):
        return self._poisson.electric_field(charge - self._squared * self.potential(charge))


class Halved(FieldLaw):
    """Half the field of Gauss's law. It does not say that it takes split steps."""

    def __init__(self, state):
        self._state = state

    def solve(self, f):
        self._state.set(self._state.gauss(f) / 2)


@pytest.fixture(autouse=True)
def registered():
    with patch.dict(FIELDS), patch.dict(FIELD_KINDS):
        register_field("screened", FieldParts(solver=ScreenedSolver))
        register_field("halved", FieldParts(law=Halved))
        yield


K = 0.5
KAPPA = 0.25
AMPLITUDE = 1e-4
END = 4


def landau(field, scheme):
    return {
        "model": "vlasov",
        "field": field,
        "constants": {"kappa": KAPPA},
        "domain": {"x": {"range": [0, 2 * np.pi / K]}, "v": {"range": [-6, 6]}},
        "grid": {"degree": 2, "level": 5, "kind": "full", "max_level": {"x": 4}},
        "initial": f"(1 + {AMPLITUDE} * cos({K} * x)) * exp(-v^2/2) / sqrt(2*pi)",
        "time": {"end": END, "scheme": scheme},
        "output": {"diagnostics_every": 0.25},
    }


def linear_theory(times, gain):
    """The amplitude of E, if that is `gain` times the field of Poisson's equation.

    With s(t) = exp(-k^2 t^2 / 2), the density's amplitude obeys the Volterra equation
    n(t) = n(0) s(t) - gain * integral of (t - u) s(t - u) n(u) du.
    """
    t, dt = np.linspace(0, END, 2001, retstep=True)
    free = np.exp(-((K * t) ** 2) / 2)
    kernel = gain * t * free
    n = AMPLITUDE * free
    for i in range(1, len(t)):
        n[i] -= dt * (kernel[i] * n[0] / 2 + kernel[1:i][::-1] @ n[1:i])
    return gain * abs(np.interp(times, t, n)) / K


@pytest.mark.parametrize(
    ("field", "scheme", "gain"),
    [
        *(("screened", each, K**2 / (K**2 + KAPPA**2)) for each in ("rk3", "rk4", "split")),
        *(("halved", each, 0.5) for each in ("rk3", "rk4")),
    ],
)
def test_the_wave_follows_the_linear_theory_of_the_new_field(tmp_path, field, scheme, gain):
    rows = sgdg_mpi.run(landau(field, scheme), output=tmp_path).diagnostics
    found = np.sqrt(rows["field_energy"] * 2 * K / np.pi)  # the energy is amplitude^2 length / 4
    expected = linear_theory(rows["time"], gain)
    assert abs(found - expected).max() < 1e-3 * expected[0]
    # Neither Poisson's force nor no force at all would pass.
    for wrong in (1.0, 1e-9):
        assert (
            abs(found - gain / wrong * linear_theory(rows["time"], wrong)).max() > 0.05 * found[0]
        )


def test_split_steps_refuse_a_law_that_does_not_take_them(tmp_path):
    with pytest.raises(sgdg_mpi.InputError, match="split cannot take field: halved"):
        sgdg_mpi.run(landau("halved", "split"), output=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_reader_applies_the_rules_of_an_electrostatic_field(tmp_path):
    problem = landau("screened", "rk3") | {"neutralize_current": True}
    with pytest.raises(sgdg_mpi.InputError, match="needs field: ampere or maxwell, not screened"):
        sgdg_mpi.run(problem, output=tmp_path)


def test_a_shipped_name_cannot_be_taken():
    with pytest.raises(ValueError, match="already"):
        register_field("none", FieldParts())
