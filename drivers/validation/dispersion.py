"""Roots of the dispersion relations of plasmas that are made of Maxwellians."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, newton
from scipy.special import erfcx, ive, wofz


@dataclass(frozen=True)
class Population:
    """A Maxwellian of particles of unit charge. Its speeds are along the wave vector."""

    density: float = 1.0
    drift: float = 0.0
    thermal_speed: float = 1.0
    mass: float = 1.0


def dielectric(
    omega: NDArray[np.complex128], k: float, populations: Sequence[Population]
) -> NDArray[np.complex128]:
    """1 + the sum of (1 + zeta Z(zeta)) / (k debye_length)^2, with Z = i sqrt(pi) w."""
    total = np.ones_like(omega)
    for p in populations:
        zeta = (omega / k - p.drift) / (np.sqrt(2) * p.thermal_speed)
        response = 1 + zeta * 1j * np.sqrt(np.pi) * wofz(zeta)
        total += p.density / p.mass / (k * p.thermal_speed) ** 2 * response
    return total


def dominant_root(k: float, populations: Sequence[Population]) -> complex:
    """|frequency| + i rate of the wave exp(i (k x - omega t)) that outlasts all others."""
    reach = 1 + k * max(abs(p.drift) + 3 * p.thermal_speed for p in populations)
    guesses = np.add.outer(np.linspace(-reach, reach, 201), [-0.2j, -0.01j, 0.1j, 0.4j]).ravel()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # some guesses run away, and are dropped below
        roots = newton(dielectric, guesses, args=(k, populations), tol=1e-13, maxiter=100)
        roots = roots[abs(dielectric(roots, k, populations)) < 1e-10]
    root = roots[roots.imag.argmax()]
    return complex(round(abs(root.real), 10), root.imag)


def weibel_rate(k: float, along: float, across: float) -> float:
    """The growth rate of a transverse wave, at unit plasma frequency and speed of light.

    `along` and `across` are the mean squared velocities: along k, in which f is a Maxwellian at
    rest, and along E.
    """

    def relation(rate: float) -> float:
        z = rate / (k * np.sqrt(2 * along))
        return rate**2 + k**2 + 1 - across / along * (1 - np.sqrt(np.pi) * z * erfcx(z))

    return float(brentq(relation, 0, 10, xtol=1e-14))


def bernstein_frequency(k: float, gyration: float, band: int) -> float:
    """The frequency across B of a unit Maxwellian, just above the harmonic `band` of `gyration`."""
    n = np.arange(1, 100)
    weights = 2 * ive(n, (k / gyration) ** 2) * (n * gyration / k) ** 2

    def relation(omega: float) -> float:
        return float(1 - (weights / (omega**2 - (n * gyration) ** 2)).sum())

    return float(brentq(relation, (band + 1e-9) * gyration, (band + 1 - 1e-9) * gyration))
