"""Warns of a negative temperature, which the undershoots of a poorly resolved f can add up to."""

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

_ROUGH = 1e-3  # a grid that misses less than this share of the norm leaves no such undershoot
_DENSE = 0.01  # a gas below this share of the peak density has no temperature to speak of
_NEGATIVE = 0.1  # the run warns of a temperature below minus this share of the mean
_LEVELS = 12  # the lattice has at most 2^12 points


def negative_temperatures(
    problem: Problem, subdomain: Subdomain, f: Floats, field: FieldModel, signals: SignalNorms,
    time: float,
) -> Warnings:  # fmt: skip
    """Yield the warnings for the state `f`, which has these `signals`. Collective."""
    count = len(problem.species)
    is_rough = signals.missed[:count].sum(axis=1) > _ROUGH**2 * signals.size[:count]
    is_rough = subdomain.comm.max(is_rough) > 0
    if not is_rough.any():
        return
    solution = Viewer(problem, subdomain)(f, field, time)
    axes = problem.axes[: problem.positions]
    lines = []
    for axis, finest in zip(axes, subdomain.space.finest, strict=False):
        points = 1 << min(finest + 2, _LEVELS // len(axes))
        lines.append(axis.lower + axis.length * (np.arange(points) + 0.5) / points)
    lattice = {axis.name: x for axis, x in zip(axes, np.ix_(*lines), strict=True)}
    for s in np.flatnonzero(is_rough).tolist():
        name = problem.species[s].name
        density = solution.species[name].density().evaluate(**lattice)
        temperature = solution.species[name].temperature().evaluate(**lattice)
        # A perturbation that stands alone, with a density of both signs, is no gas.
        if not 0 < density.max() > -2 * density.min():
            continue
        is_dense = density > _DENSE * density.max()
        temperature = np.where(is_dense, temperature, 0.0)
        mean = np.average(abs(temperature), weights=density * is_dense)
        if temperature.min() < -_NEGATIVE * mean:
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
