"""On a full grid, a 1D problem laid along any axis of any phase space has the 1D1V answer."""

from functools import cache

import numpy as np
import pytest

import sgdg_mpi

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

PHASE_SPACES = [(1, 2), (1, 3), (2, 2), (2, 3), (3, 3)]
LAYOUTS = [(d, n, axis) for d, n in PHASE_SPACES for axis in "xyz"[:d]]


def laid_along(axis, positions, velocities, field):
    """A strong wave with no symmetry, times a unit mass with no current on the other axes."""
    v = f"v{axis}"
    domain = {name: [0, 9.0 + i] for i, name in enumerate("xyz"[:positions])}
    domain |= {f"v{name}": [-1.0 - i, 1.0 + i] for i, name in enumerate("xyz"[:velocities])}
    domain |= {axis: [0, 4 * np.pi], v: [-5, 6]}
    initial = f"(1 + 0.4*cos({axis}/2) + 0.2*sin({axis})) * exp(-({v} - 0.3)^2/2) / sqrt(2*pi)"
    for name, (_, upper) in domain.items():
        if name.startswith("v") and name != v:
            initial += f" * 0.75 * (1 - ({name}/{upper})^2) / {upper}"
    levels = {name: int(name != "vz") for name in domain} | {axis: 2, v: 2}
    return {
        "model": "vlasov",
        "field": field,
        "domain": {name: {"range": ends} for name, ends in domain.items()},
        "grid": {"degree": 2, "level": 2, "kind": "full", "max_level": levels},
        "initial": initial,
        "time": {"end": 0.15, "step": 0.05},
    }


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    @cache
    def solve(field):
        return sgdg_mpi.run(laid_along("x", 1, 1, field), output=tmp_path_factory.mktemp(field))

    return solve


@pytest.mark.slow
@pytest.mark.parametrize("field", ["ampere", "poisson"])
@pytest.mark.parametrize(("positions", "velocities", "axis"), LAYOUTS)
def test_a_1d_problem_along_any_axis_has_the_1d1v_answer(
    reference, tmp_path, positions, velocities, axis, field
):
    result = sgdg_mpi.run(laid_along(axis, positions, velocities, field), output=tmp_path)
    f, line = sgdg_mpi.load(result), sgdg_mpi.load(reference(field))
    others = {name: f.axes[name] for name in "xyz"[:positions] if name != axis}
    at = {name: 0.3 * upper for name, (_, upper) in others.items()}
    area = np.prod([upper for _, upper in others.values()])
    x, v = np.linspace(0.1, 12.5, 23)[:, None], np.linspace(-4.9, 5.9, 19)

    plane = f.cut(**at).marginal(axis, f"v{axis}").evaluate(**{axis: x, f"v{axis}": v})
    assert plane == pytest.approx(line.evaluate(x=x, vx=v), abs=1e-11)
    for direction in "xyz"[:positions]:
        expected = line.electric_field().evaluate(x=x) * (direction == axis)
        found = f.electric_field(direction).evaluate(**at, **{axis: x})
        assert found == pytest.approx(expected, abs=1e-11)
    for ours, theirs in [("mass",) * 2, ("field_energy",) * 2, (f"momentum_{axis}", "momentum_x")]:
        expected = area * reference(field).diagnostics[theirs]
        assert result.diagnostics[ours] == pytest.approx(expected, rel=1e-11)


def magnetised(axes, along, across):
    """A strong wave along one direction, with E and the current also `across` it."""
    v, w, (third,) = f"v{along}", f"v{across}", set("xyz") - {along, across}
    domain = {name: [-1, 1] if "v" in name else [0, 9] for name in axes.split()}
    domain |= {along: [0, 4 * np.pi], v: [-5, 6], w: [-6, 5]}
    initial = f"(1 + 0.4*cos({along}/2)) * exp(-(({v} - 0.3)^2 + ({w} - sin({along}/2))^2)/2) / 6"
    sign = 1 if along + across in "xyzx" else -1
    levels = dict.fromkeys(domain, 0) | {along: 2, v: 2, w: 1}
    return {
        "model": "vlasov",
        "field": "maxwell",
        "light_speed": 3,
        "domain": {name: {"range": ends} for name, ends in domain.items()},
        "grid": {"degree": 2, "level": 2, "kind": "full", "max_level": levels},
        "initial": initial + f" * 0.75 * (1 - v{third}^2)" * (f"v{third}" in domain),
        "initial_field": {
            f"E{across}": f"0.3*cos({along}/2)",
            f"B{third}": f"{sign} * (0.2 + 0.3*sin({along}/2))",
        },
        "time": {"end": 0.15, "step": 0.05},
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axes", "directions"),
    [
        ("x vx vy vz", ["xy", "xz"]),
        ("x y vx vy", ["xy", "yx"]),
        ("x y vx vy vz", ["xz", "yx", "yz"]),
        ("x y z vx vy vz", ["xy", "yz", "zx", "zy"]),
    ],
)
@pytest.mark.exhaustive_cases("x y z vx vy vz-directions3", "x y vx vy vz-directions2")
def test_a_1d2v_problem_along_any_axis_has_the_same_answer(tmp_path, axes, directions):
    line = sgdg_mpi.load(sgdg_mpi.run(magnetised("x vx vy", "x", "y"), output=tmp_path / "line"))
    x, v, w = np.ix_(np.linspace(0.1, 12.5, 11), *[np.linspace(-4.9, 4.8, 7)] * 2)
    for a, b in directions:
        f = sgdg_mpi.load(sgdg_mpi.run(magnetised(axes, a, b), output=tmp_path / (a + b)))
        at, (c,) = {n: 2.0 for n in f.axes if "v" not in n and n != a}, set("xyz") - {a, b}
        found = f.cut(**at).marginal(a, f"v{a}", f"v{b}").evaluate(**{a: x, f"v{a}": v, f"v{b}": w})
        assert found == pytest.approx(line.evaluate(x=x, vx=v, vy=w), abs=1e-11)
        for ours, theirs, sign in [
            (f.electric_field(a), line.electric_field("x"), 1),
            (f.electric_field(b), line.electric_field("y"), 1),
            (f.magnetic_field(c), line.magnetic_field("z"), 1 if a + b in "xyzx" else -1),
        ]:
            assert ours.evaluate(**at, **{a: x}) == pytest.approx(
                sign * theirs.evaluate(x=x), abs=1e-11
            )
