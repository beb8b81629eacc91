"""A new model plugs in from this one file. Each scheme gives the right answer, or refuses it."""

from unittest.mock import patch

import pytest

import sgdg_mpi
from sgdg_mpi import Flow, Reaction
from sgdg_mpi.config.kinds import MODEL_KINDS
from sgdg_mpi.models.definitions import Acceleration, common_terms, free_streaming
from sgdg_mpi.models.registry import MODELS, register_model
from sgdg_mpi.models.vlasov import forces


def saturating(problem, species):
    """A 1D1V Vlasov equation whose particles move at the speed v / sqrt(1 + v^2)."""
    yield Flow("x", "v / sqrt(1 + v^2)")
    yield from forces(problem, species)
    yield from common_terms(problem, species)


def fading(problem, species):
    """Free streaming, with a loss that no key of the input gives."""
    yield from free_streaming(problem)
    yield Reaction("-2*t")


def motionless(problem, species):
    yield from forces(problem, species)


def lopsided(problem, species):
    """The self-consistent field acts twice as strongly as the given one."""
    yield from free_streaming(problem)
    for term in forces(problem, species):
        yield Acceleration(2 * term.ratio) if isinstance(term, Acceleration) else term


@pytest.fixture(autouse=True)
def registered():
    with patch.dict(MODELS), patch.dict(MODEL_KINDS):
        for model in (saturating, fading, motionless, lopsided):
            register_model(model.__name__, model)
        yield


def streaming(model, scheme, speed="v", factor="1", **keys):
    """A wave that streams at this `speed`, times a `factor` of t."""
    exact = f"{factor} * (1 + cos(x - t * {speed})/2) * exp(-v^2/2)"
    return {
        "model": model,
        "field": "none",
        "domain": {"x": {"range": [0, "2*pi"]}, "v": {"range": [-6, 6]}},
        "grid": {"degree": 2, "level": 6, "kind": "full", "max_level": {"x": 4}},
        "initial": exact,
        "exact": exact,
        "time": {"end": 1, "scheme": scheme},
    } | keys


@pytest.mark.parametrize("scheme", ["rk3", "rk4"])
def test_runge_kutta_steps_stream_at_the_new_speed(tmp_path, scheme):
    problem = streaming("saturating", scheme, "v / sqrt(1 + v^2)")
    assert sgdg_mpi.run(problem, output=tmp_path / "new").summary["l2_error"] < 1e-3
    at_v = problem | {"model": "vlasov"}
    assert sgdg_mpi.run(at_v, output=tmp_path / "old").summary["l2_error"] > 0.1


@pytest.mark.parametrize("scheme", ["rk3", "rk4", "split"])
def test_every_scheme_takes_a_term_that_only_the_model_lists(tmp_path, scheme):
    problem = streaming("fading", scheme, factor="exp(-t^2)")
    assert sgdg_mpi.run(problem, output=tmp_path).summary["l2_error"] < 1e-3


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (
            streaming("saturating", "split"),
            'split cannot take the term Flow("x", "v / sqrt(1 + v^2)") of model: saturating',
        ),
        (
            streaming("motionless", "split"),
            'split cannot take the lack of Flow("x", "v") of model: motionless',
        ),
        (
            streaming("lopsided", "split", field="poisson", external_field={"x": 1}),
            "split cannot take the unequal ratios of charge to mass in the forces of model: lops",
        ),
        (
            streaming("saturating", "rk3", field="ampere"),
            "stream at v, which those of model: saturating do not",
        ),
    ],
)
def test_what_would_be_wrong_is_refused_by_name(tmp_path, problem, message):
    with pytest.raises(sgdg_mpi.InputError) as caught:
        sgdg_mpi.run(problem, output=tmp_path / "run")
    assert message in str(caught.value)
    assert not (tmp_path / "run").exists()
