"""Checks Boltzmann electrons, gravity and guiding-centre flow: their values, and their cost.

    python -m drivers.validation.closures  # all checks, in about 3 minutes
    python -m drivers.validation.closures waves cost

The rates are roots of dispersion relations. The nonlinear values are from pseudo-spectral solvers
whose two resolutions agree to all the digits given. The exit status is 1 if a figure misses its
bound.
"""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import sgdg_mpi
from drivers.validation.checks import Figure, columns_of, frequencies, history, report, shipped
from sgdg_mpi.config import Problem

ELECTRONS = "boltzmann_electrons={density: 1, temperature: 1}"
ACOUSTIC, JEANS = 0.548034 - 0.016219j, 0.687202j


def oblique(name: str, reach: float, temperature: float, *settings: str) -> Problem:
    """A shipped problem in 2D2V, with one small wave along (0.3, 0.4)."""
    velocity = f"{{range: [{-reach}, {reach}]}}"
    positions = "x: {range: [0, 2*pi/0.3]}, y: {range: [0, 2*pi/0.4]}"
    return shipped(
        name,
        f"domain={{{positions}, vx: {velocity}, vy: {velocity}}}",
        f"initial=maxwellian(1 + A*cos(0.3*x + 0.4*y), {temperature})",
        "grid={degree: 3, level: 7, max_level: {x: 2, y: 2, vx: 4, vy: 4}}",
        *settings,
    )


def waves() -> Iterator[Figure]:
    """the ion-acoustic wave and the Jeans and Kelvin-Helmholtz instabilities, at k = 0.5"""
    small = "constants.A=1e-8", "time.end=16"
    cases = {
        "ion-acoustic": (shipped("boltzmann_wave"), ACOUSTIC, 15),
        "with linear electrons": (
            shipped("boltzmann_wave", "boltzmann_electrons.linear=true"),
            ACOUSTIC,
            15,
        ),
        "ion-acoustic in 2D2V": (oblique("boltzmann_wave", 2.2, 0.1), ACOUSTIC, 15),
        "Jeans": (shipped("jeans", *small), JEANS, 8),
        "Jeans in 2D2V": (oblique("jeans", 7, 1, *small), JEANS, 8),
    }
    for name, (problem, right, since) in cases.items():
        omega = frequencies(problem, "Ex", every=1, since=since)[0]
        yield Figure.near(f"{name}: rate", omega.imag, right.imag, 0.01)
        if right.real:
            yield Figure.near(f"{name}: frequency", abs(omega.real), right.real, 0.002)
    shear = shipped("kelvin_helmholtz", "constants.A=1e-7", "time.end=30", "grid.level=4")
    *_, before, last = (solution.cut().moment(y=0) for solution, _ in history(shear, 5))
    growth = float(last.evaluate(x=0.1) / before.evaluate(x=0.1))
    yield Figure.near("Kelvin-Helmholtz: rate", math.log(growth) / 5, 0.261249, 0.01)


def _conservation(rows: dict[str, Any]) -> Iterator[Figure]:
    kept = rows["mass"] + rows.get("boundary_loss", 0)
    yield Figure.at_most("  change of the mass", np.ptp(kept), 1e-12)
    energy = rows["total_energy"]
    yield Figure.at_most("  relative change of the energy", np.ptp(energy) / abs(energy[0]), 1e-4)


