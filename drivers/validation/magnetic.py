"""Checks the runs with a magnetic field against linear theory, exact solutions and invariants.

    python -m drivers.validation.magnetic  # all checks, in about 20 minutes
    python -m drivers.validation.magnetic bernstein light
    python -m drivers.validation.magnetic --patches 3  # with 3 patches along each position

The exit status is 1 if a figure misses its bound.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from drivers.validation import patching
from drivers.validation.checks import Figure, columns_of, frequencies, history, report, shipped
from drivers.validation.dispersion import bernstein_frequency, weibel_rate
from sgdg_mpi.config import Problem

# Of weibel.yaml, by a pseudo-spectral solver on full grids: time, magnetic and electric energy.
ENERGIES = [
    (20, 2.237309e-5, 2.818543e-7),
    (40, 1.824410e-4, 1.434606e-5),
    (60, 1.713729e-3, 1.515575e-4),
]


def weibel(*settings: str) -> Iterator[Figure]:
    """the growth rates of both Weibel instabilities"""
    problem = shipped("weibel", "constants.b=1e-5", "time.end=50", *settings)
    rate = frequencies(problem, "Bz", 1, since=15)[0].imag
    yield Figure.near("streaming Weibel, rate", rate, weibel_rate(0.2, 0.005, 0.095), 0.01)
    yield from anisotropic(*settings)


def anisotropic(*settings: str) -> Iterator[Figure]:
    problem = shipped("weibel_anisotropic", "constants.b=1e-6", "time.end=150", *settings)
    rate = frequencies(problem, "Bz", 1, since=100)[0].imag
    yield Figure.near("anisotropic Weibel, rate", rate, weibel_rate(1.25, 0.0002, 0.0024), 0.01)


def oblique(*settings: str) -> Iterator[Figure]:
    """the rate of an oblique Weibel mode in 2D2V"""
    rate = frequencies(shipped("weibel_2d2v", *settings), "Bz", 1, since=10)[0].imag
    yield Figure.near("oblique Weibel, rate", rate, weibel_rate(0.2, 0.005, 0.095), 0.03)


def energies(*settings: str) -> Iterator[Figure]:
    """the field's energies in the streaming Weibel instability"""
    rows = [row for _, row in history(shipped("weibel", "time.end=60", *settings), 20)]
    for (time, magnetic, electric), row in zip(ENERGIES, rows[1:], strict=False):
        yield Figure.near(f"magnetic energy at t = {time}", row["magnetic_energy"], magnetic, 0.005)
        yield Figure.near(f"electric energy at t = {time}", row["field_energy"], electric, 0.005)


def bernstein(*settings: str) -> Iterator[Figure]:
    """the first three Bernstein frequencies, under split and rk4"""
    for scheme in ("split", "rk4"):
        problem = shipped("bernstein", f"time.scheme={scheme}", *settings)
        found = np.array(frequencies(problem, "Ex", 0.5)[:12]).real
        for band in (1, 2, 3):
            theory = bernstein_frequency(0.5, 0.5, band)
            nearest = found[abs(found - theory).argmin()]
            yield Figure.near(f"Bernstein wave {band}, {scheme}", nearest, theory, 0.002)


def light(*settings: str) -> Iterator[Figure]:
    """the frequency of light in a plasma, at three wave numbers"""
    for k in (0.05, 0.1, 0.3):
        problem = shipped("light_wave", f"constants.k={k}", "time.end=10", *settings)
        omega = frequencies(problem, "Ey", 0.25)[0].real
        yield Figure.near(f"light at c k = {10 * k:g}", omega, math.hypot(1, 10 * k), 0.001)


