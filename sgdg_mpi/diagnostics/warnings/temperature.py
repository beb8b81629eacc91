"""Warns of a negative temperature, which the undershoots of a poorly resolved f can add up to.

`Monitor` calls `negative_temperatures` at some of its checks. The temperature of each poorly
resolved species is evaluated at the centres of equal cells in position (the *lattice*). Each
patch's leader judges the values in that patch.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.approximation.functionals.dyadic import DyadicLattice
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis.mesh import Mesh
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.diagnostics.lattices import TeamSum
from sgdg_mpi.diagnostics.live import Viewer, summed_values
from sgdg_mpi.diagnostics.resolution import SignalNorms
from sgdg_mpi.diagnostics.warnings.advice import finer_grid
from sgdg_mpi.diagnostics.warnings.input_checks import Warnings
from sgdg_mpi.fields.model import FieldModel
from sgdg_mpi.output.quantity import Function
from sgdg_mpi.parallel.subdomain import Subdomain

# A species is checked only if its estimated truncation error is above this fraction of its norm.
_MIN_RELATIVE_ERROR = 1e-3
# The temperature is ignored where the density is below this fraction of its peak.
_MIN_DENSITY_FRACTION = 0.01
# The run warns if min T < -_MAX_UNDERSHOOT * (the mean of |T|, weighted by the density).
_MAX_UNDERSHOOT = 0.1
_LOG_POINTS_PER_CELL = 2  # the lattice has 2^2 points along a finest cell, if that many fit
_LOG_MOST_POINTS = 12  # it has at most 2^12 points, but never under 2^2 along a patch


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
    comm = subdomain.comm
    viewer = Viewer(problem, subdomain)
    solution = viewer(f, field, time)
    axes = problem.axes[: problem.positions]
    levels = [_level(subdomain.space.mesh(k), len(axes)) for k in range(len(axes))]
    lattice = DyadicLattice(viewer.position_part, levels, subdomain.patches)
    team_sum = TeamSum(subdomain)

    def sample(share: Function) -> Floats:
        return lattice.by_patch(share._coefficients)

    for s in np.flatnonzero(is_rough).tolist():
        name = problem.species[s].name
        density = summed_values(solution.species[name].density(), sample, team_sum)
        temperature = summed_values(solution.species[name].temperature(), sample, team_sum)
        peak, undershoot = comm.max([density.max(initial=0), -density.min(initial=0)])
        # If f is only a perturbation, its density has both signs and T has no meaning.
        is_gas = peak > 2 * undershoot
        if not is_gas:
            continue
        is_dense = density > _MIN_DENSITY_FRACTION * peak
        temperature = np.where(is_dense, temperature, 0.0)
        weights = density * is_dense
        weighted, weight = comm.sum([np.vdot(abs(temperature), weights), weights.sum()])
        coldest, point = team_sum.least(temperature)
        if coldest < -_MAX_UNDERSHOOT * weighted / weight:
            place = ", ".join(
                f"{axis.name} = {axis.lower + axis.length * x:.3g}"
                for axis, x in zip(axes, point, strict=True)
            )
            yield (
                f"temperature/{name}",
                f"at t = {time:.3g} the temperature of {name} is negative, {coldest:.2g} "
                f"at {place}, since f undershoots where it is poorly resolved: "
                f"{finer_grid(problem, signals.missed[s], signals.capped[s])}",
            )


def _level(mesh: Mesh, positions: int) -> int:
    """Return log2 of the lattice's points along a patch, on an axis with these finest cells."""
    most_per_patch = (1 << _LOG_MOST_POINTS // positions) // mesh.patches
    highest = max(most_per_patch.bit_length() - 1, _LOG_POINTS_PER_CELL)
    return min(mesh.level + _LOG_POINTS_PER_CELL, highest)
