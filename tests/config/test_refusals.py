"""Bad input gets one line for each fault, with its place and its cause."""

import math

import numpy as np
import pytest

from sgdg_mpi.config import read_problem
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.parser import parse


@pytest.mark.parametrize(
    ("old", "new", "start"),
    [
        ("level", "levle", '9: grid.levle: unknown key (did you mean "level"?)'),
        ("field: ampere", "cfl: 1", "2: cfl: unknown key (it belongs under time)"),
        ("field: ampere", "time.cfl: 1", '2: time.cfl: unknown key (write "time: {cfl: ...}"'),
        ("level: 8", "level: 60", "9: grid.level: must be from 0 to 20, not 60"),
        ("level: 8", "level: 2.5", "9: grid.level: must be a whole number"),
        ("level: 8", "level: 8\n  patches: 4", "10: grid.patches: must be a section of keys that"),
        (
            "level: 8",
            "level: 8\n  patches: {x: 0}",
            "10: grid.patches.x: must be from 1 to 1048576",
        ),
        ("level: 8", "level: 8\n  patches: {y: 2}", "10: grid.patches.y: is not an axis"),
        ("level: 8", "level: 8\n  patches: {v: 2}", "10: grid.patches.v: is a velocity"),
        ("{end: 20}", "{end: }", "11: time.end: has no value"),
        ("{end: 20}", "{cfl: 0.1}", "11: time.end: is missing"),
        ("field: ampere", "k: 1", '2: k: unknown key (did you mean "constants.k"?)'),
        ("level: 8", "level: 8\n  Level: 9", "10: grid.level: is given twice (first on line 9)"),
        ("  level", "\tlevel", "9: a tab indents this line"),
        ("  level", "   level", "9: not valid YAML"),
        ("{end: 20}", "{end: 20", "11: not valid YAML"),
        ("{end: 20}", "{end:20}", '11: time: write "end: 20"'),
        ("{end: 20}", "20", "11: time: must be a section of keys, such as {end: ...}"),
        ("end: 20", "end: 2,5", '11: time.end: "2,5" has a comma'),
        ("end: 20", "end: .inf", '11: time.end: ".inf" is not a finite number'),
        ("end: 20", "end: 9^9^9^9", '11: time.end: "9^9^9^9" overflows'),
        ("end: 20", "end: max(1, cfl: 1", '11: time.end: "(" is never closed'),
        ("end: 20", "end: 20, wall_limit: 12:30", "11: time.wall_limit: write seconds, HH:MM:SS"),
        ("A: 0.5", "A: 0,5", '3: constants.A: "0,5" has a comma'),
        ("A: 0.5, k: 0.5", "A: k, k: 2*A", "3: constants.A: is defined by itself: A uses k uses A"),
        ("k: 0.5", "k: 1, pi: 3", '3: constants.pi: "pi" has its own meaning'),
        ("k: 0.5", "k: 1, v: 3", "3: constants.v: is also the name of an axis"),
        ("k: 0.5", "k: 1, a b: 3", "3: constants.a b: a name takes letters"),
        ("[0, 4*pi]", "[4, 0]", "5: domain.x.range: is reversed"),
        ("[0, 4*pi]", "[1, 1]", "5: domain.x.range: is empty"),
        ("[0, 4*pi]", "[0, 12,5]", "5: domain.x.range: must have two ends"),
        (
            "ampere",
            "ampre",
            '2: field: must be ampere, poisson, maxwell, gravity or none, not "ampre" (did you',
        ),
        ("ampere", "null", "2: field: has no value (for no field, write none)"),
        ("ampere", "*x", '2: "*x" has no finished anchor'),
        ("ampere", "&x [*x]", '2: "*x" has no finished anchor'),
        ("ampere", "!!python/name:os.getcwd ''", '2: the tag "!!python/name:os.getcwd" is not'),
        ("0.05}\n", "0.05}\n---\nflux: upwind", "13: a second document starts here"),
        ("A*cos", "a*cos", '10: initial: unknown name "a" (did you mean "A"?)'),
        ("exp(-v^2/2)", "sqrt(v)", "10: initial: is not a number (NaN) at x = "),
        ("exp(-v^2/2)", "sqrt(6.28 - v)", "10: initial: is not a number (NaN) at x = "),
        ("exp(-v^2/2)", "exp(v^4)", "10: initial: is infinite at x = "),
    ],
)
def test_one_fault_gives_one_line_with_file_line_and_key(refusal, landau, old, new, start):
    lines = refusal(landau.replace(old, new))
    assert [line[: len(start) + 8] for line in lines] == [f"in.yaml:{start}"]


