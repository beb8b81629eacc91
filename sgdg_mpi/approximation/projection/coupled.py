"""The choice of a method to project a factor that couples several variables.

A *factor* is a formula that `project.py` cannot split into functions of fewer variables.
`project.py` calls `integrate` for the factor's coefficients on `part`, which is any set of elements
on the factor's own axes.

In order of preference, the methods are:

1. Gauss rules on each element (`quadrature.py`), if the factor has under three variables or needs
   few enough points.
2. Separation into a sum of products once some of the variables are held fixed (`conditional.py`).
3. Interpolation on a lattice that is fitted to the factor (`skeleton.py`). A factor with a curved
   jump has no such lattice, and falls back on the Gauss rules.

The choice depends on the function alone, so every rank makes the same one.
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
    """Return the method that projects `factor`, or None for Gauss rules on each element."""
    if len(axes) < 3 or not quadrature.is_capped(quadrature.densities(factor, axes)):
        return None
    split = conditional(factor, axes)
    if split:
        return split
    # In three variables the Gauss rules are dense. So if the formula has a comparison of several
    # variables, assume that it jumps across a curved surface, and save the cost of testing that.
    comparisons = (node for node in factor.nodes() if node.operation in COMPARISONS)
    if len(axes) == 3 and any(len(each.names) > 1 for each in comparisons):
        return None
    # A skeleton needs the 1D slices along each axis to span few dimensions. Slices across a curved
    # surface each jump at a different point, so they span many.
    return None if has_curved_edge(factor, axes) else skeleton(factor, axes)


def integrate(
    factor: Formula, axes: tuple[Axis, ...], part: Space
) -> Iterator[tuple[slice | Integers, Floats]]:
    """Project `factor` by its `method`. Yield batches of (indices into `part`, coefficients)."""
    chosen = method(factor, axes)
    return chosen.integrate(part) if chosen else quadrature.integrate(factor, axes, part)
