"""Random transport problems that have an exact solution, and random grids for them."""

from __future__ import annotations

import math
from random import Random
from typing import Any

from drivers.validation.trials.plasmas import log_uniform, uniform


def periodic_shape(random: Random, y: str) -> str:
    """A wave, a bell, a wave packet or a plateau, of period 1 in the expression `y`."""
    phase = f"2*pi*({y} - {uniform(random, 0, 1)})"
    bell = f"exp({log_uniform(random, 1, 60)}*(cos({phase}) - 1))"
    return random.choice(
        [
            f"sin({random.randint(1, 6)}*{phase})",
            bell,
            f"{bell}*cos({random.randint(2, 8)}*{phase})",
            f"(1 + tanh({log_uniform(random, 1, 20)}*cos({phase})))",
        ]
    )


def translation(random: Random) -> dict[str, Any]:
    """A shape that crosses a periodic box of 1 to 3 dimensions, perhaps on a uniform background."""
    axes = "xyz"[: random.choice([1, 1, 2, 2, 3])]
    velocity = {axis: uniform(random, -1, 1) for axis in axes}
    shapes = [periodic_shape(random, f"{axis} - {speed}*t") for axis, speed in velocity.items()]
    return {
        "domain": {axis: {"range": [0, 1]} for axis in axes},
        "velocity": velocity,
        "exact": f"{random.choice([0, 0, 0.5])} + {'*'.join(shapes)}",
        "time": {"end": log_uniform(random, 0.3, 30 / len(axes) ** 3)},
    }


def rotation(random: Random) -> dict[str, Any]:
    """A Gaussian that turns about the middle of a square, and perhaps diffuses."""
    variance = log_uniform(random, 0.04, 0.12) ** 2
    diffusion = random.choice([0, variance / 20])
    spread = f"({variance} + {2 * diffusion}*t)"
    return {
        "domain": {axis: {"range": [-1, 1], "boundary": "zero"} for axis in "xy"},
        "velocity": {"x": "-y", "y": "x"},
        "diffusion": {axis: diffusion for axis in "xy" if diffusion},
        "exact": f"exp(-((x - 0.35*cos(t))^2 + (y - 0.35*sin(t))^2)/(2*{spread}))/{spread}",
        "time": {"end": uniform(random, 0.5, 2 * math.pi)},
    }


def channel(random: Random) -> dict[str, Any]:
    """A signal that flows in at one end of a line, and out at the other."""
    exact = periodic_shape(random, "x - t")
    return {
        "domain": {"x": {"range": [0, random.randint(1, 4)], "boundary": "inflow"}},
        "velocity": {"x": 1},
        "inflow": exact,
        "exact": exact,
        "time": {"end": uniform(random, 1, 8)},
    }


def random_flow(random: Random) -> dict[str, Any]:
    """An input without its grid. The formula `exact` at t = 0 is its initial state."""
    (family,) = random.choices([translation, rotation, channel], [0.6, 0.2, 0.2])
    problem = family(random)
    problem["time"]["scheme"] = random.choice(["rk3", "rk4"])
    return {"model": "transport", "initial": problem["exact"], **problem}


def on_random_grid(random: Random, problem: dict[str, Any], is_fine: bool) -> dict[str, Any]:
    """The whole input, with a coarse or a fine grid that is sparse or adaptive."""
    level = random.choice([5, 6] if is_fine else [3, 4, 5])
    grid: dict[str, Any] = {"degree": random.choice([1, 2, 2, 3]), "level": level}
    if random.random() < 0.3:
        grid["adapt"] = {"tolerance": random.choice([1e-2, 1e-3] if is_fine else [3e-2, 1e-2])}
    return problem | {"grid": grid}