def test_all_faults_are_reported_at_once_in_the_order_of_lines(refusal, landau):
    for old, new in {"k: 0.5": "k: 1/0", "[0, 4": "[40, 4", "3": "6", "sqrt": "sqr"}.items():
        landau = landau.replace(old, new)
    lines = refusal(landau + "flx: upwind\nsource: log(v)\n", "time.cfl=-1")
    assert [line.split(": ")[:2] for line in lines] == [
        ["in.yaml:3", "constants.k"],
        ["in.yaml:5", "domain.x.range"],
        ["in.yaml:8", "grid.degree"],
        ["in.yaml:10", "initial"],
        ["in.yaml:13", "flx"],
        ["in.yaml:14", "source"],
        ["--set time.cfl=-1", "time.cfl"],
    ]


AXIS = "{range: [-1, 1]}"
PLANE = f"initial=1; domain={{x: {AXIS}, y: {AXIS}, vx: {AXIS}, vy: {AXIS}}}"
MAXWELL = f"{PLANE}; field=maxwell"
TWO = "initial=; species={e: {initial: 1}, i: {initial: 1}}"


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        ("landau", "grid.level", "write KEY=VALUE"),
        ("landau", "grid.level.x=1", "grid.level: is not a section"),
        ("landau", "constants.a=1", 'constants.a: is not used by the input (did you mean "A"?)'),
        ("landau", "time.cfl=1; time.step=1", "time.step: cannot stand with time.cfl"),
        ("landau", "time.exponent=4/3", "time.exponent: needs time.cfl"),
        ("landau", "time.end=-1", "time.end: must be at least 0"),
        ("landau", "time.reverse_at=0", "time.reverse_at: must be above 0"),
        ("landau", "time.reverse_at=1; domain.v.range=[-1, 2]", "symmetric about 0"),
        ("landau", "grid.adapt.tolerance=1", "must be above 0 and below 1"),
        ("landau", "grid.max_level.vx=1", "grid.max_level.vx: is not an axis"),
        ("landau", "domain.x.boundary=zero", "must be periodic for field: ampere"),
        ("landau", "field=poisson; neutralize_current=true", "needs field: ampere"),
        ("landau", f"domain.w={AXIS}", "domain.w: Vlasov axes are"),
        ("landau", f"domain.z={AXIS}", "the positions must be"),
        ("landau", f"domain.vy={AXIS}", "the velocities must be"),
        ("landau", f"domain.y={AXIS}", "each position needs its velocity"),
        ("landau", f"{PLANE}; flux=upwind", "flux: upwind is not implemented"),
        ("landau", "potential=v", 'potential: unknown name "v"'),
        ("landau", "external_field.v=1", "is not a component of the field (use x)"),
        ("landau", "external_field.y=1", "it needs the axes vx and vy"),
        ("landau", "external_magnetic_field.z=1", "it needs the axes vx and vy"),
        ("landau", "field=maxwell", "maxwell needs two or three velocity axes"),
        ("landau", "light_speed=3", "light_speed: needs field: maxwell, not ampere"),
        ("landau", f"{PLANE}; initial_field.Bz=1", "initial_field: needs field: maxwell"),
        ("landau", f"{PLANE}; external_magnetic_field.x=1", "it needs the axes vx, vy and vz"),
        ("landau", f"{PLANE}; external_magnetic_field.z=vx", 'unknown name "vx"'),
        ("landau", f"{MAXWELL}; initial_field.Ez=1", "it needs the axes vx, vy and vz"),
        ("landau", f"{MAXWELL}; initial_field.Hz=1", "is not a component of the field"),
        ("landau", f"{MAXWELL}; flux=upwind", "upwind is not implemented for field: maxwell"),
        ("landau", f"{MAXWELL}; domain.y.boundary=zero", "must be periodic for field: maxwell"),
        ("landau", "collisions={kind: bgk, tau: 1, theta: 2}", "bgk takes the local temperature"),
        ("landau", "collisions={kind: bgk, tau: 1}; grid.degree=1", "needs grid.degree 2 or more"),
        ("landau", "collisions.tau=1 + v^2", "(this may use x, constants)"),
        ("landau", "collisions.tau=cos(x)", "collisions.tau: must be above 0, not -"),
        ("landau", "collisions.tau=1 + x*t", 'collisions.tau: unknown name "t"'),
        ("landau", "diffusion.vx=1", "diffusion.vx: is not an axis"),
        ("rotation", "light_speed=1", "light_speed: is for model: vlasov"),
        ("rotation", "external_magnetic_field.z=1", "is for model: vlasov"),
        ("landau", "velocity.x=1", "velocity: is for model: transport"),
        ("landau", "initial=", "initial: is missing"),
        ("landau", "species.e.initial=1", 'initial: cannot stand with "species"'),
        ("landau", f"{TWO}; exact=1", "exact: needs a single species"),
        ("landau", f"{TWO}; species.e.mass=0", "species.e.mass: must be above 0"),
        ("landau", f"{TWO}; species.e.domain.x={AXIS}", "is not a velocity axis"),
        ("landau", f"{TWO}; species.a/b.initial=1", "a name takes letters"),
        ("rotation", "field=ampere", "field: ampere is for model: vlasov"),
        ("rotation", "collisions.tau=1", "collisions: is for model: vlasov"),
        ("rotation", "time.reverse_at=1", "time.reverse_at: is for model: vlasov"),
        ("rotation", "velocity.z=1", "velocity.z: is not an axis"),
        ("rotation", "velocity.x=sqrt(6 - t)", "velocity.x: is not a number (NaN) at t = "),
        ("rotation", "source=sin(t)/t", "source: is not a number (NaN) at t = 0"),
        ("rotation", "inflow=1", "inflow: is not used"),
        ("rotation", "domain.x.boundary=inflow", 'the formula "inflow" is needed'),
        ("rotation", "domain.x.boundary=inflow; inflow=1/x", "inflow: is infinite at x = 0"),
        ("rotation", f"domain.t={AXIS}", '"t" has its own meaning'),
        ("rotation", "; ".join(f"domain.{n}={AXIS}" for n in "abcde"), "1 to 6 axes, not 7"),
    ],
)
def test_keys_that_do_not_fit_together_are_refused(request, refusal, model, settings, words):
    (line,) = refusal(request.getfixturevalue(model), *settings.split("; "))
    assert words in line


