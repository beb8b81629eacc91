"""Collisions between species, against the equations of their moments and an independent solver."""

import numpy as np
import pytest
from coupled_runs import GAS, PLANE, of_species, relative_change, rows_of

import sgdg_mpi
from drivers.validation import coupled
from drivers.validation.checks import history
from drivers.validation.trials.reacting import ReactingReference
from sgdg_mpi.config import read_problem

KINDS = pytest.mark.parametrize("kind", ["bgk", "dougherty"])
SCHEMES = pytest.mark.parametrize("scheme", ["rk3", "split"])


@KINDS
@SCHEMES
def test_two_species_reach_the_tabulated_drifts_and_temperatures(kind, scheme):
    found = coupled.drifts_and_temperatures(coupled.final(coupled.two_species(kind, scheme)))
    assert found == pytest.approx(coupled.TWO_SPECIES[kind], rel=2e-4)


@pytest.mark.slow
@KINDS
@SCHEMES
def test_each_position_keeps_its_totals_and_the_entropy_rises_at_a_mass_ratio_of_1836(kind, scheme):
    steps = history(read_problem(coupled.standing_still(kind, scheme, rate=30)), 0.25)
    totals, entropy = zip(
        *((coupled.local_totals(s), row["entropy"]) for s, row in steps), strict=True
    )
    assert np.ptp(totals, axis=0).max() < 1e-12
    assert np.diff(entropy).min() > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "scheme", "rate"), [("bgk", "rk3", 1e5), ("dougherty", "split", 100)]
)
def test_steps_far_longer_than_tau_give_the_true_conductivity(kind, scheme, rate):
    first, second, *_ = coupled.drifts_and_temperatures(
        coupled.final(coupled.conducting(kind, scheme, rate))
    )
    assert first - second == pytest.approx(0.2 / rate, rel=1e-4)


@pytest.mark.slow
@KINDS
def test_three_species_with_rates_each_way_follow_the_independent_solver(kind):
    def partner(rate):
        return {"kind": kind, "rate": rate}

    problem = of_species(
        GAS | {"domain": {"x": {"range": [0, 12]}, "v": {"range": [-8, 8]}}},
        a={
            "initial": "exp(-(v - 1)^2)",
            "collides_with": {"b": partner("0.3*density_b"), "c": partner(0.2)},
        },
        b={"initial": "(2 + sin(pi*x/6))*v^2*exp(-v^2)", "mass": 2, "collisions": partner(0.1)},
        c={"initial": "exp(-v^2/2)", "mass": 3, "collides_with": {"a": partner("0.1/temperature")}},
    )
    for species in problem["species"].values():
        species["charge"] = 0
    reference = ReactingReference(problem, (16, 80))
    reference.advance(0.5, steps=20)
    grid = {"degree": 3, "level": 5, "max_level": {"x": 3}, "kind": "full"}
    assert coupled.distance(coupled.final(problem | {"grid": grid}), reference) < 5e-4


@pytest.mark.slow
@SCHEMES
@pytest.mark.exhaustive_cases("split", "rk3")
def test_a_stiff_rate_that_jumps_on_a_sparse_plane_is_stable(scheme):
    rate = "where((x - 3)^2 + (y - 3)^2 < 4, 1e4, 0)"
    problem = of_species(
        GAS | {"domain": PLANE | {"x": {"range": [0, 6]}}, "grid": {"degree": 2, "level": 4}},
        a={
            "initial": "maxwellian(1, 1, 0.5)",
            "collides_with": {"b": {"kind": "bgk", "rate": rate}},
        },
        b={"initial": "maxwellian(1, 2.4, -0.2)", "mass": 2},
    )
    rows = rows_of(problem, scheme, time={"end": 0.3})
    assert relative_change(rows["total_energy"]) < 1e-4
    assert rows["enstrophy"].max() < 1.1 * rows["enstrophy"][0]


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (coupled.conducting("bgk", "split", rate=1e3), "too long for the friction"),
        (
            of_species(
                GAS,
                e={
                    "initial": "maxwellian(1, 1, 1)",
                    "collides_with": {"i": {"kind": "bgk", "rate": 9}},
                },
                i={
                    "mass": 100,
                    "initial": "maxwellian(1, 1)",
                    "domain": {"v": {"range": [-0.6, 0.6]}},
                },
            ),
            "towards a Maxwellian that its velocity ranges cannot hold",
        ),
    ],
)
def test_a_run_says_what_it_cannot_follow(problem, message, tmp_path):
    with pytest.warns(sgdg_mpi.TrustWarning) as caught:
        sgdg_mpi.run(problem, output=tmp_path)
    assert any(message in str(each.message) for each in caught)


@pytest.mark.slow
@pytest.mark.parametrize("partner", [0, "maxwellian(exp(-(x - 6)^2), 1, 0.5)"])
def test_a_partner_may_be_absent_from_a_part_of_the_box_or_from_all(partner):
    """Its rate in return then changes by a factor of 1e9 within a cell."""
    problem = of_species(
        GAS | {"grid": {"degree": 2, "level": 4, "kind": "full"}},
        a={"collides_with": {"b": {"kind": "bgk", "rate": 3}}},
        b={"initial": partner},
    )
    rows = rows_of(problem, time={"end": 1})
    assert relative_change(rows["total_energy"]) < 1e-12
    assert rows["enstrophy"].max() < 1.05 * rows["enstrophy"][0]
