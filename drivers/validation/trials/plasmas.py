"""Random plasmas of five families, and random grids for them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Any

from drivers.validation.trials.reference import Reference

ROWS = 20  # of diagnostics in a run


@dataclass(frozen=True)
class Plasma:
    """An input without its grid and its scheme, and the first settings of the reference."""

    family: str
    problem: dict[str, Any]
    points: tuple[int, int]  # along each position, and along each velocity
    step: float
    solver: type[Reference] = Reference


def uniform(random: Random, lower: float, upper: float) -> float:
    return float(f"{random.uniform(lower, upper):.3g}")


def log_uniform(random: Random, lower: float, upper: float) -> float:
    return float(f"{lower * (upper / lower) ** random.random():.2g}")


def gaussian(v: str, width: float, drift: float = 0.0) -> str:
    return f"exp(-(({v} - {drift})/{width})^2/2)/({width}*sqrt(2*pi))"


def symmetric(reach: float) -> dict[str, Any]:
    return {"range": [-round(reach, 3), round(reach, 3)]}


def cut_off(random: Random) -> float:
    """In standard deviations. One in seven is rash."""
    return random.choice([3.5, 5, 6, 6, 6, 7, 8])


def distribution(random: Random) -> tuple[str, float, float]:
    """A Maxwellian, two beams or a bump on a tail: its formula, its reach and a wave number."""
    shape = random.choice(["maxwellian", "maxwellian", "beams", "bump"])
    if shape == "maxwellian":
        return gaussian("v", 1), cut_off(random), uniform(random, 0.25, 0.6)
    if shape == "beams":
        width = uniform(random, 0.2, 1)
        drift = uniform(random, 1.5, 2.5)
        beams = f"({gaussian('v', width, drift)} + {gaussian('v', width, -drift)})/2"
        return beams, 2 * drift + cut_off(random) * width, uniform(random, 0.4, 0.8) / drift
    share = uniform(random, 0.03, 0.15)
    bump = gaussian("v", uniform(random, 0.25, 0.6), uniform(random, 3.5, 4.5))
    return f"({1 - share:.3g}*{gaussian('v', 1)} + {share}*{bump})", 9, uniform(random, 0.25, 0.35)


def disturbed(random: Random, k: float) -> tuple[float, str, dict[str, Any]]:
    """The length of a periodic box, its density, and any further keys of the input."""
    kind = random.choice(["wave", "wave", "waves", "blob", "potential", "driver"])
    size = log_uniform(random, 1e-3, 0.5)
    periods = random.choice([1, 1, 2, 3, 4])
    length = 2 * math.pi * periods / k
    if kind == "wave":
        return length, f"(1 + {size}*cos({k}*x))", {}
    if kind == "waves":
        modes = random.sample(range(1, 8), 3)
        waves = (f"cos({n * k / periods}*x + {uniform(random, 0, 6)})" for n in modes)
        return length, f"(1 + {size / 3}*({' + '.join(waves)}))", {}
    if kind == "driver":
        drive = f"{size / 2}*cos({k}*x - {uniform(random, 0.5, 1.5)}*t)"
        return length, "1", {"external_field": {"x": drive}}
    width = length * log_uniform(random, 0.01, 0.08)
    blob = f"exp(-((x - {length * uniform(random, 0.4, 0.6)})/{width})^2/2)"
    if kind == "blob":
        return length, f"(1 + {size}*{blob})", {}
    return length, "1", {"potential": f"{random.choice([-1, 1]) * size}*{blob}"}


def vlasov(end: float, domain: Any, initial: str, **keys: Any) -> dict[str, Any]:
    return {
        "model": "vlasov",
        "field": "poisson",
        "domain": domain,
        "species": {"e": {"charge": -1, "initial": initial}},
        "time": {"end": end},
        "output": {"diagnostics_every": end / ROWS},
        **keys,
    }


def add_ions(random: Random, problem: dict[str, Any], density: str, reach: float) -> None:
    """Add ions, whose range reaches so many sound speeds past their own tail."""
    mass = random.choice([4, 25, 100])
    width = round(math.sqrt(uniform(random, 0.1, 1) / mass), 4)
    problem["species"]["i"] = {
        "charge": 1,
        "mass": mass,
        "domain": {"v": symmetric(6 * width + reach / math.sqrt(mass))},
        "initial": f"{density}*{gaussian('v', width)}",
    }


def periodic(random: Random) -> Plasma:
    shape, reach, k = distribution(random)
    length, density, keys = disturbed(random, k)
    domain = {"x": {"range": [0, length]}, "v": symmetric(reach)}
    problem = vlasov(random.choice([5, 10, 20, 30]), domain, f"{density}*{shape}", **keys)
    if random.random() < 0.2:
        add_ions(random, problem, "1", 1)
    return Plasma("periodic", problem, (96, 256), 0.1)


def collisional(random: Random) -> Plasma:
    shape, reach, k = distribution(random)
    length, density, keys = disturbed(random, k)
    kind = random.choice(["relaxation", "bgk", "bgk", "dougherty"])
    tau: float | str = log_uniform(random, 3 if kind == "dougherty" else 0.3, 50)
    if random.random() < 0.3:
        tau = f"{tau}*(2 + cos({2 * math.pi / length}*x))"
    domain = {"x": {"range": [0, length]}, "v": symmetric(reach + 1)}
    keys["collisions"] = {"kind": kind, "tau": tau}
    problem = vlasov(random.choice([5, 10]), domain, f"{density}*{shape}", **keys)
    return Plasma("collisions", problem, (64, 128), 0.1)


def walled(random: Random) -> Plasma:
    length = uniform(random, 8, 40)
    ends = random.choice([["zero", "zero"], ["reflecting", "zero"], ["reflecting", "reflecting"]])
    lower = {"field": 0} if ends[0] == "reflecting" else {"potential": random.choice([0, 1, 2])}
    x = {"range": [0, length], "boundary": ends, "electric": [lower, {"potential": 0}]}
    wave = f"{log_uniform(random, 0.01, 0.3)}*cos({random.randint(1, 4) * math.pi / length}*x)"
    domain = {"x": x, "v": symmetric(cut_off(random) + 1)}
    problem = vlasov(random.choice([3, 5, 10]), domain, f"(1 + {wave})*{gaussian('v', 1)}")
    if random.random() < 0.4:
        add_ions(random, problem, "1", 3)
    else:
        problem["background"] = 1
    return Plasma("walls", problem, (256, 192), 0.1)


def electromagnetic(random: Random) -> Plasma:
    """Weibel's instability, or light in a plasma, in 1D2V."""
    width = uniform(random, 0.1, 0.2)
    k = uniform(random, 0.7, 1.5)
    if random.random() < 0.5:
        across = round(width * uniform(random, 2, 3.5), 3)
        keys = {"initial_field": {"Bz": f"{log_uniform(random, 1e-4, 1e-2)}*cos({k}*x)"}}
        end = random.choice([20, 30, 40])
        reach = cut_off(random) * width * 1.3
    else:
        across = width
        wave = f"{log_uniform(random, 1e-3, 0.1)}*cos({random.randint(1, 5) * k}*x)"
        keys = {"initial_field": {"Ey": wave, "Bz": wave}}
        end = random.choice([5, 10, 20])
        reach = cut_off(random) * width
    if random.random() < 0.3:
        keys["external_magnetic_field"] = {"z": uniform(random, 0.05, 0.3)}
        reach = max(reach, 6 * across)
    domain = {"x": {"range": [0, 2 * math.pi / k]}, "vx": symmetric(reach)}
    domain["vy"] = symmetric(6 * across)
    initial = f"{gaussian('vx', width)}*{gaussian('vy', across)}"
    problem = vlasov(end, domain, initial, field="maxwell", light_speed=1, **keys)
    return Plasma("Maxwell", problem, (24, 32), 0.2)


