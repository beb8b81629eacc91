"""Random plasmas whose rates and sources use the solution, or whose species collide."""

from __future__ import annotations

from random import Random
from typing import Any

from drivers.validation.trials.plasmas import (
    Plasma,
    add_ions,
    cut_off,
    disturbed,
    gaussian,
    log_uniform,
    symmetric,
    uniform,
    vlasov,
)
from drivers.validation.trials.reacting import ReactingReference

TERMS = "rate", "pair", "ionisation", "exchange", "diffusion"


def add_term(random: Random, problem: dict[str, Any], term: str) -> None:
    """Add one of the `TERMS` to a plasma of electrons `e` and ions `i`."""
    electrons, ions = problem["species"]["e"], problem["species"]["i"]
    kind = random.choice(["bgk", "dougherty"])
    size = log_uniform(random, 0.03, 2 if kind == "bgk" else 0.2)
    match term:
        case "rate":
            kind = random.choice([kind, kind, "relaxation"])
            electrons["collisions"] = {"kind": kind, "rate": f"{size}*density/temperature^1.5"}
        case "pair":
            rate = random.choice([size, f"{size}*density_i/temperature^1.5"])
            electrons["collides_with"] = {"i": {"kind": kind, "rate": rate}}
            if random.random() < 0.3:
                ions["collides_with"] = {"e": {"kind": kind, "rate": f"{size / 4}*density_e"}}
        case "ionisation":
            size = log_uniform(random, 0.02, 0.3)
            births = f"{size}*density_e*(2.5 - density_i)*exp(-1/temperature_e)"
            electrons["source"] = f"maxwellian({births}, temperature/2)"
            ions["source"] = f"{births}*maxwellian(1, 0.7)"
        case "exchange":
            rate = f"{log_uniform(random, 0.05, 1)}*sqrt(temperature_i)"
            ions["reaction"] = f"-{rate}"
            source = f"{rate}*maxwellian(density, 0.7, drift_x/2)"
            ions["source"] = f"{ions.get('source', 0)} + {source}"
        case "diffusion":
            axis = random.choice(["x", next(name for name in problem["domain"] if name[0] == "v")])
            size = log_uniform(random, 0.002, 0.03)
            problem["diffusion"] = {
                axis: f"{size}*density" + ("^2" if axis == "x" else "*temperature/10")
            }


def periodic(random: Random) -> Plasma:
    """Electrons and ions in a periodic box, with one or two of the terms."""
    length, density, keys = disturbed(random, uniform(random, 0.25, 0.6))
    domain = {"x": {"range": [0, length]}, "v": symmetric(cut_off(random) + 1)}
    problem = vlasov(random.choice([2, 3, 5]), domain, f"{density}*{gaussian('v', 1)}", **keys)
    add_ions(random, problem, density="1", reach=5)
    for term in sorted(random.sample(TERMS, random.randint(1, 2)), key=TERMS.index):
        add_term(random, problem, term)
    return Plasma("terms that use the solution", problem, (48, 80), 0.1, ReactingReference)


def recycling(random: Random) -> Plasma:
    """A sheath at an earthed wall, whose lost ions come back with an electron each."""
    length = uniform(random, 8, 20)
    x = {"range": [0, length], "boundary": ["reflecting", "zero"]}
    x["electric"] = [{"field": 0}, {"potential": 0}]
    problem = vlasov(
        random.choice([3, 6]), {"x": x, "v": symmetric(cut_off(random))}, gaussian("v", 1)
    )
    add_ions(random, problem, density="1", reach=5)
    births = (
        f"{uniform(random, 0.5, 1)}*particle_flux_x_upper_i*{2 / length}*cos(pi*x/{2 * length})^2"
    )
    for species in problem["species"].values():
        species["source"] = f"{births}*maxwellian(1, 0.7)"
    return Plasma("recycling", problem, (128, 128), 0.05, ReactingReference)


def random_plasma(random: Random) -> Plasma:
    return recycling(random) if random.random() < 0.15 else periodic(random)
