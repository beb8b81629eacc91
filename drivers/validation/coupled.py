"""Checks collisions between species, and the formulas that use the solution.

    python -m drivers.validation.coupled  # all checks, in about 15 minutes
    python -m drivers.validation.coupled pairs cost

The independent solver is `drivers.validation.trials.reacting`. The exit status is 1 if a figure
misses its bound.
"""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Iterator
from random import Random
from time import perf_counter
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import sgdg_mpi
from drivers.validation.checks import Figure, columns_of, history, report, shipped
from drivers.validation.trials import coupled
from drivers.validation.trials.reacting import ReactingReference
from sgdg_mpi.config import Problem, read_problem
from sgdg_mpi.output.solution import Solution
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.solver import Solver

Input = dict[str, Any]
SCHEMES = "rk3", "rk4", "split"
# The drifts of a and b, and then their temperatures, at t = 1.
TWO_SPECIES = {
    "bgk": (0.648244, 0.175878, 1.489640, 2.056546),
    "dougherty": (0.648244, 0.175878, 1.612906, 1.810015),
}


def final(problem: Input) -> Solution:
    checked = read_problem(problem)
    *_, (solution, _) = history(checked, checked.time.end)
    return solution


def two_species(kind: str, scheme: str) -> Input:
    """A uniform plasma, in which the species a has the collision rate 1."""
    partner = {"b": {"kind": kind, "rate": 1}}
    return {
        "model": "vlasov",
        "field": "none",
        "domain": {"x": {"range": [0, 100]}, "v": {"range": [-10, 10]}},
        "species": {
            "a": {"initial": "maxwellian(1, 1, 1)", "collides_with": partner},
            "b": {"mass": 4, "initial": "maxwellian(0.5, 2)", "domain": {"v": {"range": [-5, 5]}}},
        },
        "grid": {"degree": 3, "level": 4, "max_level": {"x": 0}},
        "time": {"end": 1, "scheme": scheme},
    }


def drifts_and_temperatures(solution: Solution) -> np.ndarray:
    each = solution.species.values()
    drifts = [s.moment(v=1).evaluate(x=1.0) / s.density().evaluate(x=1.0) for s in each]
    return np.array([*drifts, *(s.temperature().evaluate(x=1.0) for s in each)], dtype=float)


def standing_still(kind: str, scheme: str, rate: float) -> Input:
    """Electrons and protons in a box so long that nothing streams, for ten collision times."""
    wave = "cos(2*pi*x/L)"
    beams = f"maxwellian(0.5 + 0.2*{wave}, 0.5, 1) + maxwellian(0.5, 0.7 + 0.2*{wave}, -0.95)"
    return {
        "model": "vlasov",
        "field": "none",
        "constants": {"L": 1e20, "M": 1836},
        "domain": {"x": {"range": [0, "L"]}, "v": {"range": [-8, 8]}},
        "species": {
            "e": {"initial": beams, "collides_with": {"p": {"kind": kind, "rate": rate}}},
            "p": {
                "mass": "M",
                "domain": {"v": {"range": ["-16/sqrt(M)", "16/sqrt(M)"]}},
                "initial": f"maxwellian(1 - 0.3*{wave}, 0.8)",
            },
        },
        "grid": {"degree": 3, "level": 5, "kind": "full", "max_level": {"x": 2}},
        "time": {"end": 1, "scheme": scheme},
    }


def local_totals(solution: Solution) -> np.ndarray:
    """Each density, and the total momentum and energy, at some positions."""
    x = np.linspace(0.03, 0.97, 9) * 1e20
    e, p = ([s.moment(v=n).evaluate(x=x) for n in range(3)] for s in solution.species.values())
    return np.array([e[0], p[0], e[1] + 1836 * p[1], e[2] + 1836 * p[2]])


