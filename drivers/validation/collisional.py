"""Checks collisions and diffusion against linear theory, Euler's equations and exact solutions.

    python -m drivers.validation.collisional  # all checks, in about 10 minutes
    python -m drivers.validation.collisional landau sod
    python -m drivers.validation.collisional --patches 3  # with 3 patches along each position

The exit status is 1 if a figure misses its bound.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from drivers.validation import patching
from drivers.validation.checks import Figure, columns_of, frequencies, history, report, shipped
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.solver import Solver

KINDS = "bgk", "dougherty"
# At k = 0.5, by kind and tau: roots of the linearised equation in Hermite modes.
ROOTS = {
    "bgk": {4: 1.38690 - 0.11162j, 1: 1.351750 - 0.065176j, 0.1: 1.323782 - 0.010548j},
    "dougherty": {4: 1.363606 - 0.074604j, 1: 1.331057 - 0.031612j, 0.1: 1.322980 - 0.003566j},
}
# By a pseudo-spectral solver on full grids: the field's energy and the enstrophy at t = 2.
NONLINEAR = {"bgk": (0.1217808, 2.936000), "dougherty": (0.1080214, 2.957302)}
# Euler's solution: the densities beside the contact, the speed, the pressure, the shock's speed,
# and that of the rarefaction's tail.
EULER = {
    "sod": (0.648644, 0.170704, 0.608567, 0.272909, 2.273005, -0.514917),
    "sod_1d3v": (0.479689, 0.229806, 0.841195, 0.293945, 1.844473, -0.169401),
}


def root(kind: str, tau: float, *settings: str) -> Iterator[Figure]:
    keys = f"collisions={{kind: {kind}, tau: {tau}}}", *settings
    found = frequencies(shipped("landau_collisional", *keys), "Ex", 0.5, since=10)
    omega, right = next(each for each in found if each.real > 1), ROOTS[kind][tau]
    label = " ".join([f"{kind}, tau = {tau}", *settings[:1]])
    yield Figure.near(f"{label}: frequency", omega.real, right.real, 0.002)
    yield Figure.near(f"{label}: rate", omega.imag, right.imag, 0.02)


def landau() -> Iterator[Figure]:
    """the six collisional Landau roots, under each scheme"""
    for scheme, kind, tau in product(("rk3", "rk4", "split"), KINDS, (4, 1, 0.1)):
        yield from root(kind, tau, f"time.scheme={scheme}")


def strong_wave(kind: str, *settings: str) -> Iterator[Figure]:
    beams = "(exp(-(v - 1)^2) + exp(-(v + 1)^2)) / (2*sqrt(pi))"
    keys = f"initial=(1 + 0.3*cos(x/2)) * {beams}", "domain.v.range=[-10, 10]", "time.end=2"
    grid = "grid={degree: 3, level: 5, kind: full, max_level: {x: 3}}"
    rows = columns_of(
        shipped("landau_collisional", *keys, grid, f"collisions.kind={kind}", *settings), 2
    )
    for name, right in zip(("field_energy", "enstrophy"), NONLINEAR[kind], strict=True):
        yield Figure.near(" ".join([kind, *settings[:1], name]), rows[name][-1], right, 0.001)


def nonlinear() -> Iterator[Figure]:
    """a strong wave on two beams"""
    for scheme, kind in product(("rk3", "rk4", "split"), KINDS):
        yield from strong_wave(kind, f"time.scheme={scheme}")


def tube(name: str, *settings: str, has_ripples: bool = False) -> Iterator[Figure]:
    """The worst point in the middle third of each plateau, and the steps over those at tau = 1.

    Where a case `has_ripples` on the input's grid, they are bounded apart from the mean.
    """
    problem = shipped(name, *settings)
    *_, (f, row) = history(problem, problem.time.end)
    left, right, speed, pressure, shock, tail = EULER[name]
    label = " ".join([name, *(setting.partition("=")[2] for setting in settings[:2])])
    for side, density, ends in ("left", left, (tail, speed)), ("right", right, (speed, shock)):
        x = 0.5 + f.time * np.interp(np.linspace(1 / 3, 2 / 3, 300), (0, 1), ends)
        n, flux, theta = (q.evaluate(x=x) for q in (f.density(), f.current(), f.temperature()))
        found = {"n": (n, density), "u": (flux / n, speed), "p": (n * theta, pressure)}
        for symbol, (values, euler) in found.items():
            worst, subject = values[abs(values - euler).argmax()], f"{label}, {side}: {symbol}"
            if has_ripples:
                yield Figure.near(f"{subject}, mean", values.mean(), euler, 0.01)
            yield Figure.near(subject, worst, euler, 0.02 if has_ripples else 0.01)
    rare = shipped(name, *settings, "collisions.tau=1")
    steps = columns_of(rare, rare.time.end)["step"][-1]
    yield Figure.at_most(f"{label}: steps, over {steps} at tau = 1", row["step"] / steps, 1.5)


def sod() -> Iterator[Figure]:
    """Sod's tube at tau = 1e-4, with one velocity axis"""
    for scheme, kind in product(("rk3", "split"), KINDS):
        settings = f"collisions.kind={kind}", f"time.scheme={scheme}"
        yield from tube("sod", *settings, has_ripples=scheme == "split")


