"""Warns of a negative temperature, which the undershoots of a poorly resolved f can add up to.

`Monitor` calls `negative_temperatures` at some of its checks. The temperature of each poorly
resolved species is evaluated at the centres of equal cells in position (the *lattice*).
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.diagnostics.live import Viewer
from sgdg_mpi.diagnostics.resolution import SignalNorms
from sgdg_mpi.diagnostics.warnings.advice import finer_grid
from sgdg_mpi.diagnostics.warnings.input_checks import Warnings
from sgdg_mpi.fields.model import FieldModel
from sgdg_mpi.parallel.subdomain import Subdomain

# A species is checked only if its estimated truncation error is above this fraction of its norm.
_MIN_RELATIVE_ERROR = 1e-3
# The temperature is ignored where the density is below this fraction of its peak.
_MIN_DENSITY_FRACTION = 0.01
# The run warns if min T < -_MAX_UNDERSHOOT * (the mean of |T|, weighted by the density).
_MAX_UNDERSHOOT = 0.1
_LEVELS = 12  # the lattice has at most 2^12 points


def negative_temperatures(
    problem: Problem, subdomain: Subdomain, f: Floats, field: FieldModel, signals: SignalNorms,
    time: float,
) -> Warnings:  # fmt: skip
    """Yield (subject, message) for each species with a negative temperature. Collective.

    `f` has the shape (species, this rank's elements, p^d). `signals` gives each species' squared
    norm (`size`) and squared truncation error (`missed`).
    """
    count = len(problem.species)
    is_rough = signals.missed[:count].sum(axis=1) > _MIN_RELATIVE_ERROR**2 * signals.size[:count]
    is_rough = subdomain.comm.max(is_rough) > 0
    if not is_rough.any():
        return
    solution = Viewer(problem, subdomain)(f, field, time)
    axes = problem.axes[: problem.positions]
    lines = []  # for each position axis, the centres of equal cells
    for axis, finest in zip(axes, subdomain.space.finest, strict=False):
        points = 1 << min(finest + 2, _LEVELS // len(axes))
        lines.append(axis.lower + axis.length * (np.arange(points) + 0.5) / points)
    lattice = {axis.name: x for axis, x in zip(axes, np.ix_(*lines), strict=True)}
    for s in np.flatnonzero(is_rough).tolist():
        name = problem.species[s].name
        density = solution.species[name].density().evaluate(**lattice)
        temperature = solution.species[name].temperature().evaluate(**lattice)
        # If f is only a perturbation, its density has both signs and T has no meaning.
        is_gas = density.max() > 0 and density.max() > -2 * density.min()
        if not is_gas:
            continue
        is_dense = density > _MIN_DENSITY_FRACTION * density.max()
        temperature = np.where(is_dense, temperature, 0.0)
        mean = np.average(abs(temperature), weights=density * is_dense)
        if temperature.min() < -_MAX_UNDERSHOOT * mean:
            coldest = np.unravel_index(temperature.argmin(), temperature.shape)
            place = ", ".join(
                f"{axis.name} = {x[i]:.3g}" for axis, x, i in zip(axes, lines, coldest, strict=True)
            )
            yield (
                f"temperature/{name}",
                f"at t = {time:.3g} the temperature of {name} is negative, {temperature.min():.2g} "
                f"at {place}, since f undershoots where it is poorly resolved: "
                f"{finer_grid(problem, signals.missed[s], signals.capped[s])}",
            )
