"""What a run says of its plasma, whenever its outputs fall."""

import re
import warnings

import pytest
from small_runs import saved

import sgdg_mpi

MAXWELLIAN = "exp(-v^2/2) / sqrt(2*pi)"
PLASMA = {
    "model": "vlasov",
    "domain": {"x": {"range": [0, "4*pi"]}, "v": {"range": [-6, 6]}},
    "grid": {"degree": 3, "level": 5, "kind": "full", "max_level": {"x": 2}},
    "initial": MAXWELLIAN,
    "time": {"end": 1},
}


@pytest.fixture
def said(tmp_path):
    def run(**keys):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sgdg_mpi.run(PLASMA | keys, output=tmp_path, overwrite=True)
        return [str(warning.message) for warning in caught]

    return run


def without_numbers(messages):
    return sorted(re.sub(r"\d[\d.e+-]*", "", message) for message in messages)


PASSING = {
    "widen the range of v": {
        "field": "none",
        "external_field": {"x": "5*cos(t)"},
        "time": {"end": "2*pi"},
    },
    "poorly resolved": {  # filaments that wind up, and unwind again
        "field": "none",
        "grid": {"degree": 3, "level": 4, "kind": "full", "max_level": {"x": 3}},
        "initial": f"(1 + 0.5*cos(x/2)) * {MAXWELLIAN}",
        "time": {"end": 32, "reverse_at": 16},
    },
    "mean current": {"external_field": {"x": "0.01*sin(t/2)^2"}, "time": {"end": "4*pi"}},
}


@pytest.mark.slow
@pytest.mark.parametrize("phrase", PASSING)
def test_what_passes_between_two_outputs_is_warned_of_all_the_same(said, phrase):
    rarely, often = (said(**PASSING[phrase], output={"diagnostics_every": t}) for t in (None, 0.1))
    assert any(phrase in message for message in rarely)
    assert without_numbers(rarely) == without_numbers(often)


def test_a_loss_is_blamed_on_a_grid_that_is_too_coarse_to_show_f_at_the_cut_off(said):
    grid = {"degree": 2, "level": 1, "max_level": {"x": 0}}
    messages = said(field="none", external_field={"x": 1}, grid=grid, time={"end": 0.3})
    assert any("has changed its mass" in message for message in messages)
    assert not any("widen" in message for message in messages)


def test_a_forgotten_negative_charge_is_warned_of(said):
    species = {"electrons": {"initial": MAXWELLIAN}, "ions": {"initial": MAXWELLIAN}}
    (message,) = said(initial=None, species=species)
    assert "charge: -1" in message
    species["electrons"]["charge"] = -1
    assert said(initial=None, species=species) == []


def test_a_field_is_judged_by_the_plasma_that_a_source_has_made(said):
    assert said(initial=f"1e-12 * {MAXWELLIAN}", source=MAXWELLIAN) == []
    (message,) = said(initial=0, source=f"1e-12 * {MAXWELLIAN}")
    assert "permittivity" in message


def test_a_drift_is_warned_of_only_under_a_field_that_was_not_named(said):
    drifting = "maxwellian(1 + 0.01*cos(x/2), 1, 0.5)"
    (message,) = said(initial=drifting)
    assert "field: poisson" in message
    assert said(initial=drifting, field="ampere") == []
    assert said(initial=drifting, neutralize_current=True) == []


def test_only_a_driver_that_builds_a_mean_current_under_ampere_is_warned_of(said):
    travelling, standing = ({"x": f"0.2*{shape}"} for shape in ("cos(x/2 - t)", "sin(x/2)*cos(t)"))
    (message,) = said(external_field=travelling, time={"end": 4})
    assert "field: poisson" in message
    assert said(external_field=standing, time={"end": 4}) == []
    assert said(external_field=travelling, time={"end": 4}, field="poisson") == []


@pytest.mark.slow
def test_the_opening_lines_give_the_scales_and_the_background(tmp_path, mpirun):
    initial = "12 * exp(-(v - 0.5)^2/0.5) / sqrt(0.5*pi)"  # so T = m / 4
    species = {"electrons": {"charge": -2, "mass": 4, "initial": initial}}
    problem = PLASMA | {"initial": None, "species": species, "permittivity": 3, "time": {"end": 0}}
    problem["field"] = "ampere"
    done = mpirun(2, "-m", "sgdg_mpi", saved(problem, tmp_path), cwd=tmp_path)
    assert done.stdout.splitlines()[1:4] == [
        "plasma frequency 2, Debye length 0.25, permittivity 3",
        "assuming a uniform background of charge density 24",
        "the mean current, 12, drives a uniform oscillation of E: field: poisson has none, and "
        "neutralize_current keeps the current up by doing work",
    ]


