"""Coefficients together with the elements that they belong to."""

from __future__ import annotations

from dataclasses import dataclass, field

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import Space


@dataclass(frozen=True)
class Expansion:
    """Functions on a space: `coefficients` has the shape (functions, elements, p^d)."""

    space: Space
    coefficients: Floats


@dataclass(frozen=True)
class State:
    """One rank's share of the solution, with all else that a run needs to resume.

    `coefficients` has the shape (species, elements, p^d), and `elements` are their ascending places
    in `space`. Everything else is small, and the same on all ranks: the two fields have the
    problem's `field_components`, and `memory` is whatever else the solver wants back on resuming.
    """

    time: float
    step: int
    space: Space
    elements: Integers
    coefficients: Floats
    electric_field: Expansion | None = None
    memory: dict[str, Floats] = field(default_factory=dict)
    magnetic_field: Expansion | None = None
