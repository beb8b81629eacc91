"""The keys of the field closures are refused, by name, where they cannot work."""

import pytest
from closure_runs import ACOUSTIC, ELECTRONS, GAP, JEANS, SHEAR, SHEATH

from sgdg_mpi import InputError
from sgdg_mpi.config import read_problem

FLOATING = SHEATH["domain"] | {"x": SHEATH["domain"]["x"] | {"electric": "floating"}}
FOUR_AXES = SHEAR["domain"] | {name: {"range": [0, 1]} for name in "zw"}


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        (ACOUSTIC | {"field": "ampere"}, "boltzmann_electrons: needs field: poisson"),
        (ACOUSTIC | {"boltzmann_electrons": {"density": 1}}, "temperature: is missing"),
        (ACOUSTIC | {"boltzmann_electrons": ELECTRONS | {"density": 0}}, "is 0 everywhere"),
        (ACOUSTIC | {"boltzmann_electrons": ELECTRONS | {"density": "cos(x)"}}, "at least 0"),
        (ACOUSTIC | {"boltzmann_electrons": ELECTRONS | {"density": "1 + t"}}, "density: "),
        (ACOUSTIC | {"boltzmann_electrons": ELECTRONS | {"charge": 0}}, "must not be 0"),
        (ACOUSTIC | {"boltzmann_electrons": None, "permittivity": 0}, "must be above 0, unless"),
        (ACOUSTIC | {"screening": 1}, "screening: is for model: transport"),
        (ACOUSTIC | {"gravitational_constant": 1}, "needs field: gravity"),
        (SHEATH | {"permittivity": 0}, "a quasi-neutral plasma has no sheath"),
        (SHEATH | {"domain": FLOATING}, "a floating wall would charge for ever"),
        (JEANS | {"permittivity": 1}, "has no part in gravity"),
        (SHEAR | {"field": "gravity"}, "transport takes poisson"),
        (SHEAR | {"field": "ampere"}, "transport takes poisson"),
        (SHEAR | {"field": "none", "velocity": {}, "screening": 1}, "needs field: poisson"),
        (SHEAR | {"boltzmann_electrons": ELECTRONS}, "is for model: vlasov"),
        (SHEAR | {"domain": FOUR_AXES}, "at most 3 axes"),
        (SHEAR | {"flux": "upwind"}, "use lax-friedrichs"),
        (SHEAR | {"velocity": {"x": "E_z"}}, 'unknown name "E_z"'),
        (GAP | {"domain": {"x": {"range": [0, 1], "boundary": "inflow"}}}, "electric: is missing"),
        *(
            (SHEAR | {"velocity": {"x": text}}, "velocity.x: must be linear in E_")
            for text in ("E_x*E_y", "E_x^2", "1/E_y", "abs(E_x)", "where(E_x > 0, 1, 0)")
        ),
    ],
)
def test_one_fault_gives_one_line(keys, fault):
    with pytest.raises(InputError, match=fault) as caught:
        read_problem(keys)
    assert "\n" not in str(caught.value)


def test_a_velocity_is_split_into_its_given_part_and_its_mobility():
    problem = read_problem(SHEAR | {"velocity": {"x": "2 - where(y < 1, 3*E_y, E_x)/2"}})
    assert problem.velocity["x"](x=0.0, y=0.0) == 2
    assert problem.mobility["x", "y"](y=0.0) == -1.5
    assert problem.mobility["x", "x"](y=2.0) == -0.5


def test_a_constant_keeps_the_name_of_a_component():
    problem = read_problem(SHEAR | {"constants": {"E_y": 3}})
    assert problem.velocity["x"].number == 3 and [*problem.mobility] == [("y", "x")]
