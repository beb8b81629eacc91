"""The columns of diagnostics that an input defines: `output.integrals` and `output.probes`.

An *integral* is that of f times a given formula over the box. A *probe* is the value of a quantity,
such as the density, at one point. `Observer.completed` adds both to each row.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from operator import methodcaller

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.diagnostics.live import LiveSolution, summed_values
from sgdg_mpi.output.solution import Solution
from sgdg_mpi.output.views import quantity_of
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain

Columns = Iterator[tuple[str, str, float]]  # (the input's key, the column's name, its value)

_AT_ONCE = 1 << 20  # coefficients of a weight that are projected at a time


def own_integrals(problem: Problem, subdomain: Subdomain, f: Floats, time: float) -> Columns:
    """Yield the integral of f times each formula of `output.integrals`. Collective.

    Each is summed over the species. If there are several species, each also gets its own column.
    """
    part = subdomain.part
    shares = np.zeros((len(problem.integrals), len(f)))  # this rank's, by integral and species
    count = max(_AT_ONCE // part.element_size, 1)
    with subdomain.comm.together():
        for start in range(0, len(part), count):
            chunk = slice(start, start + count)
            # Use `part` itself if it is small enough, since projections are cached for it.
            piece = part if len(part) <= count else part.part(chunk)
            for share, formula in zip(shares, problem.integrals.values(), strict=True):
                for s, species in enumerate(problem.species):
                    weights = project(formula, species.axes, piece, time=time)
                    share[s] += volume(species.axes) * np.vdot(weights, f[s, chunk])
    for name, values in zip(problem.integrals, subdomain.comm.sum(shares).tolist(), strict=True):
        key = f"output.integrals.{name}"
        yield key, name, sum(values)
        if len(values) > 1:
            for species, value in zip(problem.species, values, strict=True):
                yield key, f"{name}_{species.name}", value


def probes(problem: Problem, comm: Communicator, solution: LiveSolution) -> Columns:
    """Yield the value of each probe of `output.probes`. Collective."""
    for name, probe in problem.probes.items():
        chosen = solution.species[probe.species] if probe.species else solution
        if probe.quantity == "delta_f":
            value = comm.sum(_perturbation_at(problem, chosen, probe.at))
        else:
            sample = methodcaller("evaluate", **probe.at)
            value = summed_values(quantity_of(chosen, probe.quantity), sample, comm.sum)
        yield f"output.probes.{name}", name, float(value)


def _perturbation_at(problem: Problem, f: Solution, point: Mapping[str, float]) -> float:
    """Return this rank's term of f minus its mean over the positions, at one point."""
    velocity = {axis.name: point[axis.name] for axis in problem.axes[problem.positions :]}
    at_velocity = f.cut(**velocity)
    mean = float(at_velocity.marginal()) / volume(problem.axes[: problem.positions])
    return float(f.evaluate(**point)) - mean
