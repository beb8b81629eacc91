"""Warns of an initial field that the grid of positions is too coarse for."""

from __future__ import annotations

import math

import numpy as np

from sgdg_mpi.approximation.l2_error import l2_error
from sgdg_mpi.config.problem import volume
from sgdg_mpi.diagnostics.input_checks import Warnings
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.equations import Equations

_MISSED = 0.02  # of the norm of the field's departure from its mean


def unresolved_light(equations: Equations, subdomain: Subdomain) -> Warnings:
    """The warning, if the first grid misses too much of `initial_field`. Collective."""
    problem, comm = equations.problem, subdomain.comm
    if not problem.initial_field or (waves := equations.field.waves(subdomain, True)) is None:
        return
    axes, shadow = problem.axes[: problem.positions], subdomain.shadow(problem.positions)
    part, missed = shadow.space.part(shadow.own), 0.0
    for name, formula in problem.initial_field.items():
        scaled = formula * (problem.light_speed if name[0] == "B" else 1.0)
        held = waves[problem.field_components.index(name)]
        missed += l2_error(scaled, axes, shadow.space, part, held, comm) ** 2 / volume(axes)
    means = waves[:, shadow.own == 0, 0]
    whole, mean = comm.sum([np.vdot(waves, waves), np.vdot(means, means)])
    share = math.sqrt(missed / (missed + whole - mean + 1e-14 * whole + 1e-300))
    if share > _MISSED:
        yield (
            "resolution/initial_field",
            f"the grid misses {share:.0%} of initial_field, so its waves are poorly resolved: "
            "raise grid.level, grid.degree or the positions' grid.max_level",
        )
