"""Stored inputs read back, and only a change of meaning stops a resumed run."""

import numpy as np
import pytest

from sgdg_mpi.config import dump_problem, incompatible_keys, read_stored
from sgdg_mpi.errors import InputError

RICH = [
    "initial=",
    "constants.µ=1e-300",
    "species.no={charge: -1, initial: 'max(µ, x) * exp(−v²)', collisions: {tau: 1/3}}",
    "species.ion={mass: 1e3, initial: 1, domain: {v: {range: [-1e-3, 1e-3]}}}",
    "potential=A*cos(k*x - t)",
    "external_field.x=1e-3",
    "grid.adapt={tolerance: 1e-5, max_coefficients: 1e6}",
    "time={end: 1/3, cfl: 0.1, exponent: 4/3, wall_limit: '1:00:00', reverse_at: 7}",
]


@pytest.mark.parametrize("directory", ["null", "12:00:00", "a: b #c", "“é\xa0”", "raw\udce9"])
def test_the_resolved_input_reads_back_as_it_is(read, landau, directory):
    problem = read(landau, *RICH, output=directory)
    text = dump_problem(problem)
    assert read(text) == read_stored(text) == problem
    assert dump_problem(read(text)) == text


@pytest.mark.parametrize(
    ("settings", "keys"),
    [
        (["time={end: 40, step: 0.1, wall_limit: 9}", "output={snapshot_every: 1}"], []),
        (["initial=(1+cos(x/2*1)*0)*1"], ["initial"]),
        (["initial=exp(-v**2/2)*(cos(x*0.5)*0.5+1)/sqrt(2*pi)", "exact=1", "source=0"], []),
        (["constants.A=0.5000000000000001", "grid.max_level.x=12"], []),
        (["constants.A=0.500001"], ["constants.A", "initial"]),
        (["grid.level=7"], ["grid.level"]),
        (["grid.degree=2", "flux=upwind"], ["flux", "grid.degree"]),
        (["grid.max_level.v=3"], ["grid.max_level.v"]),
        (["grid.adapt.tolerance=1e-3"], ["grid.adapt.tolerance"]),
        (["domain.v.range=[-6, 6]"], ["domain.v.range"]),
        (["field=poisson", "time.reverse_at=1"], ["field", "time.reverse_at"]),
        (["collisions.tau=1"], ["collisions.tau", "collisions.theta"]),
        (["external_field.x=t"], ["external_field.x"]),
        (["model=transport", "field=none"], ["model"]),
        (RICH, ["species"]),
    ],
)
def test_only_a_change_of_meaning_is_incompatible(read, landau, settings, keys):
    stored = read_stored(dump_problem(read(landau)))
    assert incompatible_keys(stored, read(landau, *settings)) == keys


def test_a_change_to_one_species_names_it(read, landau):
    changed = read(landau, *RICH, "species.ion.mass=2", "grid.adapt.max_coefficients=1e7")
    assert incompatible_keys(read(landau, *RICH), changed) == ["species.ion.mass"]


def test_a_later_end_is_compatible_even_where_it_changes_the_split(read, flow):
    flow |= {"source": "exp(x - t) + (y - t)^8 * exp(-t)", "velocity": {"x": "exp(t - x)/exp(t)"}}
    assert incompatible_keys(read(flow, "time.end=1"), read(flow, "time.end=700")) == []


def test_a_run_with_callables_loads_and_tells_a_changed_function(read, refusal, flow):
    def with_speed(speed):
        return flow | {"velocity": {"x": lambda y, t: speed * y * np.sin(t)}}

    text = dump_problem(read(with_speed(1)))
    stored = read_stored(text)
    assert stored.grid.level == 7
    assert incompatible_keys(stored, read(with_speed(1), "time.end=9")) == []
    assert incompatible_keys(stored, read(with_speed(1.0001))) == ["velocity.x"]
    with pytest.raises(InputError, match=r"velocity\.x: was a Python function"):
        stored.velocity["x"](y=0, t=0)
    assert "velocity.x: was a Python function" in refusal(text)[0]