def sod_1d3v() -> Iterator[Figure]:
    """the same with three"""
    for kind in KINDS:
        yield from tube("sod_1d3v", f"collisions.kind={kind}", has_ripples=kind == "dougherty")


def blast() -> Iterator[Figure]:
    """the blast wave, on its adaptive grid"""
    rows = columns_of(shipped("blast_2d2v"), 0.025)
    for name in ("mass", "total_energy"):
        yield Figure.at_most(f"drift of {name}", abs(rows[name] / rows[name][0] - 1).max(), 1e-12)
    yield Figure.at_most("largest change of enstrophy", np.diff(rows["enstrophy"]).max(), 0)


def final_error(keys: dict[str, Any], degree: int, level: int) -> float:
    problem = patching.read(keys | {"grid": {"degree": degree, "level": level}})
    solver = Solver(problem, Communicator())
    while solver.time < problem.time.end:
        solver.advance(0, problem.time.end)
    return solver.l2_error() or 0.0


def _plane(boundary: str, exact: str, **keys: Any) -> dict[str, Any]:
    domain = {axis: {"range": [0, 1], "boundary": boundary} for axis in "xy"}
    known = {"initial": exact, "exact": exact, "inflow": exact if boundary == "inflow" else None}
    return {"model": "transport", "domain": domain, "time": {"end": 0.2}} | known | keys


_BLOB = "exp(-((x - 0.3 - t)^2 + (y - 0.6 + t/2)^2) / (0.2*(t + 0.5))) / (t + 0.5)"
DIFFUSIONS = {
    "periodic, with a flow": _plane(
        "periodic", "exp(-0.6*pi^2*t) * sin(2*pi*(x + y - t))", velocity={"x": 1},
        diffusion={"x": 0.1, "y": 0.05},
    ),
    "zero ends, with a reaction": _plane(
        "zero", "exp((1 - 0.5*pi^2)*t) * sin(pi*x) * sin(2*pi*y)", reaction=1,
        diffusion={"x": 0.1, "y": 0.1},
    ),
    "inflow ends": _plane(
        "inflow", _BLOB, velocity={"x": 1, "y": -0.5}, diffusion={"x": 0.05, "y": 0.05}
    ),
    # With s = 1 + x, (s^2 u')' has the eigenfunction sin(a log s) / sqrt(s), for 1/4 + a^2.
    "variable coefficient": _plane(
        "zero", "exp(-(0.25 + (pi/log(2))^2 + pi^2)*(t + t^2)/10) * sin(pi*log2(1 + x))"
        " / sqrt(1 + x) * sin(pi*y)",
        diffusion={"x": "(1 + x)^2*(1 + 2*t)/10", "y": "(1 + 2*t)/10"},
    ),
    "coefficient of both axes": _plane(
        "periodic", "exp(-t) * sin(2*pi*x)",
        diffusion={"x": "(2 + cos(2*pi*x)*sin(2*pi*y))/100", "y": 0.01},
        source="exp(-t) * sin(2*pi*x) * (0.08*pi^2*(1 + cos(2*pi*x)*sin(2*pi*y)) - 1)",
    ),
}  # fmt: skip


def orders(name: str, degree: int, levels: range) -> Figure:
    errors = [final_error(DIFFUSIONS[name], degree, level) for level in levels]
    label = f"{name}, degree {degree}: order from {errors[0]:.1e} to {errors[-1]:.1e}"
    return Figure.at_least(label, -np.polyfit(levels, np.log2(errors), 1)[0], degree)


def diffusion() -> Iterator[Figure]:
    """the order of diffusion on sparse grids in 2D, at the default step"""
    for name, degree in product(DIFFUSIONS, (1, 2, 3)):
        yield orders(name, degree, range(3, 7))


if __name__ == "__main__":
    sys.exit(report(__doc__, (landau, nonlinear, sod, sod_1d3v, blast, diffusion)))
