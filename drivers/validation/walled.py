"""Checks walls, electrodes and backgrounds against exact solutions and independent solvers.

    python -m drivers.validation.walled  # all checks, in about 10 minutes
    python -m drivers.validation.walled sheath diode
    python -m drivers.validation.walled --patches 3  # with 3 patches along each position

The exit status is 1 if a figure misses its bound.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from itertools import product
from time import perf_counter
from typing import Any

import numpy as np
from scipy import integrate, optimize, special

from drivers.validation import patching
from drivers.validation.checks import Figure, columns_of, history, report, shipped
from sgdg_mpi.config import Problem, read_problem
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.parser import parse

SCHEMES = "rk3", "rk4", "split"
MAXWELLIAN = "exp(-v^2/2) / sqrt(2*pi)"


def slab(length: Any, ends: Any, electric: Any, *settings: str, **keys: Any) -> Problem:
    """A problem in 1D1V between two walls."""
    x = {"range": [0, length], "boundary": ends, "electric": electric}
    common = {"model": "vlasov", "field": "poisson" if electric else "none"}
    return patching.read(common | {"domain": {"x": x, "v": {"range": [-8, 8]}}} | keys, settings)


def escape(
    scheme: str, grid: str = "{degree: 3, level: 8, adapt: {tolerance: 1e-4}}"
) -> Iterator[Figure]:
    time = {"end": 2, "scheme": scheme}
    rows = columns_of(slab(4, "zero", None, f"grid={grid}", initial=MAXWELLIAN, time=time), 0.5)
    t = np.arange(1, 5) / 2
    flux = math.sqrt(2 / math.pi) * -np.expm1(-8 / t**2)
    error = abs(rows["mass"][1:] / (4 * special.erf(4 / (math.sqrt(2) * t)) - t * flux) - 1).max()
    yield Figure.at_most(f"{scheme}: relative error of the mass", error, 1e-6)
    error = abs(2 * rows["particle_flux_x_upper"][1:] / flux - 1).max()
    yield Figure.at_most(f"{scheme}: relative error of the flux", error, 1e-3)


def streaming() -> Iterator[Figure]:
    """a Maxwellian that streams out between two absorbing walls"""
    for scheme in SCHEMES:
        yield from escape(scheme)


def halved(scheme: str, kind: str, flux: str = "lax-friedrichs", level: int = 5) -> Figure:
    initial = f"(1 + 0.4*cos(x/2) + 0.3*v*sin(x)) * {MAXWELLIAN}"
    time = {"end": 1, "step": 0.25 if scheme == "split" else 0.004, "scheme": scheme}
    time |= {"order": 4} if scheme == "split" else {}
    grid = {"degree": 2, "level": level, "kind": kind}
    keys: dict[str, Any] = {"initial": initial, "time": time, "flux": flux, "grid": grid}
    half = slab("2*pi", "reflecting", {"field": 0}, background=-1, **keys)
    finer = f"grid.level={level + 1}", f"grid.max_level.v={level}", "field=poisson"
    whole = slab("4*pi", "periodic", None, *finer, **keys)
    if half.grid.patch_count > 1:  # the mirror image of a patch must be a patch too
        doubled = f"grid.patches.x={2 * half.grid.patch_count}"
        same = {section: half.resolved[section] for section in ("grid", "time")}
        whole = read_problem({**whole.resolved, **same}, [doubled])
    x, v = np.ix_((np.arange(97) + 0.3) * 2 * np.pi / 97, np.linspace(-7.9, 7.9, 96))
    ours, theirs = ([*history(each, 1)][-1][0].evaluate(x=x, v=v) for each in (half, whole))
    return Figure.at_most(f"{scheme}, {kind}, {flux}: difference", abs(ours - theirs).max(), 1e-13)


def mirrors() -> Iterator[Figure]:
    """a nonlinear wave between two mirrors, against half of the periodic one"""
    for scheme, kind in product(SCHEMES, ("sparse", "full")):
        yield halved(scheme, kind)
    yield halved("rk3", "sparse", "upwind")


def light_sheath(*settings: str) -> Iterator[Figure]:
    lighter = "constants.m=100", "domain.x.range=[0, 32]", "species.protons.domain.v.range=[-1, 1]"
    grid = "grid={degree: 2, level: 8, adapt: {tolerance: 1e-4}}"
    *_, (solution, row) = history(shipped("sheath", *lighter, grid, "time.end=20", *settings), 20)
    # By upwind finite volumes on full grids, each to about 0.2%.
    yield Figure.near(f"{settings[0]}: potential", solution.potential().evaluate(x=0), 1.295, 0.01)
    losses = {"boundary_loss_electrons": 2.230, "boundary_loss_protons": 1.288}
    for name, right in ({"field_energy": 0.4455} | losses).items():
        yield Figure.near(f"{settings[0]}: {name}", row[name], right, 0.01)
    drift = abs((row["mass"] + row["boundary_loss"]) / (32 * (1 + math.erf(6 / 2**0.5))) - 1)
    yield Figure.at_most(f"{settings[0]}: drift of the mass and the loss", drift, 1e-13)


def sheath() -> Iterator[Figure]:
    """the sheath at a mass ratio of 100, under each scheme"""
    for scheme in SCHEMES:
        yield from light_sheath(f"time.scheme={scheme}")


def protons() -> Iterator[Figure]:
    """the shipped sheath: its time on one core, and its distance from a finer run"""
    columns_of(shipped("sheath", "time.end=0.5"), 0.5)  # compiles
    start = perf_counter()
    rows = columns_of(shipped("sheath"), 0.5)
    yield Figure.at_most("seconds", perf_counter() - start, 60)
    grid = "grid={degree: 3, level: 10, max_level: {v: 7}, adapt: {tolerance: 2e-4}}"
    fine = columns_of(shipped("sheath", grid), 0.5)
    for name in ("field_energy", "boundary_loss_electrons", "boundary_loss_protons"):
        yield Figure.near(name, rows[name][-1], fine[name][-1], 0.01)
    yield Figure.near("mean voltage", rows["voltage_x"].mean(), fine["voltage_x"].mean(), 0.01)


# The walls of each axis, and a potential that meets them, with a charge that is not 0 there.
EARTHED, INSULATED = {"potential": 0}, {"field": 0}
BOXES: dict[str, tuple[list[Any], str]] = {
    "1D": ([[{"field": -3}, {"potential": "sin(3)"}]], "sin(3*x)"),
    "2D, earthed": ([EARTHED, EARTHED], "x*(1 - x)*y*(1 - y)*exp(x + 2*y)"),
    "2D, biased and periodic": (
        [[{"potential": 1}, {"potential": 3}], None], "1 + 2*x + x*sin(pi*x)*exp(sin(2*pi*y))",
    ),
    "2D, floating": ([[EARTHED, "floating"], INSULATED], "x*(2 - x) + x*(1 - x)*exp(x)*cos(pi*y)"),
    "3D, mixed": (
        [[INSULATED, {"potential": 2}], EARTHED | {"potential": 2}, None],
        "2 + (1 - x^2)*cos(x) * y*(1 - y)*exp(y) * (2 + sin(2*pi*z))",
    ),
}  # fmt: skip


def field_errors(name: str, degree: int, level: int) -> tuple[float, float]:
    """The errors of E and of the potential, over their norms, with a background alone."""
    walls, text = BOXES[name]
    names = "xyz"[: len(walls)]
    exact = parse(text, names, {})
    fields = [-differentiate(exact, x, 1.0) for x in names]
    domain: dict[str, Any] = {
        x: {"range": [0, 1], "boundary": "zero" if wall else "periodic", "electric": wall}
        for x, wall in zip(names, walls, strict=True)
    }
    problem = {
        "model": "vlasov", "field": "poisson", "initial": 0, "time": {"end": 0},
        "domain": domain | {f"v{x}": {"range": [-1, 1]} for x in names},
        "grid": {"degree": degree, "level": level, "max_level": {f"v{x}": 0 for x in names}},
        "background": sum(differentiate(e, x, 1.0) for e, x in zip(fields, names, strict=True)),
    }  # fmt: skip
    ((solution, _),) = history(patching.read(problem), 1)
    points = dict(zip(names, np.random.default_rng(0).random((len(names), 4000)), strict=True))
    pairs = [(solution.electric_field(x), e) for x, e in zip(names, fields, strict=True)]
    values = np.array(
        [[a.evaluate(**points), b(**points)] for a, b in [*pairs, (solution.potential(), exact)]]
    )
    of_e, of_potential = (
        float(np.linalg.norm(part[:, 0] - part[:, 1]) / np.linalg.norm(part[:, 1]))
        for part in (values[:-1], values[-1:])
    )
    return of_e, of_potential


def orders(name: str, degree: int, levels: range) -> Iterator[Figure]:
    errors = np.array([field_errors(name, degree, level) for level in levels]).T
    for what, each in zip(("E", "potential"), errors, strict=True):
        label = f"{name}, degree {degree}: order of {what}, to {each[-1]:.0e}"
        yield Figure.at_least(label, -np.polyfit(levels, np.log2(each), 1)[0], degree)


def field() -> Iterator[Figure]:
    """the order of the bounded field on sparse grids"""
    for name, degree in product(BOXES, (1, 2, 3)):
        yield from orders(name, degree, range(3, 7))


def resting(scheme: str, law: str, level: int = 7) -> Figure:
    """Electrons in the potential cos(x)/2: periodic, or between mirrors that are held at it."""
    density, walls = "exp(cos(x)/2)", [{"potential": 0.5}, {"field": "sin(2)/2"}]
    box = (2, "reflecting", walls) if law == "walls" else ("2*pi", "periodic", None, f"field={law}")
    problem = slab(
        *box, background=f"{density} + cos(x)/2", time={"end": 5, "scheme": scheme},
        species={"e": {"charge": -1, "initial": f"{density} * {MAXWELLIAN}"}},
        grid={"degree": 3, "level": level, "max_level": {"x": level - 3, "v": level - 2}},
    )  # fmt: skip
    x = np.linspace(0.01, 1.99, 100)
    moves = [abs(f.electric_field().evaluate(x=x) - np.sin(x) / 2) for f, _ in history(problem, 1)]
    return Figure.at_most(f"{law}, {scheme}: largest change of E", np.max(moves), 1e-3)


def boltzmann() -> Iterator[Figure]:
    """an equilibrium on a background that varies"""
    for law, scheme in product(("walls", "poisson", "ampere"), SCHEMES):
        yield resting(scheme, law)


def langmuir(temperature: float, emitted: float) -> float:
    """A unit diode's current with a Maxwellian emitter: Langmuir, Phys. Rev. 21 (1923), 419."""

    def width(height: float, is_returning: bool) -> float:
        def slowness(root: float) -> float:
            work = special.erfcx(root) - 1 + 2 * root / math.sqrt(math.pi)
            return 2 * root / math.sqrt(2 * math.expm1(root**2) - work if is_returning else work)

        return float(integrate.quad(slowness, 0, math.sqrt(height))[0])

    def gap(depth: float) -> float:
        density = emitted * math.exp(-depth) * math.sqrt(math.pi / (2 * temperature))
        widths = width(depth, True) + width(depth + 1 / temperature, False)
        return widths * math.sqrt(temperature / (2 * density)) - 1

    return emitted * math.exp(-optimize.brentq(gap, 1e-3, 10))


