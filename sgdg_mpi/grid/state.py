"""Coefficients together with the elements that they belong to."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.grid.space import Integers, Space


@dataclass(frozen=True)
class Expansion:
    """Functions on a space: `coefficients` has the shape (functions, elements, p^d)."""

    space: Space
    coefficients: NDArray[np.float64]


@dataclass(frozen=True)
class State:
    """One rank's share of all that a run needs to go on.

    `coefficients` has the shape (species, elements, p^d), and `elements` are their ascending places
    in `space`. Everything else is small, and the same on all ranks: `electric_field` has one
    function per position axis, and `memory` is whatever else the solver wants back on resuming.
    """

    time: float
    step: int
    space: Space
    elements: Integers
    coefficients: NDArray[np.float64]
    electric_field: Expansion | None = None
    memory: dict[str, NDArray[np.float64]] = field(default_factory=dict)