def pairs() -> Iterator[Figure]:
    """two species that collide: their moments, what they conserve, and their entropy"""
    for kind, right in TWO_SPECIES.items():
        for scheme in SCHEMES:
            error = abs(drifts_and_temperatures(final(two_species(kind, scheme))) / right - 1).max()
            yield Figure.at_most(f"{kind}, {scheme}: the drifts and temperatures", error, 1e-3)
            changes, falls = [], []
            for rate in 0.1, 10, 1e6:
                steps = history(read_problem(standing_still(kind, scheme, rate)), 0.125)
                totals, entropy = zip(
                    *((local_totals(s), row["entropy"]) for s, row in steps), strict=True
                )
                changes.append(np.ptp(totals, axis=0).max())
                falls.append(-np.diff(entropy).min() / abs(entropy[0]))
            yield Figure.at_most("  mass ratio 1836: change of a local total", max(changes), 1e-12)
            yield Figure.at_most("  largest relative fall of the entropy", max(falls), 1e-6)

    def slope(_: float, temperatures: np.ndarray) -> list[float]:
        """Each species gains heat at 2 nu M (T' - T) / (1 + M) / M, for equal densities."""
        rate = 2 * temperatures[0] ** -1.5 / (1 + 1836.15) * (temperatures[0] - temperatures[1])
        return [-rate, rate]

    rows = columns_of(shipped("equilibration"), 1000)
    right = solve_ivp(slope, (0, 1000), [2, 0.5], rtol=1e-10, atol=1e-12).y[:, -1]
    yield Figure.near(
        "equilibration: the electrons at t = 1000", rows["T_electrons"][1], right[0], 1e-3
    )
    yield Figure.near("  the protons", rows["T_protons"][1], right[1], 1e-3)


def conducting(kind: str, scheme: str, rate: float) -> Input:
    """Two opposite charges in a uniform E of 0.1. Their drifts come to differ by 0.2 / rate."""
    problem = two_species(kind, scheme) | {"external_field": {"x": 0.1}}
    partner = {"b": {"kind": kind, "rate": rate}}
    problem["species"] = {
        "a": {"charge": 1, "initial": "maxwellian(1, 1)", "collides_with": partner},
        "b": problem["species"]["b"] | {"charge": -1, "initial": "maxwellian(1, 1)"},
    }
    return problem


def conductivity() -> Iterator[Figure]:
    """the current that a field drives against the friction, in steps far longer than tau"""
    for kind in TWO_SPECIES:
        for scheme, rate in ("rk3", 1e5), ("rk4", 1e5), ("split", 100):
            first, second, *_ = drifts_and_temperatures(final(conducting(kind, scheme, rate)))
            # The force q n E balances the friction (m n rate / 2) (u_a - u_b).
            yield Figure.near(f"{kind}, {scheme}, rate {rate:g}", first - second, 0.2 / rate, 2e-3)


def _two_beams(**electrons: Any) -> Input:
    beams = "(1 + 0.3*cos(x/2))*(exp(-(v - 1)^2) + exp(-(v + 1.5)^2/1.5))/4"
    ions = {"charge": 1, "mass": 3, "initial": "(1 + 0.2*sin(x/2))*exp(-v^2)/1.8"}
    return {
        "model": "vlasov",
        "field": "poisson",
        "domain": {"x": {"range": [0, 4 * math.pi]}, "v": {"range": [-8, 8]}},
        "species": {"e": {"charge": -1, "initial": beams, **electrons}, "i": ions},
        "grid": {"degree": 3, "level": 5, "kind": "full", "max_level": {"x": 3}},
    }


COULOMB = "density/temperature^1.5"
NONLINEAR = {
    "bgk": _two_beams(collisions={"kind": "bgk", "rate": f"2*{COULOMB}"}),
    "dougherty": _two_beams(collisions={"kind": "dougherty", "rate": COULOMB}),
    "relaxation": _two_beams(collisions={"tau": "temperature/density_i", "kind": "relaxation"}),
    "bgk pair": _two_beams(
        collisions={"kind": "bgk", "rate": COULOMB},
        collides_with={"i": {"kind": "bgk", "rate": "2*density_i/temperature^1.5"}},
    ),
    "dougherty pair": _two_beams(
        collides_with={"i": {"kind": "dougherty", "rate": "density_i/temperature^1.5"}}
    ),
    "source and reaction": _two_beams(
        source="0.3*maxwellian(density*density_i, temperature_i, drift_x)"
        " + 0.1*sin(t)*v^2*maxwellian(density, temperature/3) + 0.1*density*exp(-v^2)",
        reaction="0.1 - 0.3*density_i*(1 + 0.1*v^2)",
    ),
    "diffusion": _two_beams()
    | {"diffusion": {"v": "0.05*density*temperature*(1 + 0.01*v^2)", "x": "0.2*density^2"}},
}


