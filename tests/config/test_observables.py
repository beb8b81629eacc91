"""The names of the solution, and `collides_with`: what they mean, and what is refused."""

import pytest
from coupled_runs import GAS, of_species, with_wall

from sgdg_mpi import Flow, InputError
from sgdg_mpi.config import dump_problem, incompatible_keys, read_problem, read_stored
from sgdg_mpi.terms.equations import Equations

BGK = {"kind": "bgk", "rate": 1}
WALLED = with_wall(GAS)
EMITTING = with_wall(GAS, "inflow") | {"inflow": "incident_flux_x_upper*exp(-v^2/2)"}
TRANSPORT = {
    "model": "transport",
    "domain": {"x": {"range": [0, 1]}},
    "initial": 1,
    "time": {"end": 1},
}
SPLIT = {"end": 1, "scheme": "split"}


def test_a_constant_or_a_profile_keeps_such_a_name():
    keys = {"constants": {"density": 2}, "profiles": {"temperature": "1 + x"}}
    problem = read_problem(GAS | keys | {"reaction": "density*temperature"})
    assert problem.species[0].reaction(x=1.0) == 4
    assert Equations(problem).feedback is None


def test_a_function_uses_the_solution_only_by_a_parameter_without_a_default():
    names = [
        read_problem(GAS | {"reaction": function}).species[0].reaction.names
        for function in (lambda density: density, lambda x, density=1: x, lambda **all: all["x"])
    ]
    assert names == [{"density"}, {"x"}, {"x", "v", "t"}]


def test_a_name_without_a_suffix_is_each_species_own():
    problem = read_problem(of_species(GAS, a={}, b={}) | {"reaction": "density*drift_x_a"})
    first, second = (problem.resolve(s.reaction, s).names for s in problem.species)
    assert (first, second) == ({"density of a", "drift_x of a"}, {"density of b", "drift_x of a"})


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (GAS | {"initial": "density"}, "initial.*uses the solution's density, which only rate"),
        (GAS | {"profiles": {"p": "density"}, "potential": "p"}, "potential.*solution's density"),
        (GAS | {"reaction": "densty"}, 'did you mean "density"'),
        (of_species(GAS, ions={"source": "density_ion"}), 'did you mean "density_ions"'),
        (GAS | {"reaction": "drift_y"}, 'unknown name "drift_y"'),
        (TRANSPORT | {"reaction": "1 - density"}, "only model: vlasov has such moments"),
        (GAS | {"reaction": "temperature", "grid": {"degree": 1, "level": 3}}, "grid.degree 2"),
        (GAS | {"source": "particle_flux_x_lower"}, "source.*the lower end of x is periodic"),
        (WALLED | {"source": "particle_flux_x_upper", "diffusion": {"x": 1}}, "remove diffusion.x"),
        (EMITTING | {"diffusion": {"x": 1}}, "inflow.*remove diffusion.x"),
        (WALLED | {"diffusion": {"x": "density"}}, "diffusion.x.*reflecting or periodic"),
        (GAS | {"diffusion": {"v": "density*v"}}, "diffusion.v.*keep one sign"),
        (GAS | {"reaction": "abs(v - drift_x)"}, "reaction.*joins drift_x of f and v"),
        (
            WALLED | {"collisions": BGK | {"rate": "particle_flux_x_upper"}, "time": SPLIT},
            "collisions.rate.*use time.scheme: rk3",
        ),
        (WALLED | {"source": "particle_flux_x_upper", "time": SPLIT | {"order": 4}}, "order 2"),
        (of_species(GAS, a={"collides_with": {"a": BGK}}), "is the species itself"),
        (of_species(GAS, a={"collides_with": {"ion": BGK}}, ions={}), 'did you mean "ions"'),
        (of_species(GAS, a={"collides_with": {"b": {"kind": "bgk"}}}, b={}), "b.tau.*is missing"),
        (of_species(GAS, a={"collides_with": {"b": {"rate": 1}}}, b={}), "b.kind.*is missing"),
        (
            of_species(
                GAS,
                a={"collides_with": {"b": BGK}},
                b={"collides_with": {"a": BGK | {"kind": "dougherty"}}},
            ),
            "conserves energy only under one operator",
        ),
    ],
)
def test_what_the_solver_cannot_take_is_refused_by_name(problem, message):
    with pytest.raises(InputError, match=message):
        Equations(read_problem(problem))


def test_a_scripts_flow_cannot_use_the_solution():
    with pytest.raises(InputError, match="uses the solution's density"):
        Equations(read_problem(GAS), [Flow("v", "density")])


@pytest.mark.parametrize(
    ("change", "key"),
    [({"kind": "dougherty"}, "kind"), ({"rate": 2}, "rate"), ({"rate": "density_b"}, "rate")],
)
def test_a_stored_pair_reads_back_and_other_collisions_cannot_be_resumed(change, key):
    old, new = (
        read_problem(of_species(GAS, a={"collides_with": {"b": each}}, b={"source": "density_a"}))
        for each in (BGK, BGK | change)
    )
    stored = read_stored(dump_problem(old))
    assert not incompatible_keys(stored, old)
    assert incompatible_keys(stored, new) == [f"species.a.collides_with.b.{key}"]
