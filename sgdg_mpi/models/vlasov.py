"""The Vlasov equation.

f_t + v . grad_x f + (q/m) (E + E_external - grad potential) . grad_v f = collisions + source.
"""

from __future__ import annotations

from collections.abc import Iterator

from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.models.definitions import Acceleration, Flow, Source, Term


def vlasov(problem: Problem, species: Species) -> Iterator[Term]:
    """The terms of one species' Vlasov equation."""
    names = [axis.name for axis in species.axes]
    lengths = {axis.name: axis.length for axis in species.axes}
    ratio = species.charge / species.mass
    for x, v in zip(names[: problem.positions], names[problem.positions :], strict=False):
        yield Flow(x, v)
        if x in problem.external_field:
            yield Flow(v, ratio * problem.external_field[x])
        if problem.potential is not None:
            yield Flow(v, -ratio * differentiate(problem.potential, x, lengths[x]))
    if problem.field != "none" and ratio != 0:
        yield Acceleration(ratio)
    if species.collisions is not None:
        yield species.collisions
    if problem.source is not None:
        yield Source(problem.source)
