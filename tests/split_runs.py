"""Small Vlasov problems under any time scheme, and distances between their results."""

import warnings

import numpy as np

import sgdg_mpi
from sgdg_mpi.config import read_problem

MAXWELLIAN = "exp(-v^2/2) / sqrt(2*pi)"
MAXWELLIAN_2V = "exp(-(vx^2 + vy^2)/2) / (2*pi)"


def full(degree=3, **levels):
    return {"degree": degree, "level": max(levels.values()), "kind": "full", "max_level": levels}


def adaptive(tolerance, level=8, degree=3, **settings):
    return {"degree": degree, "level": level, "adapt": {"tolerance": tolerance, **settings}}


def plasma(initial, end, grid, length="4*pi", fastest=7, boundary="periodic", **keys):
    """In 1D1V."""
    domain = {
        "x": {"range": [0, length], "boundary": boundary},
        "v": {"range": [-fastest, fastest]},
    }
    problem = {"model": "vlasov", "domain": domain, "grid": grid, "initial": initial}
    return problem | {"time": {"end": end, "scheme": "split"}} | keys


def plasma_in(axes, initial, end, grid, fastest=6, **keys):
    domain = {a: {"range": [-fastest, fastest] if "v" in a else [0, "4*pi"]} for a in axes.split()}
    return plasma(initial, end, grid, **keys) | {"domain": domain}


def timed(problem, **time):
    return problem | {"time": problem["time"] | time}


def run(problem, folder, **options):
    """Without the warnings of a coarse grid and of a mean current. Any other is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", sgdg_mpi.TrustWarning)
        return sgdg_mpi.run(problem, output=folder, overwrite=True, **options)


def values(problem, result):
    """The first species at the end, on a lattice that avoids the cells' edges."""
    axes, solution = read_problem(problem).species[0].axes, sgdg_mpi.load(result)
    unit = (np.arange(count := 201 if len(axes) == 2 else 17) + 0.37) / count
    lattice = np.ix_(*(axis.lower + axis.length * unit for axis in axes))
    first = next(iter(solution.species.values()))
    return first.evaluate(**{axis.name: x for axis, x in zip(axes, lattice, strict=True)})


def distance(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)
