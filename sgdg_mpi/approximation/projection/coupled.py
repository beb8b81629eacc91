"""The choice of a method to project a factor that couples several variables.

It depends on the function alone, so every rank makes the same one.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

from sgdg_mpi.approximation.projection import quadrature
from sgdg_mpi.approximation.projection.conditional import Conditional, conditional
from sgdg_mpi.approximation.projection.skeleton import Skeleton, has_curved_edge, skeleton
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.functions import COMPARISONS
from sgdg_mpi.grid.space import Space


@lru_cache(maxsize=16)
def method(factor: Formula, axes: tuple[Axis, ...]) -> Conditional | Skeleton | None:
    """How to project `factor`, or None if by Gauss rules on each element."""
    if len(axes) < 3 or not quadrature.is_capped(quadrature.densities(factor, axes)):
        return None
    if split := conditional(factor, axes):
        return split
    # In three variables the Gauss rules are dense, and an edge in the tree is not worth a survey.
    edges = (node for node in factor.nodes() if node.operation in COMPARISONS)
    if len(axes) == 3 and any(len(edge.names) > 1 for edge in edges):
        return None
    # No few shapes span the lines across a curved edge.
    return None if has_curved_edge(factor, axes) else skeleton(factor, axes)


def integrate(
    factor: Formula, axes: tuple[Axis, ...], part: Space
) -> Iterator[tuple[slice | Integers, Floats]]:
    """Project `factor` by its `method`: yields some elements at a time, and their coefficients."""
    chosen = method(factor, axes)
    return chosen.integrate(part) if chosen else quadrature.integrate(factor, axes, part)
