"""Local Maxwellians and radial shapes, with their moments from closed forms."""

import math

import numpy as np
from scipy.integrate import quad

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.basis import legendre
from sgdg_mpi.config.problem import Axis, volume
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.grid.regular import regular_space

NAMES = ["x", "y", "z", "vx", "vy", "vz"]
CENTRE = [0.43, 0.57, 0.48, 0.52, 0.61, 0.39]


def opaque(formula):
    """The same function, with no tree to look into."""
    names = sorted(formula.names)
    return Formula.of(lambda *arrays: formula(**dict(zip(names, arrays, strict=True))), names)


def phase_space(positions, velocities, speed):
    return [Axis(name, 0, 2 * np.pi, "periodic") for name in NAMES[:positions]] + [
        Axis(name, -speed, speed, "zero") for name in NAMES[3 : 3 + velocities]
    ]


def local(positions, density, drift, temperature, kappa=None):
    """A Maxwellian or a kappa distribution, and the integrals of f and of each x_k^2 f.

    The profiles may jump at x = 2.
    """
    half = len(drift) / 2
    square = " + ".join(f"({v} - ({u}))^2" for v, u in zip(NAMES[3:], drift, strict=False))
    energy, variance = f"({square})/(2*({temperature}))", 1
    shape = f"exp(-{energy})"
    if kappa:
        norm = math.gamma(kappa + half) / math.gamma(kappa) / kappa**half
        shape, variance = f"{norm}*(1 + {energy}/{kappa})^-{kappa + half}", kappa / (kappa - 1)
    formula = parse(f"({density})/(2*pi*({temperature}))^{half}*{shape}", NAMES)

    x, w = legendre.gauss(30)
    x, w = np.append(2 * x, 2 + (2 * np.pi - 2) * x), np.append(2 * w, (2 * np.pi - 2) * w)
    at = dict(zip(NAMES, np.ix_(*[x] * positions), strict=False))
    n, T, *u = (parse(text, NAMES)(**at) for text in (density, temperature, *drift))
    mass = n * math.prod(np.ix_(*[w] * positions))
    weights = [1, *(x**2 for x in at.values()), *(each**2 + variance * T for each in u)]
    return formula, np.array([(mass * weight).sum() for weight in weights])


def radial(text, dimensions, reach, background=0):
    """A function of the distance r from `CENTRE`, the unit cube, and the same integrals."""
    centre, shape = CENTRE[:dimensions], parse(text, "r")
    square = " + ".join(f"({name} - {c})^2" for name, c in zip(NAMES, centre, strict=False))
    sphere = 2 * np.pi ** (dimensions / 2) / math.gamma(dimensions / 2)
    mass, spread = (
        sphere * quad(lambda r, k=k: shape(r=r) * r**k, 0, reach, epsabs=0, epsrel=1e-11)[0]
        for k in (dimensions - 1, dimensions + 1)
    )
    squares = [mass * c**2 + spread / dimensions + background / 3 for c in centre]
    formula = background + shape.substitute(r=parse(f"sqrt({square})", NAMES))
    axes = [Axis(name, 0, 1, "zero") for name in NAMES[:dimensions]]
    return formula, axes, np.array([mass + background, *squares])


def moment_error(formula, axes, exact):
    """The largest relative error in those integrals of the projection at degree 2."""
    first = project(formula, axes, regular_space(2, [0] * len(axes), 0)).reshape([3] * len(axes))
    x, w = legendre.gauss(3)
    found = [first.flat[0]]
    for k, axis in enumerate(axes):
        line = legendre.values(2, x) @ np.moveaxis(first, k, 0).reshape(3, -1)[:, 0]
        found.append((w * (axis.lower + axis.length * x) ** 2) @ line)
    return abs(np.array(found) * volume(axes) / exact - 1).max()
