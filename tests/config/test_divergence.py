"""An initial field with a divergence is refused, and one without is not, however rough."""

import numpy as np
import pytest

from sgdg_mpi import InputError
from sgdg_mpi.config import dump_problem, incompatible_keys, read_problem, read_stored


def with_field(positions, **field):
    domain = {x: {"range": [0, "2*pi"]} for x in positions}
    return {
        "model": "vlasov",
        "field": "maxwell",
        "domain": domain | {v: {"range": [-1, 1]} for v in ("vx", "vy", "vz")},
        "grid": {"degree": 1, "level": 1},
        "initial": 0,
        "initial_field": field,
        "time": {"end": 1},
    }


SHEET = "sign(sin(x - y))"


@pytest.mark.parametrize(
    ("positions", "field"),
    [
        ("x", {"Ex": 2, "Bx": "1 + t", "Ey": "x", "Bz": "x < 1"}),
        ("x", {"Ex": "sin(x)^2 + cos(x)^2"}),
        ("xy", {"Ex": "sin(x)*cos(y)", "Ey": "-cos(x)*sin(y)", "Bx": "y < 1", "Bz": "x*y"}),
        ("xy", {"Bx": SHEET, "By": SHEET}),
        ("xy", {"Bx": lambda x, y: np.sin(x + 9 * y), "By": lambda x, y: -np.sin(x + 9 * y) / 9}),
        ("xyz", {"Bx": "sin(z) + cos(y)", "By": "sin(x) + cos(z)", "Bz": "sin(y) + cos(x)"}),
    ],
)
def test_a_field_without_sources_is_taken(positions, field):
    assert set(read_problem(with_field(positions, **field)).initial_field) == set(field)


@pytest.mark.parametrize(
    ("positions", "field", "words"),
    [
        ("x", {"Ex": "1e-9*sin(x)"}, "Ex: breaks Gauss's law"),
        ("x", {"Bx": "1 + 1e-4*cos(x)"}, "Bx: breaks div B = 0: dBx/dx must be 0, and is"),
        ("x", {"Bx": "100 + (x < 1)"}, "across a jump"),
        ("xy", {"Ex": "sin(x)*cos(y)", "Ey": "-1.001*cos(x)*sin(y)"}, "dEx/dx . dEy/dy must be 0"),
        ("xy", {"Bx": "x", "By": "-y"}, "across the ends of a periodic axis"),
        ("xy", {"By": lambda y: np.cos(y)}, "By: breaks div B"),
        ("xyz", {"Bz": "(z < 2) * sin(x)"}, "across a jump"),
    ],
)
def test_a_field_with_sources_is_refused(positions, field, words):
    with pytest.raises(InputError, match=words):
        read_problem(with_field(positions, **field))


def test_any_spelling_of_a_component_is_stored_and_any_change_stops_a_resumption():
    stored = read_stored(dump_problem(read_problem(with_field("x", e_y=1, BZ="cos(x)"))))
    assert incompatible_keys(stored, read_problem(with_field("x", Ey=1, Bz="cos(x)"))) == []
    other = with_field("x", Ey=1, Bz="sin(x)") | {"light_speed": 2}
    changed = read_problem(other, ["external_magnetic_field.x=1"])
    assert set(incompatible_keys(stored, changed)) == {
        *("light_speed", "initial_field.Bz", "external_magnetic_field.x")
    }
