"""Profiles and `maxwellian` mean the formulas that they stand for."""

import numpy as np
import pytest
from small_runs import LANDAU, assert_same_run

import sgdg_mpi
from sgdg_mpi.config import dump_problem, incompatible_keys, read_problem, read_stored
from sgdg_mpi.formulas.separate import separate

TWO_SPECIES = {
    "model": "vlasov",
    "constants": {"A": 0.1},
    "profiles": {"n": "1 + A*cos(x)", "warm": "maxwellian(n, 2 + sin(x), 0.5, -1)"},
    "domain": {"x": {"range": [0, "2*pi"]}, "vx": {"range": [-14, 14]}, "vy": {"range": [-14, 14]}},
    "species": {"e": {"charge": -1, "initial": "warm"}, "i": {"mass": 9, "initial": "warm"}},
    "time": {"end": 1},
}


def test_a_maxwellian_has_the_moments_that_it_names_with_each_species_own_mass():
    v = np.linspace(-14, 14, 561)
    vx, vy = v[:, None], v[None, :]
    for species in read_problem(TWO_SPECIES).species:
        f = species.initial(x=0.7, vx=vx, vy=vy) * (v[1] - v[0]) ** 2
        assert f.sum() == pytest.approx(1 + 0.1 * np.cos(0.7))
        assert np.average(vx + 0 * vy, weights=f) == pytest.approx(0.5)
        assert np.average(vy + 0 * vx, weights=f) == pytest.approx(-1)
        squares = (vx - 0.5) ** 2 + (vy + 1) ** 2
        assert species.mass * np.average(squares, weights=f) / 2 == pytest.approx(2 + np.sin(0.7))


def test_a_maxwellian_of_one_temperature_is_one_product_of_functions_of_one_axis():
    problem = read_problem(TWO_SPECIES, ["profiles.warm=maxwellian(n, 2, 0.5)"])
    (product,) = separate(problem.species[1].initial)
    assert all(len(factor.names) == 1 for factor in product.factors)


def test_a_run_with_profiles_equals_the_run_with_them_written_out(tmp_path):
    written = LANDAU | {
        "collisions": {"kind": "bgk", "rate": "1 + 0.5*cos(x/2)"},
        "source": "0.1*sin(t)*exp(-(v - 1)^2/4)/sqrt(4*pi)",
        "field": "poisson",
    }
    named = written | {
        "profiles": {
            "n": "1 + 0.5*cos(x/2)",
            "beam": "maxwellian(pulse, 2, 1)",
            "pulse": "sin(t)/10",
        },
        "initial": "maxwellian(n, 1)",
        "collisions": {"kind": "bgk", "rate": "n"},
    }
    sgdg_mpi.run(written, output=tmp_path / "written")
    sgdg_mpi.run(named | {"source": "beam"}, output=tmp_path / "named")
    terms = [sgdg_mpi.Source("beam")]
    sgdg_mpi.run(named | {"source": None}, output=tmp_path / "term", extra_terms=terms)
    for name in ("named", "term"):
        assert_same_run(tmp_path / name, tmp_path / "written", tolerance=1e-12)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("profiles.n=2*warm", "is defined by itself"),
        ("profiles.x=1", "is not used by the input|is also the name of an axis"),
        ("profiles.nn=1", 'is not used by the input .did you mean "n"'),
        ("profiles.n=1 + cos(q)", 'profiles.n: unknown name "q"'),
        ("potential=warm", '"warm" depends on vx and vy, and this key may depend only on x and t'),
        ("background=maxwellian(1, 1)", '"maxwellian" depends on vx and vy'),
        ("reaction=warm", "needs one species' mass"),
        ("profiles.warm=maxwellian(1)", r"write maxwellian\(n, T\)"),
        ("profiles.warm=maxwellian(1, 0)", "a temperature above 0, not 0"),
        ("profiles.warm=maxwellian(1, cos(x))", r"is not a number \(NaN\) at"),
        ("profiles.warm=maxwellian(1, 1, 0, 0, 2)", "a drift along vz, which is not an axis"),
        ("profiles.warm=maxwelian(1, 1)", 'did you mean "maxwellian"'),
        ("time.end=n", 'unknown name "n"'),
    ],
)
def test_a_misuse_is_refused_with_its_cause(setting, message):
    with pytest.raises(sgdg_mpi.InputError, match=message):
        read_problem(TWO_SPECIES, [setting])


def test_a_bad_profile_is_reported_once_however_often_it_is_used():
    with pytest.raises(sgdg_mpi.InputError) as error:
        read_problem(TWO_SPECIES, ["profiles.n=1 +"])
    assert len(str(error.value).splitlines()) == 1


def test_profiles_that_double_in_length_again_and_again_are_refused():
    profiles = {"p0": "x"} | {f"p{i + 1}": f"sin(p{i}) + cos(p{i})" for i in range(40)}
    with pytest.raises(sgdg_mpi.InputError, match="passes the limit of 50,000"):
        read_problem(LANDAU | {"profiles": profiles})


def test_a_constant_that_is_called_maxwellian_keeps_its_meaning():
    problem = read_problem(LANDAU | {"constants": {"maxwellian": 3}, "initial": "2*maxwellian"})
    assert problem.species[0].initial.number == 6


@pytest.mark.parametrize(
    ("settings", "keys"),
    [
        (["profiles.n=A*cos(x) + 1"], []),
        (["profiles.n=1 + A*sin(x)"], ["species.e.initial", "species.i.initial"]),
        (["constants.A=0.2"], ["constants.A", "species.e.initial", "species.i.initial"]),
    ],
)
def test_resuming_sees_a_change_within_a_profile(settings, keys):
    stored = read_stored(dump_problem(read_problem(TWO_SPECIES)))
    assert incompatible_keys(stored, read_problem(TWO_SPECIES, settings)) == keys


def test_a_profile_may_be_a_python_function_and_resuming_sees_it_change():
    def with_density(function):
        return read_problem(TWO_SPECIES | {"profiles": TWO_SPECIES["profiles"] | {"n": function}})

    stored = read_stored(dump_problem(with_density(lambda x: 2 + np.cos(x))))
    assert incompatible_keys(stored, with_density(lambda x: np.cos(x) + 2)) == []
    assert incompatible_keys(stored, with_density(lambda x: 2 + np.sin(x)))
