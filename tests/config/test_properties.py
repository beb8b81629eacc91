"""Seeded random input: the right value or a clean refusal, never a traceback."""

import copy
import math
import operator
import random

import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sgdg_mpi.config import dump_problem, read_stored
from sgdg_mpi.config.schema import dotted_keys
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.formulas.separate import protect, separate

seeded = settings(
    max_examples=150,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

POINTS = dict(zip("xyz", np.random.default_rng(0).uniform(-2, 2, (3, 100)), strict=True))
BINARY = {"+": operator.add, "-": operator.sub, "*": operator.mul}
UNARY = {
    "sin({})": np.sin,
    "cos({})": np.cos,
    "abs({})": np.abs,
    "(-{})": np.negative,
    "({})^2": np.square,
    "exp({}/9)": lambda a: np.exp(a / 9),
    "sqrt(abs({}))": lambda a: np.sqrt(abs(a)),
    "(1/(1 + ({})^2))": lambda a: 1 / (1 + a**2),
    "where(x > 0, {}, y)": lambda a: np.where(POINTS["x"] > 0, a, POINTS["y"]),
}
PIECES = [
    *"xyvt019.,eE()[]{}+-*/^<>=!&|:#?%@'\"\\~ \t\nπ−²½é\0\ufeff\u2028",
    *("sin", "max", "where", " and ", "not ", "1e308", "pi", ": ", "- ", "&a ", "*a", "<<: "),
    *("---", "!!str ", "null", "\n  ", '"\\U', "%YAML "),
]


def random_formula(draw, depth):
    """A formula's text, and its values as NumPy computes them."""
    if depth == 0 or draw.random() < 0.1:
        text = draw.choice([*POINTS, *POINTS, "0", "1", "2", "0.5"])
        return text, POINTS[text] if text in POINTS else np.full(100, float(text))
    text, values = random_formula(draw, depth - 1)
    form = draw.choice([*UNARY, *BINARY, *BINARY, *BINARY])
    if form in UNARY:
        return form.format(text), UNARY[form](values)
    other, others = random_formula(draw, depth - 1)
    return f"({text} {form} {other})", BINARY[form](values, others)


@pytest.mark.parametrize("seed", range(3))
def test_random_formulas_and_their_splits_agree_with_numpy(seed):
    draw = random.Random(seed)
    for _ in range(100):
        text, expected = random_formula(draw, 4)
        formula, scale = parse(text, POINTS), 1 + abs(expected).max()
        assert abs(formula(**POINTS) - expected).max() < 1e-12 * scale, text
        terms = separate(protect(formula, POINTS))
        assert abs(sum(t.formula(**POINTS) for t in terms) - expected).max() < 1e-9 * scale, text
        for term in terms:
            assert sum(len(factor.names) for factor in term.factors) == len(term.formula.names)


@pytest.mark.exhaustive
@seeded
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_is_a_formula_or_is_refused(text):
    try:
        formula = parse(text, "xy")
    except InputError as error:
        assert str(error)
    else:
        assert formula(x=0.5, y=0.25).shape == ()


def read_or_refuse(read, content, *overrides):
    """What is read must read back from its stored text."""
    try:
        problem = read(content, *overrides)
    except InputError as error:
        assert all(line and line.isprintable() for line in str(error).split("\n"))
        assert isinstance(content, dict) or str(error).startswith(("in.yaml", "--set"))
    else:
        assert read_stored(dump_problem(problem)) == problem


@seeded
@given(st.binary() | st.lists(st.sampled_from(PIECES)).map("".join))
def test_any_file_is_a_problem_or_is_refused(read, content):
    read_or_refuse(read, content)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_mistyped_file_is_a_problem_or_is_refused(read, landau, rotation, seed):
    draw = random.Random(seed)
    for _ in range(100):
        text = draw.choice([landau, rotation])
        for _ in range(draw.randint(1, 2)):
            at = draw.randrange(len(text))
            text = text[:at] + draw.choice(["", *PIECES]) + text[at + draw.choice([0, 1, 1, 9]) :]
        read_or_refuse(read, text)


VALUES = [
    *(None, True, 0, 1, -1, 0.5, 10**400, 1e308, math.nan, 1j, b"x", {1}, [], {}, [0, 1], [[0], 1]),
    *("", "x", "v", "t", "A", "1/x", "none", "inflow", "zero", "vlasov", "transport", "upwind"),
    *({"range": [-1, 1]}, {"initial": "x"}, {"tau": 1}, {1: 2}, {"x": None}),
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_any_value_at_any_key_is_a_problem_or_is_refused(read, landau, rotation, seed):
    draw, keys = random.Random(seed), dotted_keys()
    inputs = [yaml.safe_load(landau), yaml.safe_load(rotation)]
    for _ in range(200):
        data, overrides = copy.deepcopy(draw.choice(inputs)), []
        for _ in range(draw.randint(1, 2)):
            path = [draw.choice("xyvA") if n == "*" else n for n in draw.choice(keys).split(".")]
            *parents, name = path[: draw.randint(1, 6)]
            value, section = copy.deepcopy(draw.choice(VALUES)), data
            if draw.random() < 0.3:
                overrides.append(f"{'.'.join([*parents, name])}={value}")
                continue
            for parent in parents:
                if not isinstance(section.get(parent), dict):
                    section[parent] = {}
                section = section[parent]
            section[name] = value
        read_or_refuse(read, data, *overrides)


def test_the_order_of_keys_never_matters(read, landau):
    def shuffled(value):
        if not isinstance(value, dict):
            return value
        return {name: shuffled(value[name]) for name in draw.sample([*value], len(value))}

    draw, axis = random.Random(0), {"range": ["-L", "L"]}
    data = yaml.safe_load(landau) | {
        "constants": {"L": "2*pi/k", "k": "A/2", "A": 1},
        "domain": dict.fromkeys(["x", "y", "vx", "vy", "vz"], axis),
        "initial": None,
        "species": {"e": {"initial": "cos(k*x + y)"}, "i": {"initial": "A*vz"}},
        "external_field": {"x": "t", "y": "x"},
    }
    expected = read(data)
    assert [axis.name for axis in expected.axes] == ["x", "y", "vx", "vy", "vz"]
    for _ in range(10):
        problem = read(shuffled(data))
        assert (problem, dump_problem(problem)) == (expected, dump_problem(expected))
