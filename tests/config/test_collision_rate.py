"""Collisions take a `tau` or a `rate`, and the rate may be 0."""

import numpy as np
import pytest

from sgdg_mpi.config import dump_problem, incompatible_keys, read_stored

POINTS = np.array([1.0, 5.0, 8.0])


@pytest.mark.parametrize(
    "setting",
    [
        "rate=max(0, x - 5)",
        "tau=1/max(0, x - 5)",
        "tau=1/((x > 5)*(x - 5))",
        "tau=1/(1.5*(1 + tanh(100*(x - 6))))",
    ],
)
def test_the_rate_may_be_zero_in_a_region(read, landau, setting):
    problem = read(landau, f"collisions.{setting}")
    collisions = problem.species[0].collisions
    assert collisions.given == setting.partition("=")[0]
    assert collisions.rate(x=POINTS) == pytest.approx([0, 0, 3], abs=0, rel=1e-14)
    assert read_stored(dump_problem(problem)) == problem


def test_a_python_function_may_give_an_infinite_tau(read, landau):
    data = dict(read(landau).resolved) | {
        "collisions": {"tau": lambda x: np.where(x > 5, 2, np.inf)}
    }
    problem = read(data)
    assert list(problem.species[0].collisions.rate(x=POINTS)) == [0, 0, 0.5]
    assert incompatible_keys(read_stored(dump_problem(problem)), problem) == []


def test_a_rate_of_zero_exempts_a_species(read, landau):
    species = "species={a: {initial: 1}, b: {initial: 1, collisions: {rate: 0}}}"
    colliding, exempt = read(landau, "initial=", species, "collisions.rate=4").species
    assert (colliding.collisions.rate.number, colliding.collisions.tau.number) == (4, 0.25)
    assert exempt.collisions is None


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("{kind: bgk}", "collisions.tau: is missing: give tau, or rate"),
        ("{tau: 1, rate: 1}", "collisions.rate: cannot stand with tau"),
        ("{rate: -1}", "collisions.rate: must be at least 0, not -1"),
        ("{rate: cos(x)}", "collisions.rate: must be at least 0, not -"),
        ("{rate: 1/(x > 5)}", "collisions.rate: is infinite at x = "),
        ("{tau: 0}", "collisions.tau: must be above 0, not 0"),
        ("{rat: 1}", 'collisions.rat: unknown key (did you mean "rate"?)'),
    ],
)
def test_a_bad_rate_is_refused_once(refusal, landau, section, message):
    (line,) = refusal(landau, f"collisions={section}")
    assert message in line


@pytest.mark.parametrize(
    ("before", "after", "keys"),
    [
        ("tau=2", "rate=0.5", []),
        ("tau=1/(1 + x)", "tau=1/(x + 1)", []),
        ("tau=1/(1 + x)", "rate=1 + x", []),
        ("tau=1 + x", "rate=1/(1 + x)", []),
        ("tau=2", "rate=2", ["collisions.tau", "collisions.rate"]),
        ("rate=2", "rate=3", ["collisions.rate"]),
        ("rate=x", "rate=2*x", ["collisions.rate"]),
    ],
)
def test_only_another_rate_stops_a_resumed_run(read, landau, before, after, keys):
    stored = read_stored(dump_problem(read(landau, f"collisions.{before}")))
    assert incompatible_keys(stored, read(landau, f"collisions.{after}")) == keys
