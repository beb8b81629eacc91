"""Good input gives the problem that was meant, however it was typed or saved."""

import codecs
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import yaml

from sgdg_mpi.config import dump_problem, read_problem
from sgdg_mpi.config.problem import Adaptivity, Axis, Grid, Output, Time
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.formulas.separate import separate


def test_a_vlasov_input_gets_the_documented_defaults(read, landau):
    problem = read(landau.replace("field: ampere\n", ""))
    pi = math.pi
    assert problem.axes == (Axis("x", 0, 4 * pi, "periodic"), Axis("v", -2 * pi, 2 * pi, "zero"))
    assert (problem.positions, problem.field, problem.flux) == (1, "ampere", "lax-friedrichs")
    assert problem.grid == Grid(3, 8, "sparse", (8, 8), None, (1, 1))
    assert problem.time == Time(20, "rk3", None, None, 1, None, None, None, None)
    (species,) = problem.species
    assert (species.name, species.charge, species.mass, species.collisions) == ("f", 1, 1, None)
    expected = (1 + math.cos(0.5) / 2) * math.exp(-2) / math.sqrt(2 * pi)
    assert species.initial(x=1, v=2) == pytest.approx(expected)


def test_a_transport_input_gets_the_documented_defaults(read, rotation):
    problem = read(rotation, "grid.adapt.tolerance=1e-4", "grid.max_level={x: 9, y: 3}")
    assert (problem.positions, problem.field, problem.species[0].name) == (2, "none", "u")
    assert problem.grid == Grid(2, 7, "sparse", (7, 3), Adaptivity(1e-4, None, 12, 1.05), (1, 1))
    assert problem.output == Output(Path("out/in"), None, None)
    assert problem.velocity["x"](y=2) == -1.5


def test_species_inherit_axes_and_collisions_unless_they_have_their_own(read, landau):
    electrons, ions = read(
        landau,
        "initial=null",
        "collisions={kind: relaxation, tau: 2}",
        "species.i={mass: 100, initial: v + t, domain: {v: {range: [-1, 1]}}}",
        "species.e={charge: -1, initial: x, collisions: {tau: 3, theta: 4}}",
    ).species
    assert (electrons.name, electrons.charge, ions.mass) == ("e", -1, 100)
    rules = electrons.collisions, ions.collisions
    assert [(rule.tau.number, rule.theta) for rule in rules] == [(3, 4), (2, 1)]
    assert (electrons.axes[1].upper, ions.axes[1]) == (2 * math.pi, Axis("v", -1, 1, "zero"))
    assert ions.initial.names == {"v"}


SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16, big end": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "old mac": lambda text: text.replace("\n", "\r"),
    "cp1252": lambda text: ("# Ampère… “law”\n" + text).encode("cp1252"),
    "shift-jis": lambda text: ("# 減衰の表\n" + text).encode("shift-jis"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "tabs between words": lambda text: text.replace(": ", ":\t").replace("\n", "\t\n\t\n"),
    "fence": lambda text: f"```yaml\n{text}```\n",
    "markers": lambda text: f"---\n{text}...\n---\n",
    "case": lambda text: text.replace("model: vlasov", "MODEL: Vlasov").replace("range", "Range"),
    "accent": lambda text: text.replace("ampere", "Ampère"),
    "pasted": lambda text: text.replace("[-2*pi, 2*pi]", "[−2π, 2·π]"),
    "curly quotes": lambda text: text.replace("out/landau", "“out/landau”"),
    "exponents": lambda text: text.replace("0.05", "5e-2").replace("20", "2.0d1"),
    "leading zero": lambda text: text.replace("level: 8", "level: 08"),
    "whole float": lambda text: text.replace("level: 8", "level: 8.0"),
    "commas in calls": lambda text: text.replace("20", "min(max(1, 20),30)").replace(
        "[0,", "[min(0, 1),"
    ),
    "constants in any order": lambda text: text.replace("A: 0.5", "A: k"),
    "sorted keys": lambda text: yaml.dump(yaml.safe_load(text)),
    "merge": lambda text: text.replace("x: {", "x: &x {").replace("v: {", "v: {<<: *x, "),
    "merge in other case": lambda text: text.replace("{end: 20}", "{End: 20, <<: {END: 1}}"),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_way_a_file_is_saved_does_not_change_the_problem(read, landau, form):
    assert read(SAVED[form](landau)) == read(landau)


@pytest.mark.parametrize(
    ("text", "seconds"), [("12:00:00", 43200), ("1-00:01:30", 86490), ("90", 90), ("2*60", 120)]
)
def test_a_wall_limit_is_seconds_or_a_clock_time(read, landau, text, seconds):
    problem = read(landau.replace("{end: 20}", f"\n  end: 20\n  wall_limit: {text}"))
    assert problem.time.wall_limit == seconds


def test_names_keep_their_case_and_are_never_booleans(read, rotation):
    text = rotation.replace("x", "no").replace("enop", "exp") + "constants: {T: 2, a: 3, A: 4}\n"
    problem = read(text + "normalize: Yes\n", "TIME.End=T*a + A")
    assert [axis.name for axis in problem.axes] == ["no", "y"]
    assert (problem.time.end, problem.normalize) == (10, True)


def test_overrides_apply_in_order_and_before_constants_are_used(read, landau):
    settings = ["time.cfl=0.1", "time.cfl=null", "time.step = k/10", "constants.k=2"]
    problem = read(landau, *settings, "output.directory=a", output=Path("b#1: c"))
    assert (problem.time.cfl, problem.time.step) == (None, 0.2)
    assert problem.output.directory == Path("b#1: c")


def test_an_override_of_an_alias_leaves_its_anchor_alone(read, rotation):
    text = rotation.replace("x: {range", "x: &a {range").replace("y: {range: [0, 1]}", "y: *a")
    assert [axis.upper for axis in read(text, "domain.y.range=[0, 2]").axes] == [1, 2]


def test_a_dict_takes_numpy_numbers_and_is_not_changed(flow):
    expected = read_problem(flow, ["grid.level=3"])
    flow["domain"] = {
        "y": {"range": np.array([0, 1])},
        "x": {"range": (np.float32(0), Fraction(1))},
    }
    flow |= {"grid": {"degree": np.int64(2), "level": 7}, "normalize": np.False_}
    problem = read_problem(flow, ["grid.level=3"])
    assert dump_problem(problem) == dump_problem(expected)
    assert flow["grid"]["level"] == 7


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: x - 2 * y,
        lambda y, x: x - 2 * y,
        lambda x, /, scale=2, *, y: x - scale * y,
        lambda y, x, t: x - 2 * y + t,
        lambda **at: at["x"] - 2 * at["y"],
        np.vectorize(lambda y, x: math.fsum([x, -2 * y])),
    ],
)
def test_a_callable_gets_its_variables_by_name(flow, function):
    initial = read_problem(flow | {"initial": function}).species[0].initial
    assert initial(x=[5, 6], y=1).tolist() == [3, 4]
    assert differentiate(initial, "y")(x=0.5, y=0.5) == pytest.approx(-2, rel=1e-10)


def test_a_formula_need_only_be_finite_where_it_is_used(read, rotation):
    settings = ["domain.x.boundary=inflow", "inflow=sqrt(abs(x - 0.5) - 0.4)", "exact=1/t"]
    problem = read(rotation, *settings, "initial=sin(x)/x")
    assert problem.species[0].inflow(x=0) == pytest.approx(math.sqrt(0.1))


@pytest.mark.parametrize("text", ["exp(x - y)", "(x - y)^8"])
def test_a_split_that_would_overflow_or_cancel_in_the_box_is_not_made(read, flow, text):
    flow["initial"] = text
    near = read(flow).species[0].initial
    far = read(flow, "domain.x.range=[1000, 1001]", "domain.y.range=[1000, 1001]")
    assert all(len(f.names) == 1 for term in separate(near) for f in term.factors)
    terms = separate(far.species[0].initial)
    total = sum(term.formula(x=1000.75, y=1000.25) for term in terms)
    assert total == pytest.approx(parse(text, "xy")(x=0.75, y=0.25), rel=1e-12)