def nonlinear() -> Iterator[Figure]:
    """strong waves under each scheme, with their mass and energy"""
    grid = "grid={degree: 3, level: 5, kind: full, max_level: {x: 4}}"
    acoustic = "boltzmann_wave", "constants.A=0.3", "domain.v.range=[-3, 3]", "time.end=5"
    jeans = "jeans", "constants.A=0.1", "domain.v.range=[-8, 8]", "time.end=2"
    for case, right in (acoustic, (0.01287998, 0.7933178)), (jeans, (-0.8788877, 7.036409)):
        for scheme in "split", "rk3", "rk4":
            rows = columns_of(shipped(*case, grid, f"time.scheme={scheme}"))
            for column, value in zip(("field_energy", "kinetic_energy"), right, strict=True):
                yield Figure.near(f"{case[0]}, {scheme}: {column}", rows[column][-1], value, 1e-3)
            yield from _conservation(rows)
    shear = shipped("kelvin_helmholtz", "time.end=12", "grid.level=5")
    rows = columns_of(shear)
    yield Figure.near(
        "Kelvin-Helmholtz: the integral of u cos(x/2)", rows["wave"][-1], 6.815115, 1e-3
    )
    yield Figure.near("  field_energy", rows["field_energy"][-1], 19.75697, 1e-3)
    yield Figure.at_most("  largest rise of the enstrophy", np.diff(rows["enstrophy"]).max(), 0)
    yield from _conservation(rows)


def edge() -> Iterator[Figure]:
    """the potential and the field at a plasma's sharp edge, on an adaptive grid"""
    sharp = "initial=maxwellian(x < 0, T)", "domain.x.range=[-64, 64]", "time.end=0"
    ((solution, _),) = history(shipped("expansion", *sharp), 1)
    yield Figure.near("potential at the edge", float(solution.potential().evaluate(x=0)), -1, 0.01)
    field = float(solution.electric_field().evaluate(x=0))
    yield Figure.near("field at the edge", field, math.sqrt(2 / math.e), 0.01)


def orders() -> Iterator[Figure]:
    """a steady vortex that a uniform flow carries along, on sparse grids of levels 5 and 7"""
    exact = "sin(x - t)*sin(y) + cos(x - t + y)/2"
    settings = "constants.k=1", "velocity.x=1 + E_y", f"initial={exact}", f"exact={exact}"
    for degree in 1, 2, 3:
        grids = (f"grid={{degree: {degree}, level: {level}}}" for level in (5, 7))
        coarse, fine = (
            _summary(shipped("kelvin_helmholtz", *settings, "time.end=1", grid))["l2_error"]
            for grid in grids
        )
        yield Figure.at_least(f"order at degree {degree}", math.log(coarse / fine, 4), degree)


def _summary(problem: Problem) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        return sgdg_mpi.run(problem.resolved, output=folder).summary


def _seconds(problems: Sequence[Problem], rounds: int = 3) -> list[float]:
    """Return the least time of each problem's steps, over some rounds."""
    times = [[_summary(each)["seconds"]["stepping"] for each in problems] for _ in range(rounds)]
    return list(np.min(times, axis=0))


def cost() -> Iterator[Figure]:
    """what Boltzmann electrons add to a 2D2V step, and what they save against kinetic ones"""
    steps = "field=poisson", "time={end: 2, scheme: split, step: 0.5, order: 4}", "output={}"
    for amplitude in 0.01, 0.3:
        case = "landau_2d2v_oblique", *steps, f"constants.A={amplitude}"
        plain, shielded = _seconds([shipped(*case), shipped(*case, ELECTRONS)])
        yield Figure.at_most(f"a 2D2V step at the amplitude {amplitude}", shielded / plain, 1.5)
    # At level 8, the recurrence of the electrons' filaments puts the energy 26% off.
    kinetic = shipped(
        "ion_acoustic",
        *("constants.M=1836", "field=poisson", "time.end=30*sqrt(M)"),
        "grid={degree: 3, level: 9, adapt: {tolerance: 1e-3}}",
        "output={diagnostics_every: sqrt(M)}",
    )
    slow, quick = _seconds([kinetic, shipped("boltzmann_wave", "time.end=30")], rounds=2)
    yield Figure.at_least(f"kinetic electrons, {slow:.2f} s over {quick:.2f} s", slow / quick, 20)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sgdg_mpi.TrustWarning)
    sys.exit(report(__doc__, (waves, nonlinear, edge, orders, cost)))