BALL = "where((x - 0.4)^2 + (y - 0.5)^2 + (z - 0.6)^2 < 0.1, 1, 0)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "formula"),
    [
        ("initial", BALL),
        ("source", f"sin(t) * {BALL}"),
        ("source", BALL.replace("0.4", "0.4*(1 + t)")),
        ("inflow", BALL.replace("0.4", "0.1")),
        ("exact", BALL),
    ],
)
def test_a_formula_that_quadrature_cannot_resolve_is_named_with_its_error(said, key, formula):
    domain = {name: {"range": [0, 1], "boundary": "inflow"} for name in "xyz"}
    problem = {"model": "transport", "domain": domain, "velocity": {"x": 1}, "initial": 1}
    problem |= {"inflow": 1, "grid": {"degree": 2, "level": 0}, "time": {"end": 1e-3}}
    assert said(**problem) == []
    (message,) = (each for each in said(**problem | {key: formula}) if "resolved" not in each)
    error = re.match(rf"{key} is integrated with an error of up to (\S+) in its mass", message)
    assert 1e-6 < float(error[1]) < 0.02


@pytest.mark.parametrize("every", [None, 0.01])
def test_the_state_at_a_switch_is_judged(said, every):
    keys = {"field": "none", "external_field": {"x": "where(t < 0.1, 19, -19*(t < 0.2))"}}
    grid = {"degree": 2, "level": 5, "max_level": {"x": 0}}
    (message,) = said(**keys, grid=grid, output={"diagnostics_every": every})
    assert "widen the range of v" in message


def test_nothing_is_said_to_be_lost_along_an_axis_with_no_force(said):
    domain = {"x": {"range": [0, 10], "boundary": "inflow"}, "v": {"range": [-8, 8]}}
    keys = {"field": "none", "domain": domain, "initial": 0, "inflow": MAXWELLIAN}
    messages = said(**keys, grid={"degree": 2, "level": 6}, time={"end": 0.3})
    assert not any("cut-off" in message for message in messages)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("boundary", "keys"),
    [
        ("zero", {"initial": "exp(-100*(x - 0.5)^2)"}),
        ("inflow", {"initial": 0, "inflow": "where(t > x, sin(pi*(t - x))^4, 0)"}),
    ],
)
def test_a_box_that_is_all_but_empty_is_not_called_poorly_resolved(said, boundary, keys):
    line = {"model": "transport", "domain": {"x": {"range": [0, 1], "boundary": boundary}}}
    line |= {"velocity": {"x": 1}, "time": {"end": 1.5}}
    assert said(**line, **keys, grid={"degree": 2, "level": 8}) == []
    assert "poorly resolved" in said(**line, **keys, grid={"degree": 2, "level": 2})[0]


@pytest.mark.parametrize(("k", "is_said"), [(0.3, True), (1.25, True), (1.5, False)])
def test_a_wave_that_does_not_fit_its_periodic_box_is_warned_of(said, k, is_said):
    wave, now = f"1e-4*cos({k}*x)", {"time": {"end": 0}}
    found = said(initial=f"(1 + {wave}) * {MAXWELLIAN}", background=f"{wave} - 1", **now)
    jumps = [message.split()[0] for message in found if "jumps at the ends" in message]
    assert jumps == ["initial", "background"] * is_said


@pytest.mark.slow
@pytest.mark.parametrize(("fastest", "is_said"), [(6, False), (2, True)])
@pytest.mark.exhaustive_cases("6-False")
def test_the_cut_off_of_an_empty_box_is_judged_once_it_has_filled(said, fastest, is_said):
    x = {"range": [0, 1], "boundary": ["inflow", "zero"], "electric": {"potential": 0}}
    found = said(
        domain={"x": x, "v": {"range": [-fastest, fastest]}},
        grid={"degree": 2, "level": 5},
        field="poisson",
        initial=0,
        inflow=f"0.05 * {MAXWELLIAN}",
        time={"end": 5},
    )
    assert any("cut-off" in message for message in found) == is_said
