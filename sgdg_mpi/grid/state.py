"""Coefficients together with the elements that they belong to.

An element has p^d coefficients, for p = degree + 1 and d axes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import Space

# One rank's coefficients of all species. Indexed by a species, it gives an array of the shape
# (elements, (degree + 1)^dimensions).
WholeState = Floats | Sequence[Floats]


@dataclass(frozen=True)
class Expansion:
    """Functions on a space: `coefficients` has the shape (functions, elements, p^d)."""

    space: Space
    coefficients: Floats


@dataclass(frozen=True)
class State:
    """One rank's share of the solution, with everything else that a run needs to resume.

    A running rank has the `space` of its own patches, and the fields of the patches that it leads.
    A snapshot is read for all patches, or for some.

    Attributes:
        step: The number of time steps taken so far.
        space: All elements of some patches, whichever rank owns them.
        elements: The ascending indices in `space` of this rank's elements.
        coefficients: The solution on those elements, with the shape (species, elements, p^d).
        electric_field, magnetic_field: The self-consistent fields on the position grid, or None if
            the problem lacks them. Their functions are the problem's `field_components`.
        memory: Any other arrays that the solver needs on resuming, by name. Those that have an
            entry for each element cover the same patches as the fields. The rest are the same on
            all ranks.
    """

    time: float
    step: int
    space: Space
    elements: Integers
    coefficients: Floats
    electric_field: Expansion | None = None
    memory: dict[str, Floats] = field(default_factory=dict)
    magnetic_field: Expansion | None = None