def distance(solution: Solution, reference: ReactingReference) -> float:
    """The largest relative L2 distance of a species' f from the reference's, within its box."""
    errors = []
    for name, species in reference.named.items():
        ours = solution.species[name]
        names = [*reference.positions, *reference.velocity_names]
        ranges = ours.cut().axes
        points = dict(zip(names, [*reference.x, *species.v], strict=True))
        inside = [
            np.flatnonzero((a > ranges[n][0]) & (a < ranges[n][1])) for n, a in points.items()
        ]
        chosen = np.ix_(*(a.ravel()[i] for a, i in zip(points.values(), inside, strict=True)))
        f = ours.evaluate(**dict(zip(names, chosen, strict=True)))
        errors.append(np.linalg.norm(f - species.f[np.ix_(*inside)]) / np.linalg.norm(f))
    return float(max(errors))


def independent() -> Iterator[Figure]:
    """two beams with a strong wave, against the independent solver at t = 2"""
    for name, problem in NONLINEAR.items():
        reference = ReactingReference(problem, (32, 112))
        reference.advance(2, steps=200)
        for scheme in SCHEMES:
            *_, (solution, row) = history(
                read_problem(problem | {"time": {"end": 2, "scheme": scheme}}), 2
            )
            yield Figure.at_most(f"{name}, {scheme}: f", distance(solution, reference), 2e-3)
            yield Figure.near(
                "  field_energy", row["field_energy"], reference.amplitude() ** 2, 2e-3
            )


def order_in_time(problem: Input, **time: Any) -> float:
    """The order that three fixed steps show, on a grid so coarse that all three are stable."""
    grid = {"degree": 2, "level": 4, "kind": "full", "max_level": {"x": 3}}
    x, v = np.ix_(np.linspace(0.1, 12, 9), np.linspace(-4, 4, 21))
    states = [
        final(problem | {"grid": grid, "time": {"end": 0.2, "step": step, **time}})
        .species["e"]
        .evaluate(x=x, v=v)
        for step in (0.02, 0.01, 0.005)
    ]
    return math.log2(np.linalg.norm(states[0] - states[1]) / np.linalg.norm(states[1] - states[2]))


def orders() -> Iterator[Figure]:
    """the order in time of those cases, which must be that of a scheme with given rates"""
    for name, problem in NONLINEAR.items():
        yield Figure.at_least(
            f"{name}, rk3", order_in_time(problem, scheme="rk3"), 1.9 if "pair" in name else 2.7
        )
    explicit = NONLINEAR["source and reaction"]
    yield Figure.at_least("source and reaction, rk4", order_in_time(explicit, scheme="rk4"), 3.7)


