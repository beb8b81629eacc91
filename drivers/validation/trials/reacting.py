"""The independent solver of `reference`, with formulas of the solution and colliding species.

It writes every such term down as its definition reads, with Fourier derivatives, and integrates
them together by short steps of the classical Runge-Kutta method. So it suits moderate rates only.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from drivers.validation.trials.reference import (
    Input,
    Reference,
    Species,
    evaluate,
    spacing,
    wave_numbers,
)

_THINNEST = 1e-12  # the least density
_ANGLE = 1.0  # the product of a Runge-Kutta step and a bound on the rates


def derivative(f: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The derivative along the axis on which `points` vary."""
    axis = int(np.argmax(points.shape))
    spectrum = 1j * wave_numbers(points) * fft.rfft(f, axis=axis)
    return fft.irfft(spectrum, points.size, axis=axis)


def maxwellian(species: Species, density: Any, temperature: Any, *drifts: Any) -> np.ndarray:
    variance = temperature / species.mass
    squared = sum((v - u) ** 2 for v, u in zip(species.v, [*drifts, 0, 0, 0], strict=False))
    return (
        density * np.exp(-squared / (2 * variance)) / (2 * np.pi * variance) ** (len(species.v) / 2)
    )


class ReactingReference(Reference):
    """A `Reference` with `collides_with`, and with any diffusion, source, reaction or rate.

    Between walls, a formula may use the flux through the upper one.
    """

    def __init__(self, problem: Input, points: tuple[int, int]) -> None:
        super().__init__(problem, points)
        self.named = dict(zip(problem["species"], self.species, strict=True))
        self.velocity_names = [name for name in problem["domain"] if name.startswith("v")]

    def electric_field(self) -> list[np.ndarray]:
        if self.problem["field"] == "none":
            return [self.given(0) for _ in self.x]
        return super().electric_field()

    def moments(self, species: Species) -> dict[str, Any]:
        density = np.maximum(species.moment(), _THINNEST)
        drifts = [species.moment(v) / density for v in species.v]
        squared = sum((v - u) ** 2 for v, u in zip(species.v, drifts, strict=True))
        temperature = species.mass * species.moment(squared) / density / len(drifts)
        found = {"density": density, "temperature": temperature}
        if self.walls:
            at_wall = (3 * species.f[-1] - species.f[-2]) / 2
            v = species.v[0].ravel()
            found["particle_flux_x_upper"] = np.maximum(v, 0) @ at_wall * spacing(v)
        return found | {f"drift_{name}": u for name, u in zip("xyz", drifts, strict=False)}

    def slopes(self, time: float) -> tuple[list[np.ndarray], float]:
        """The terms' sum for each species, and a bound on their rates."""
        moments = {name: self.moments(species) for name, species in self.named.items()}
        shared = {f"{key}_{name}": a for name, own in moments.items() for key, a in own.items()}
        shared |= {"t": time, "abs": abs, **dict(zip(self.positions, self.x, strict=True))}

        def value(name: str, formula: Any) -> np.ndarray:
            species = self.named[name]
            own = dict(zip(self.velocity_names, species.v, strict=True))
            return evaluate(
                formula, maxwellian=partial(maxwellian, species), **shared, **moments[name], **own
            )

        slopes = []
        fastest = 0.0
        for name, species in self.named.items():
            given = self.problem["species"][name]
            reaction = value(name, given.get("reaction", self.problem.get("reaction", 0)))
            slope = reaction * species.f + value(name, given.get("source", 0))
            bound = 1 + 4 * abs(reaction).max()
            axes = dict(zip(self.problem["domain"], [*self.x, *species.v], strict=True))
            for axis, formula in self.problem.get("diffusion", {}).items():
                coefficient = value(name, formula)
                slope += derivative(coefficient * derivative(species.f, axes[axis]), axes[axis])
                bound += coefficient.max() * (np.pi / spacing(axes[axis])) ** 2 / 2
            for kind, rate, drifts, temperature in self.targets(name, moments, value):
                if kind != "dougherty":
                    density = moments[name]["density"]
                    slope += rate * (maxwellian(species, density, temperature, *drifts) - species.f)
                    bound += 4 * np.max(rate)
                    continue
                variance = temperature / species.mass
                for v, u in zip(species.v, drifts, strict=True):
                    slope += rate * derivative(
                        (v - u) * species.f + variance * derivative(species.f, v), v
                    )
                    k = np.pi / spacing(v)
                    bound += np.max(rate * (variance * k**2 + k * abs(v).max())) / 2
            slopes.append(slope)
            fastest = max(fastest, float(bound))
        return slopes, fastest

    def targets(
        self, name: str, moments: Mapping[str, Any], value: Any
    ) -> Iterator[tuple[str, Any, list[Any], Any]]:
        """Yield the kind, the rate, the drifts and the temperature of each collision term."""
        all_given = self.problem["species"]
        directions = [f"drift_{each}" for each in "xyz"[: len(self.velocity_names)]]

        def rate_of(owner: str, section: Mapping[str, Any]) -> Any:
            return (
                value(owner, section["rate"])
                if "rate" in section
                else 1 / value(owner, section["tau"])
            )

        own = moments[name]
        if section := all_given[name].get("collisions", self.problem.get("collisions")):
            if section["kind"] == "relaxation":
                yield "relaxation", rate_of(name, section), [], section.get("theta", 1)
            else:
                yield (
                    section["kind"],
                    rate_of(name, section),
                    [own[d] for d in directions],
                    own["temperature"],
                )
        for other in self.named:
            pair = name, other
            sections = [all_given[a].get("collides_with", {}).get(b) for a, b in (pair, pair[::-1])]
            if not any(sections):
                continue
            m = [self.named[each].mass for each in pair]
            n = [moments[each]["density"] for each in pair]
            r = [s and rate_of(each, s) for each, s in zip(pair, sections, strict=True)]
            for i in (i for i in range(2) if not sections[i]):
                r[i] = r[1 - i] * m[1 - i] * n[1 - i] / (m[i] * n[i])
            both = range(2)
            weights = [r[i] * m[i] * n[i] for i in both]
            common = [
                sum(weights[i] * moments[pair[i]][d] for i in both) / sum(weights)
                for d in directions
            ]
            hotter = [
                moments[pair[i]]["temperature"]
                + m[i]
                * sum(
                    (moments[pair[i]][d] - u) ** 2 for d, u in zip(directions, common, strict=True)
                )
                / len(common)
                for i in both
            ]
            temperature = sum(r[i] * n[i] * hotter[i] for i in both) / sum(
                r[i] * n[i] for i in both
            )
            yield (sections[0] or sections[1])["kind"], r[0], common, temperature

    def react(self, duration: float, time: float) -> None:
        steps = math.ceil(duration * self.slopes(time)[1] / _ANGLE)
        dt = duration / steps
        for _ in range(steps):
            start = [species.f for species in self.species]
            total = [f.copy() for f in start]
            for node, weight in ((0.5, 1 / 6), (0.5, 1 / 3), (1, 1 / 3), (0, 1 / 6)):
                for species, f, summed, slope in zip(
                    self.species, start, total, self.slopes(time)[0], strict=True
                ):
                    summed += weight * dt * slope
                    species.f = f + node * dt * slope if node else summed

    def interact(self, dt: float, time: float) -> None:
        self.react(dt / 2, time)
        self.kick(dt, time)
        self.react(dt / 2, time)

    def advance(self, end: float, steps: int) -> None:
        """Go from t = 0 to `end`."""
        dt = end / steps
        for step in range(steps):
            self.stream(dt if step else dt / 2)
            self.interact(dt, (step + 0.5) * dt)
        self.stream(dt / 2)
