"""The transport equation, u_t + div(a u) = div(D grad u) + reaction u + source.

The velocity a is a given one, plus a drift that is linear in the field of u.
"""

from __future__ import annotations

from collections.abc import Iterator

from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.models.definitions import Drift, Flow, Term, common_terms


def transport(problem: Problem, species: Species) -> Iterator[Term]:
    """Yield the terms of the transport equation."""
    for axis, speed in problem.velocity.items():
        yield Flow(axis, speed)
    if problem.mobility:
        yield Drift(problem.mobility)
    yield from common_terms(problem, species)
