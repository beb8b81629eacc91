"""Random problems with Boltzmann electrons, with gravity, or with a flow by its own field."""

from __future__ import annotations

import math
from random import Random
from typing import Any

from drivers.validation.trials.plasmas import (
    Plasma,
    cut_off,
    disturbed,
    gaussian,
    log_uniform,
    symmetric,
    uniform,
    vlasov,
)


def _ions(end: float, domain: Any, initial: str, **keys: Any) -> dict[str, Any]:
    return vlasov(end, domain, initial, **keys) | {
        "species": {"i": {"charge": 1, "initial": initial}}
    }


def acoustic(random: Random) -> Plasma:
    """Ions in a periodic box, with Boltzmann electrons of any kind."""
    length, density, keys = disturbed(random, uniform(random, 0.2, 0.8))
    width = uniform(random, 0.2, 0.7)
    electrons = {"density": 1, "temperature": uniform(random, 0.5, 2)}
    keys["boltzmann_electrons"] = electrons | {"linear": random.random() < 0.3}
    domain = {"x": {"range": [0, length]}, "v": symmetric(cut_off(random) * width + 1.5)}
    problem = _ions(random.choice([5, 10, 20]), domain, f"{density}*{gaussian('v', width)}", **keys)
    return Plasma("Boltzmann electrons", problem, (96, 192), 0.1)


def sheath(random: Random) -> Plasma:
    """Ions that fall through a sheath of Boltzmann electrons."""
    electric = [{"field": 0}, {"potential": -uniform(random, 0.5, 4)}]
    x = {"range": [0, uniform(random, 8, 30)], "boundary": ["reflecting", "zero"]}
    width = uniform(random, 0.3, 0.7)
    domain = {"x": x | {"electric": electric}, "v": symmetric(cut_off(random) * width + 3)}
    electrons = {"density": 1, "temperature": 1}
    problem = _ions(
        random.choice([3, 6]), domain, gaussian("v", width), boltzmann_electrons=electrons
    )
    return Plasma("Boltzmann electrons", problem, (256, 192), 0.1)


def collapse(random: Random) -> Plasma:
    """A self-gravitating gas, on either side of the Jeans length."""
    length, density, keys = disturbed(random, uniform(random, 0.6, 1.5))
    domain = {"x": {"range": [0, length]}, "v": symmetric(cut_off(random) + length / 5)}
    keys |= {"field": "gravity", "gravitational_constant": 1 / (4 * math.pi)}
    problem = _ions(random.choice([3, 5, 8]), domain, f"{density}*{gaussian('v', 1)}", **keys)
    return Plasma("gravity", problem, (96, 256), 0.05)


def random_plasma(random: Random) -> Plasma:
    (family,) = random.choices([acoustic, sheath, collapse], [0.45, 0.15, 0.4])
    plasma = family(random)
    if family is not sheath and random.random() < 0.2:
        plasma.problem["collisions"] = {"kind": "bgk", "tau": log_uniform(random, 0.5, 20)}
    return plasma


def random_flow(random: Random) -> dict[str, Any]:
    """Vortices, or a density that spreads or gathers, in a periodic square. It has no grid."""
    blobs = []
    for _ in range(random.randint(1, 3)):
        x, y = uniform(random, 0, 6), uniform(random, 0, 6)
        sharpness = log_uniform(random, 1, 8)
        blobs.append(
            f"{uniform(random, 0.5, 2)}*exp({sharpness}*(cos(x - {x}) + cos(y - {y}) - 2))"
        )
    side = {"range": [0, 2 * math.pi]}
    problem = {
        "model": "transport",
        "field": "poisson",
        "domain": {"x": side, "y": side},
        "initial": " + ".join(blobs),
        "screening": random.choice([0, 0, 1]),
    }
    if random.random() < 0.6:
        problem["velocity"] = {"x": "E_y", "y": "-E_x"}
        end = random.choice([3, 10, 20])
    else:
        mobility = random.choice([1, -1])
        problem["velocity"] = {name: f"{mobility}*E_{name}" for name in "xy"}
        problem["diffusion"] = dict.fromkeys("xy", log_uniform(random, 0.03, 0.3))
        end = random.choice([0.5, 1])
    return problem | {"time": {"end": end, "scheme": random.choice(["rk3", "rk4"])}}
