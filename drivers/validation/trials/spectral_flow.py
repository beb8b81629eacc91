"""An independent solver of periodic transport in its own field: pseudo-spectral, with RK4.

It reads the same input as sgdg-mpi, and shares no code with it.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from drivers.validation.trials.reference import Input, evaluate, midpoints, wave_numbers


def final_state(
    problem: Input, count: int, step: float
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The points, `count` along each axis, and u there at the end. Diffusion must be uniform."""
    names = [*problem["domain"]]
    lines = [midpoints(*problem["domain"][name]["range"], count) for name in names]
    points = dict(zip(names, np.meshgrid(*lines, indexing="ij", sparse=True), strict=True))
    k = {name: wave_numbers(x, fft.fftfreq) for name, x in points.items()}
    stiffness = problem.get("permittivity", 1) * sum(each**2 for each in k.values())
    stiffness = stiffness + problem.get("screening", 0)
    steps = math.ceil(problem["time"]["end"] / step)
    dt = problem["time"]["end"] / steps
    decay = sum(problem.get("diffusion", {}).get(name, 0) * k[name] ** 2 for name in names)
    half = np.exp(-decay * dt / 2)  # the diffusion is an integrating factor

    def slope(spectrum: np.ndarray, t: float) -> np.ndarray:
        potential = spectrum / np.where(stiffness > 0, stiffness, np.inf)
        fields = {f"E_{name}": fft.ifftn(-1j * k[name] * potential).real for name in names}
        u = fft.ifftn(spectrum).real
        fluxes = {
            n: evaluate(a, t=t, **points, **fields) * u for n, a in problem["velocity"].items()
        }
        return -dt * sum(1j * k[name] * fft.fftn(flux) for name, flux in fluxes.items())

    u = fft.fftn(evaluate(problem["initial"], **points) + 0 * sum(points.values()))
    for t in dt * np.arange(steps):
        a = slope(u, t)
        b = slope(half * (u + a / 2), t + dt / 2)
        c = slope(half * u + b / 2, t + dt / 2)
        d = slope(half * (half * u + c), t + dt)
        u = half * (half * (u + a / 6) + (b + c) / 3) + d / 6
    return points, fft.ifftn(u).real