def current(temperature: float, *settings: str) -> Figure:
    child = 4 * math.sqrt(2) / 9
    rows = columns_of(shipped("diode", f"constants.T={temperature}", *settings), 0.1)
    label = f"T = {temperature}: current over Child and Langmuir's"
    ours = rows["particle_flux_x_upper"][-10:].mean()
    return Figure.near(label, ours / child, langmuir(temperature, 3 * child) / child, 0.01)


def diode() -> Iterator[Figure]:
    """the diode's current as its emitter cools"""
    yield current(0.04, "domain.v.range=[-1, 3]")
    yield current(0.01)
    yield current(0.0025, "grid.level=9", "time.end=12")


def collector(scheme: str, level: int = 6, finest: int = 3) -> Iterator[Figure]:
    """Five times as many electrons as ions set out, so the wall floats at -log 5."""
    ions = {
        "mass": 25,
        "domain": {"v": {"range": [-1.6, 1.6]}},
        "inflow": "20*exp(-25*v^2/2)/sqrt(2*pi)",
    }
    species = {
        "e": {"charge": -1, "inflow": f"4*{MAXWELLIAN}", "initial": 0},
        "i": ions | {"initial": 0},
    }
    problem = slab(
        1, ["inflow", "zero"], [EARTHED, "floating"], species=species,
        grid={"degree": 2, "level": level, "max_level": {"x": finest}},
        time={"end": 30, "scheme": scheme},
    )  # fmt: skip
    rows = columns_of(problem, 10)
    share = rows["particle_flux_x_upper_e"][-1] / rows["particle_flux_x_upper_i"][-1]
    yield Figure.at_most(f"{scheme}: net current over the ions'", abs(share - 1), 0.01)
    yield Figure.near(f"{scheme}: potential", rows["voltage_x"][-1], -math.log(5), 0.01)


def floating() -> Iterator[Figure]:
    """a floating wall opposite a source of plasma"""
    for scheme in SCHEMES:
        yield from collector(scheme)


def beam() -> Iterator[Figure]:
    """the shipped beam's width, against the envelope equation of Lapostolle and Sacherer"""
    times, widths = [], []
    for solution, row in history(shipped("beam_2d2v"), 0.25):
        square = solution.density().moment(x=2, y=0).evaluate() / row["mass"]
        times, widths = [*times, solution.time], [*widths, math.sqrt(square)]

    def envelope(_: float, y: Any) -> list[float]:
        return [y[1], -y[0] + 0.5 / y[0] + 0.85**2 * 0.6 / y[0] ** 3]

    right = integrate.solve_ivp(envelope, (0, times[-1]), [0.85, 0], t_eval=times, rtol=1e-9).y[0]
    label = f"error of a width from {right.min():.2f} to {right.max():.2f}"
    yield Figure.at_most(label, abs(widths / right - 1).max(), 0.01)


if __name__ == "__main__":
    checks = streaming, mirrors, sheath, protons, field, boltzmann, diode, floating, beam
    sys.exit(report(__doc__, checks))