def _aliases(form):
    lines = [f"a{n + 1}: &a{n + 1} " + form.format(", ".join([f"*a{n}"] * 9)) for n in range(9)]
    return "\n".join(["a0: &a0 {}", *lines])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("# nothing\n", "the input is empty"),
        ("model = vlasov\n", 'must be lines of "key: value"'),
        ("a: " + "[" * 100_000, "nested deeper than the limit of 20"),
        (_aliases("[{}]"), "limit of 20000 values"),
        (_aliases("{{<<: [{}]}}"), "limit of 20000 values"),
        ("#" * 1_000_001, "larger than the limit of 1000000 bytes"),
        (b"\x89HDF\r\n\x1a\n\0\0", "use --resume"),
        (b"PK\3\4\0\0word/", "not a plain text file"),
        ("output: {directory: été}".encode("cp1252"), "output.directory: has a character"),
        ("é: 1".encode("cp1252"), "save the file as UTF-8"),
        ('"\\e[2J": 1', "in.yaml:1: \\x1b[2j: unknown key"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_a_file_that_is_no_input_or_passes_a_limit_is_refused(refusal, content, words):
    assert words in "\n".join(refusal(content))


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("im.yaml", 'im.yaml: no such file (did you mean "in.yaml"?)'),
        (".", "is a directory"),
        ("model: vlasov\n", "not YAML text"),
        (None, "a file's name or a dict"),
    ],
)
def test_a_source_that_is_no_file_is_refused(read, landau, source, words):
    read(landau)
    with pytest.raises(InputError) as caught:
        read_problem(source)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (lambda a, b: a, 'has the parameter "a"'),
        (lambda *at: at[0], 'takes "*at"'),
        (lambda x: math.sin(x), "must take NumPy arrays"),
        (lambda x: x * 1j, "real values"),
        (lambda x: x[:3], "of their shape"),
        (lambda x: None, "real values"),
        (lambda x: np.log(-x), "is not a number (NaN)"),
        (True, "must be a formula, not True"),
        (np.nan, "must be a finite number"),
        (np.zeros((3, 3)), "must be a formula, not a list"),
    ],
)
def test_a_bad_python_value_is_refused_by_its_key(refusal, flow, value, words):
    (line,) = refusal(flow | {"initial": value})
    assert line.startswith("initial: ")
    assert words in line


def test_a_dict_that_holds_itself_is_refused(refusal, flow):
    flow["grid"]["adapt"] = flow
    assert "nested deeper" in refusal(flow)[0]


def test_a_fault_found_later_still_has_its_line(read, landau):
    assert str(read(landau).refuse("species.f.initial", "why")) == "in.yaml:10: initial: why"


@pytest.mark.parametrize(("typed", "axis"), [("vx", "v"), ("v", "vx")])
def test_the_other_spelling_of_a_lone_velocity_is_suggested(typed, axis):
    with pytest.raises(InputError, match=f'did you mean "{axis}"'):
        parse(f"exp(-{typed}^2)", ["x", axis])
