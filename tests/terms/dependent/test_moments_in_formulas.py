"""Rates, sources, reactions and diffusion that use the density, the drift and the temperature."""

import re

import numpy as np
import pytest
from coupled_runs import GAS, PLANE, relative_change, rows_of

import sgdg_mpi
from drivers.validation import coupled
from drivers.validation.trials.reacting import ReactingReference

SCHEMES = pytest.mark.parametrize("scheme", ["rk3", "split"])
UNIFORM = GAS | {
    "initial": "maxwellian(2, 0.8, 0.5)",
    "grid": {"degree": 2, "level": 5, "max_level": {"x": 0}},
}
HALF_EMPTY = GAS | {"initial": "maxwellian(x < 2*pi, 1)", "time": {"end": 0.1}}


def warnings_of(problem, tmp_path, **keys):
    result = sgdg_mpi.run(problem, output=tmp_path, **keys)
    assert all(np.isfinite(column).all() for column in result.diagnostics.values())
    return [each["message"] for each in result.summary["warnings"] if each["topic"] == "moments"]


@SCHEMES
def test_ionisation_follows_the_logistic_law_and_keeps_the_charge(scheme):
    rows = rows_of(coupled.ionising(scheme), scheme, time={"end": 4})
    assert rows["mass_e"] / 100 == pytest.approx(coupled.logistic(np.arange(5)), rel=1e-4)
    assert rows["mass_i"] == pytest.approx(rows["mass_e"], rel=1e-10)
    assert relative_change(rows["total_energy"] - rows["external_work"]) < 1e-10


@SCHEMES
def test_a_diffusion_in_proportion_to_the_temperature_heats_exponentially(scheme):
    rows = rows_of(UNIFORM, scheme, diffusion={"v": "0.1*density*temperature"})
    temperature = 2 * rows["kinetic_energy"] / rows["mass"] - 0.25
    assert temperature == pytest.approx(0.8 * np.exp(0.4 * np.linspace(0, 0.5, 5)), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", coupled.NONLINEAR)
def test_a_strong_wave_follows_the_independent_solver(name):
    problem = coupled.NONLINEAR[name]
    reference = ReactingReference(problem, (16, 96))
    reference.advance(0.4, steps=10)
    for scheme in "rk3", "split":
        solution = coupled.final(problem | {"time": {"end": 0.4, "scheme": scheme}})
        assert coupled.distance(solution, reference) < 3e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "order"), [("relaxation", 2.7), ("dougherty pair", 1.9), ("diffusion", 2.7)]
)
def test_the_scheme_keeps_its_order(name, order):
    assert coupled.order_in_time(coupled.NONLINEAR[name], scheme="rk3") > order


@pytest.mark.slow
def test_a_maxwellian_is_the_same_by_its_kernel_and_by_lines():
    plane = GAS | {"domain": PLANE | {"x": {"range": [0, "4*pi"]}}, "time": {"end": 0.1}}
    plane |= {"grid": {"degree": 2, "level": 4, "max_level": {"x": 2, "y": 1}}}
    source = "maxwellian(density^2, temperature, 0.3*density, drift_x)"
    points = dict(zip(PLANE, np.ix_([1, 7], [2], [-1, 0.3], [0.1, 2]), strict=True))
    by_kernel, by_lines = (
        coupled.final(plane | {"source": each}).evaluate(**points)
        for each in (source, f"(vx < 9)*{source}")
    )
    assert by_lines == pytest.approx(by_kernel, rel=1e-7)


def test_a_function_and_an_extra_term_may_use_the_solution(tmp_path):
    """The density obeys n' = -n^2, from 2."""
    keys = UNIFORM | {"reaction": lambda density: -density / 2}
    result = sgdg_mpi.run(keys, output=tmp_path, extra_terms=[sgdg_mpi.Reaction("-density/2")])
    assert result.diagnostics["mass"][-1] == pytest.approx(4 * np.pi, rel=1e-4)


@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@SCHEMES
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"reaction": "-sqrt(density)", "collisions": {"kind": "bgk", "rate": "density^1.5"}},
            None,
        ),
        (
            {"source": "maxwellian(0.1, temperature)"},
            "x = .*source uses the temperature of f, which",
        ),
        ({"collisions": {"kind": "bgk", "rate": "density - 0.5"}}, "collisions.rate is negative"),
    ],
)
def test_a_vacuum_stays_finite_and_is_reported_where_it_matters(keys, message, scheme, tmp_path):
    found = warnings_of(HALF_EMPTY | keys | {"time": {"end": 0.1, "scheme": scheme}}, tmp_path)
    assert bool(found) == bool(message)
    if message:
        assert re.search(message, found[0])


@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@SCHEMES
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reaction": "log(density - 1)"}, "reaction is not finite where x = .*, density of f = 0"),
        ({"source": "maxwellian(1, temperature - 2)"}, "source is not finite where x = "),
        ({"collisions": {"kind": "bgk", "rate": "sqrt(drift_x - 1)"}}, "rate is not finite where"),
        ({"reaction": "1e9*density"}, "reaction responds to the solution at a rate of"),
    ],
)
def test_a_formula_without_a_value_stops_the_run_and_says_where(keys, message, scheme, tmp_path):
    with pytest.raises(sgdg_mpi.RunError, match=message):
        sgdg_mpi.run(GAS | keys | {"time": {"end": 0.5, "scheme": scheme}}, output=tmp_path)
