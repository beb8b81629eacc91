"""The columns that an input asks for: its integrals and its probes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import IN_PHASE_SPACE, Problem, volume
from sgdg_mpi.diagnostics.live import LiveSolution
from sgdg_mpi.output.views import quantity_of
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain

Columns = Iterator[tuple[str, str, float]]  # the key that asks for one, its name and its value

_AT_ONCE = 1 << 20  # coefficients


def own_integrals(problem: Problem, subdomain: Subdomain, f: Floats, time: float) -> Columns:
    """Each integral's sum over the species, and if there are several each one's own. Collective."""
    part, shares = subdomain.part, np.zeros((len(problem.integrals), len(f)))
    count = max(_AT_ONCE // part.element_size, 1)
    with subdomain.comm.together():
        for some in (slice(start, start + count) for start in range(0, len(part), count)):
            piece = part if len(part) <= count else part.part(some)  # projections remember `part`
            for share, formula in zip(shares, problem.integrals.values(), strict=True):
                for s, species in enumerate(problem.species):
                    weights = project(formula, species.axes, piece, time=time)
                    share[s] += volume(species.axes) * np.vdot(weights, f[s, some])
    for name, values in zip(problem.integrals, subdomain.comm.sum(shares).tolist(), strict=True):
        key = f"output.integrals.{name}"
        yield key, name, sum(values)
        if len(values) > 1:
            each = zip(problem.species, values, strict=True)
            yield from ((key, f"{name}_{species.name}", value) for species, value in each)


def probes(problem: Problem, comm: Communicator, solution: LiveSolution) -> Columns:
    """Each probe's value. Collective."""
    for name, probe in problem.probes.items():
        chosen = solution.species[probe.species] if probe.species else solution
        value = quantity_of(chosen, probe.quantity).evaluate(**probe.at)
        is_share = probe.quantity in (*IN_PHASE_SPACE, "u")
        yield f"output.probes.{name}", name, float(comm.sum(value) if is_share else value)