def split_steps() -> Iterator[Figure]:
    """the rates, the energies and the light under split, and its invariants through a saturation"""
    scheme = "time.scheme=split"
    for check in weibel, oblique, energies, light:
        yield from check(scheme)
    runs = {
        "1D2V": columns_of(hot_weibel(4, "split"), every=5),
        "2D2V": columns_of(shipped("weibel_2d2v", scheme), every=5),
    }
    for name, rows in runs.items():
        energy = rows["total_energy"]
        field = np.sqrt(2 * (rows["field_energy"] + rows["magnetic_energy"])).max()
        yield Figure.at_most(
            f"{name}: drift of total energy", abs(energy / energy[0] - 1).max(), 1e-3
        )
        yield Figure.at_most(
            f"{name}: gauss_error over the field", rows["gauss_error"].max() / field, 1e-3
        )


def gyration(*settings: str) -> Iterator[Figure]:
    """a driven gyration, under each scheme"""
    keys = {
        "model": "vlasov",
        "field": "none",
        "domain": {"x": {"range": [0, 1]}, "vx": {"range": [-9, 9]}, "vy": {"range": [-9, 9]}},
        "grid": {"degree": 3, "level": 5, "kind": "full", "max_level": {"x": 0}},
        "initial": "exp(-(vx^2 + vy^2)/2) / (2*pi)",
        "external_field": {"x": "cos(t/2)"},
        "external_magnetic_field": {"z": 1},
        "time": {"end": 12},
    }
    for scheme in ("rk3", "rk4", "split"):
        problem = patching.read(keys, [f"time.scheme={scheme}", *settings])
        error = max(
            abs(row["momentum_x"] - (math.sin(f.time) - math.sin(f.time / 2) / 2) / 0.75)
            for f, row in history(problem, 1)
        )
        yield Figure.at_most(f"driven gyration, {scheme}: error in the mean vx", error, 1e-4)


def reversed_run(degree: int, level: int) -> list[float]:
    """The L2 errors in f, E and B of a strong wave that is sent back at t = 0.25."""
    keys = {
        "model": "vlasov",
        "field": "maxwell",
        "light_speed": 3,
        "domain": {"x": {"range": [0, "4*pi"]}} | {v: {"range": [-6.5, 6.5]} for v in ("vx", "vy")},
        "grid": {"degree": degree, "level": level},
        "initial": "(1 + 0.3*cos(x/2) + 0.1*vy*sin(x/2)) * exp(-(vx^2 + vy^2)/2) / (2*pi)",
        "initial_field": {"Ey": "0.3*cos(x/2)", "Bz": "0.2*sin(x/2)"},
        "time": {"end": 0.5, "reverse_at": 0.25, "scheme": "rk4"},
    }
    *_, (f, _) = history(patching.read(keys), 0.25)
    x, v = 4 * np.pi * (np.arange(509) + 0.5) / 509, np.linspace(-5.9, 5.9, 97)
    at, vx, vy = np.ix_(x[::4], v, v)
    exact = (1 + 0.3 * np.cos(at / 2) - 0.1 * vy * np.sin(at / 2)) * np.exp(-(vx**2 + vy**2) / 2)
    gaps = [
        f.evaluate(x=at, vx=vx, vy=vy) - exact / (2 * np.pi),
        np.hypot(
            f.electric_field("x").evaluate(x=x) - 0.6 * math.erf(6.5 / 2**0.5) ** 2 * np.sin(x / 2),
            f.electric_field("y").evaluate(x=x) - 0.3 * np.cos(x / 2),
        ),
        f.magnetic_field().evaluate(x=x) + 0.2 * np.sin(x / 2),
    ]
    return [float(np.sqrt(np.mean(gap**2))) for gap in gaps]


def reversibility() -> Iterator[Figure]:
    """the order of a run that is reversed, on sparse grids of degree 1 to 3"""
    for degree, levels in {1: range(7, 11), 2: range(7, 11), 3: range(6, 10)}.items():
        errors = np.array([reversed_run(degree, level) for level in levels])
        for name, column in zip("fEB", errors.T, strict=True):
            order = -np.polyfit(levels, np.log2(column), 1)[0]
            label = f"degree {degree}, {name}: order from {column[0]:.1e} to {column[-1]:.1e}"
            yield Figure.at_least(label, order, degree)