def planar(random: Random) -> Plasma:
    """Two waves or a blob, in 2D2V."""
    k = uniform(random, 0.3, 0.5)
    size = log_uniform(random, 0.01, 0.5)
    if random.random() < 0.6:
        m, n = random.randint(1, 2), random.randint(1, 2)
        density = f"(1 + {size / 2}*(cos({k}*x) + cos({m * k}*x + {n * k}*y)))"
    else:
        density = f"(1 + {size}*exp({uniform(random, 1, 3)}*(cos({k}*x) + sin({k}*y) - 2)))"
    side = {"range": [0, 2 * math.pi / k]}
    velocities = symmetric(random.choice([5, 6]))
    domain = {"x": side, "y": side, "vx": velocities, "vy": velocities}
    initial = f"{density}*{gaussian('vx', 1)}*{gaussian('vy', 1)}"
    return Plasma("2D2V", vlasov(random.choice([2, 4]), domain, initial), (12, 32), 0.2)


FAMILIES: dict[Callable[[Random], Plasma], float] = {
    periodic: 0.45,
    collisional: 0.16,
    walled: 0.16,
    electromagnetic: 0.15,
    planar: 0.08,
}


def random_plasma(random: Random) -> Plasma:
    (family,) = random.choices([*FAMILIES], [*FAMILIES.values()])
    return family(random)


def on_random_grid(random: Random, problem: dict[str, Any], is_fine: bool) -> dict[str, Any]:
    """The whole input, with a coarse or a fine grid of any kind, and any scheme that suits it."""
    is_line = len(problem["domain"]) == 2
    scheme = random.choice(["split"] * 4 + ["rk3", "rk4"])
    terms = str([problem["species"], problem.get("diffusion")])
    needs_energy = "collisions" in problem or "collides_with" in terms or "temperature" in terms
    degree = random.choice([2, 3] if needs_energy or not is_line else [1, 2, 2, 3, 3])
    if is_line:  # the level of one axis alone
        level = random.choice([6, 7] if is_fine else [3, 4, 5]) - (scheme != "split" and is_fine)
    else:
        level = random.choice([3, 4] if is_fine else [2, 3])
    kind = random.choice(["sparse", "capped", "adaptive"])
    grid: dict[str, Any] = {"degree": degree, "level": level + 1}
    if kind == "capped":
        cap = level - random.choice([1, 2] if is_fine else [0, 1, 2])
        caps = {name: cap for name in problem["domain"] if not name.startswith("v")}
        grid |= {"level": level, "kind": "full", "max_level": caps}
        if len(caps) > 1:
            grid |= {"level": level + 1, "kind": "sparse"}
    elif kind == "adaptive":
        tolerances = [1e-3, 3e-4] if is_fine and is_line else [1e-2, 3e-3, 1e-3]
        grid["adapt"] = {"tolerance": random.choice(tolerances if is_fine else [3e-2, *tolerances])}
    return problem | {"grid": grid, "time": problem["time"] | {"scheme": scheme}}