def _random_mix(random: Random) -> tuple[Input, tuple[int, int]]:
    """Three of the terms in any dimension, on any grid. Returns the reference's points too."""
    positions, velocities = random.choice([("x", "x"), ("x", "x"), ("x", "xy"), ("xy", "xy")])
    phase = " + ".join(f"{x}/2" for x in positions)
    squares = " + ".join(f"v{v}^2" for v in velocities)
    norm = (2 * math.pi) ** (len(velocities) / 2)
    problem: Input = {
        "model": "vlasov",
        "field": "poisson",
        "domain": {x: {"range": [0, 4 * math.pi]} for x in positions}
        | {f"v{v}": {"range": [-6, 6]} for v in velocities},
        "species": {
            "e": {
                "charge": -1,
                "initial": f"(1 + 0.2*cos({phase}))*(1 + 0.1*vx)*exp(-({squares})/2)/{norm}",
            },
            "i": {
                "charge": 1,
                "mass": 4,
                "domain": {f"v{v}": {"range": [-3, 3]} for v in velocities},
                "initial": f"(1 + 0.1*sin(x/2))*exp(-2*({squares}))*{2 ** len(velocities) / norm}",
            },
        },
    }
    for term in sorted(random.sample(coupled.TERMS, 3), key=coupled.TERMS.index):
        coupled.add_term(random, problem, term)
    grid: Input = {
        "degree": 3,
        "level": 7 - len(positions),
        "patches": {"x": random.choice([1, 1, 3])},
    }
    grid["max_level"] = dict.fromkeys(positions, 2) | {
        f"v{v}": 5 - len(positions) for v in velocities
    }
    grid |= random.choice(
        [{}, {"adapt": {"tolerance": 3e-4}}, {"kind": "full"}][: 4 - len(positions)]
    )
    time = {"end": 0.6, "scheme": random.choice(SCHEMES)}
    return problem | {"grid": grid, "time": time}, (12, 40)


def mixes() -> Iterator[Figure]:
    """random mixes of the terms, dimensions, grids and schemes, against the independent solver"""
    for seed in range(12):
        problem, points = _random_mix(Random(seed))
        reference = ReactingReference(problem, points)
        reference.advance(0.6, steps=12)
        grid = "adaptive" if "adapt" in problem["grid"] else problem["grid"].get("kind", "sparse")
        name = f"{seed}: {' '.join(problem['domain'])}, {grid}, {problem['time']['scheme']}"
        yield Figure.at_most(
            name, distance(final(problem), reference), 5e-3 if "y" in problem["domain"] else 1e-3
        )


def ionising(scheme: str) -> Input:
    """A uniform gas, which a few electrons ionise at the rate 2 n_e n_gas."""
    return {
        "model": "vlasov",
        "field": "poisson",
        "domain": {"x": {"range": [0, 100]}, "v": {"range": [-8, 8]}},
        "profiles": {"births": "2*density_e*density_gas"},
        "species": {
            "e": {
                "charge": -1,
                "initial": "maxwellian(0.01, 1)",
                "source": "maxwellian(births, temperature)",
            },
            "i": {"mass": 2, "initial": "maxwellian(0.01, 2)", "source": "births*maxwellian(1, 2)"},
            "gas": {
                "charge": 0,
                "mass": 2,
                "initial": "maxwellian(1, 2)",
                "reaction": "-2*density_e",
            },
        },
        "grid": {"degree": 2, "level": 4, "max_level": {"x": 0}},
        "time": {"end": 5, "scheme": scheme},
    }


def logistic(times: np.ndarray) -> np.ndarray:
    return 1.01 / (1 + 100 * np.exp(-2.02 * times))


def ionisation() -> Iterator[Figure]:
    """the logistic law of a uniform gas, and the charge and the particles of a front"""
    for scheme in SCHEMES:
        rows = columns_of(read_problem(ionising(scheme)))
        error = abs(rows["mass_e"] / 100 / logistic(np.arange(6)) - 1).max()
        yield Figure.at_most(f"{scheme}: largest relative error of n_e", error, 1e-4)
        yield Figure.at_most("  n_i - n_e", abs(rows["mass_i"] - rows["mass_e"]).max() / 100, 1e-10)
    rows = columns_of(shipped("ionisation_front"), 4)
    for name, total in {
        "the charge": rows["mass_ions"] - rows["mass_electrons"],
        "the ions and the gas": rows["mass_ions"] + rows["mass_gas"],
    }.items():
        yield Figure.at_most(f"front: relative change of {name}", np.ptp(total) / 40, 1e-6)