def hot_weibel(level: int, scheme: str = "rk4") -> Problem:
    """The anisotropic instability from a large seed. It saturates at t = 157."""
    box = [f"domain.{v}.range=[-0.4, 0.4]" for v in ("vx", "vy")]
    caps = f"{{x: {level}, vx: {level + 1}, vy: {level}}}"
    grid = f"grid={{degree: 3, level: {3 * level - 1}, max_level: {caps}}}"
    keys = "constants.b=3e-3", f"time={{end: 175, scheme: {scheme}}}"
    return shipped("weibel_anisotropic", *box, grid, *keys)


def saturation() -> Iterator[Figure]:
    """the invariants and Gauss's law, through a saturation in 1D2V"""
    found = {level: columns_of(hot_weibel(level)) for level in (2, 3, 4)}
    yield from _falling("1D2V", found, ["gauss_error"])
    yield from _invariants(found[4])


def filaments() -> Iterator[Figure]:
    """the same through the saturation of the streaming instability, on a finer grid"""
    grid, time = "{degree: 3, level: 11, max_level: {x: 5, vx: 6, vy: 6}}", "{end: 90, scheme: rk4}"
    found = {9: columns_of(shipped("weibel", f"time={time}"))}
    found[11] = columns_of(shipped("weibel", f"time={time}", f"grid={grid}"))
    yield from _falling("streaming", found, ["gauss_error"])
    yield from _invariants(found[11])


def _invariants(rows: Mapping[str, Any]) -> Iterator[Figure]:
    mass, energy = rows["mass"] + rows["boundary_loss"], rows["total_energy"]
    yield Figure.at_most("drift of mass plus boundary_loss", abs(mass / mass[0] - 1).max(), 1e-12)
    yield Figure.at_most("drift of total energy", abs(energy / energy[0] - 1).max(), 1e-4)
    yield Figure.at_most("largest change of enstrophy", np.diff(rows["enstrophy"]).max(), 0)


def _falling(name: str, found: Mapping[int, Any], columns: Sequence[str]) -> Iterator[Figure]:
    """That the largest value of each column falls from one level's run to the next."""
    for column, (coarse, fine) in product(columns, pairwise(found)):
        label = f"{name}, {column} at level {fine} against {coarse}"
        yield Figure.at_most(label, found[fine][column].max(), found[coarse][column].max())
    energy = found[max(found)]["magnetic_energy"]
    yield Figure.at_most(f"{name}, time of the peak in B", energy.argmax(), len(energy) - 2)


def divergences() -> Iterator[Figure]:
    """the error in div B against the level, through a saturation in 2D3V"""
    box = {x: {"range": [0, "4*pi"]} for x in "xy"}
    box |= {v: {"range": [-reach, reach]} for v, reach in (("vx", 1.2), ("vy", 1.2), ("vz", 2))}
    keys = {
        "model": "vlasov",
        "field": "maxwell",
        "domain": box,
        "initial": "exp(-(vx^2 + vy^2)/0.08 - vz^2/0.32) / sqrt(pi^3 * 0.08^2 * 0.32)",
        "initial_field": {"Bx": "0.05*sin((x + y)/2)", "By": "-0.05*sin((x + y)/2)"},
        "time": {"end": 36},
    }
    runs = {}
    for level in (5, 6, 7):
        caps = {axis: level - (3 if "v" in axis else 4) for axis in box}
        grid = {"degree": 2, "level": level, "max_level": caps}
        runs[level] = columns_of(patching.read(keys | {"grid": grid}))
    yield from _falling("2D3V", runs, ["div_b_error"])


CHECKS: Sequence[Callable[[], Iterator[Figure]]] = (
    *(weibel, oblique, energies, bernstein, light, split_steps, gyration),
    *(reversibility, saturation, filaments, divergences),
)

if __name__ == "__main__":
    sys.exit(report(__doc__, CHECKS))