def recycling() -> Iterator[Figure]:
    """the mass and the steady state of a sheath that recycles its losses"""
    for scheme in "rk3", "split":
        rows = columns_of(shipped("recycling", f"time.scheme={scheme}"))
        ions, electrons = (rows[f"particle_flux_x_upper_{s}"] for s in ("ions", "electrons"))
        mass = rows["mass_ions"]
        yield Figure.at_most(
            f"{scheme}: relative change of the ions' mass", np.ptp(mass) / mass[0], 1e-6
        )
        yield Figure.at_most(
            "  change of their flux from t = 80 on", np.ptp(ions[80:]) / ions[-1], 2e-3
        )
        yield Figure.near("  the electrons' flux", electrons[-1], ions[-1], 2e-3)


def emission() -> Iterator[Figure]:
    """the drop in front of a floating wall that emits electrons, against Hobbs and Wesson"""
    for scheme, emitted in ("rk3", 0), ("rk3", 0.2), ("rk3", 0.4), ("rk3", 0.6), ("split", 0.6):
        rows = columns_of(
            shipped("secondary_emission", f"constants.yield={emitted}", f"time.scheme={scheme}")
        )
        right = math.log((1 - emitted) * math.sqrt(1836.15 / (2 * math.pi)))
        yield Figure.near(
            f"{scheme}, yield {emitted}", -rows["voltage_x"][-20:].mean(), right, 0.05
        )


def _least_seconds(problems: list[Problem], steps: int) -> list[float]:
    """Return each problem's shortest step. The problems take their steps by turns."""
    solvers = [Solver(problem, Communicator()) for problem in problems]
    least = [math.inf] * len(solvers)
    for _ in range(steps):
        for index, solver in enumerate(solvers):
            start = perf_counter()
            solver.advance(0, 1)
            least[index] = min(least[index], perf_counter() - start)
    return least


def cost() -> Iterator[Figure]:
    """a rate from the solution against a given one, and dougherty against no collisions"""
    sod = "sod", "grid.level=7", "time.end=1"
    planar = "landau_2d2v", "grid={degree: 3, level: 6, max_level: {vx: 3, vy: 3}}", "time.end=1"
    for case, steps in (sod, 60), (planar, 4):
        plain = Solver(shipped(*case, "collisions=null", "time.scheme=rk3"), Communicator())
        plain.advance(0, 1)
        dt = plain.time
        smooth = ["initial=maxwellian(1 + 0.3*cos(pi*x), 1)"] if case is sod else []
        for scheme in "rk3", "split":
            for kind, size in ("bgk", 1), ("bgk", 1e4), ("dougherty", 1):
                rates = "1", "(1 + 0.3*cos(pi*x/2))", COULOMB
                settings = *case, *smooth, f"time.scheme={scheme}", f"time.max_step={dt}"
                sections = (f"collisions={{kind: {kind}, rate: '{size}*{rate}'}}" for rate in rates)
                constant, given, own = _least_seconds(
                    [shipped(*settings, s) for s in sections], steps
                )
                name = (
                    f"{case[0]}, {scheme}, {kind} at {size:g} ({own / constant:.2f} of a constant)"
                )
                yield Figure.at_most(name, own / given, 1.65)  # 1.5, and 10% for noise
        taus = 2500, 30, 4, 2, 1, 0.02
        sections = [
            "null",
            "{kind: bgk, tau: 1}",
            *(f"{{kind: dougherty, tau: {n * dt}}}" for n in taus),
        ]
        problems = [shipped(*case, "time.scheme=rk3", f"collisions={each}") for each in sections]
        none, *others = _least_seconds(problems, 60 if case is sod else 16)
        for name, seconds in zip(
            ["bgk", *(f"dougherty, tau of {n} steps" for n in taus)], others, strict=True
        ):
            yield Figure.at_most(f"{case[0]}: {name}", seconds / none, 48)  # 130 / 3, and 10%


if __name__ == "__main__":
    warnings.simplefilter("ignore", sgdg_mpi.TrustWarning)
    checks = pairs, conductivity, independent, orders, mixes, ionisation, recycling, emission, cost
    sys.exit(report(__doc__, checks))
