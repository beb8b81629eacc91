"""Groups the steps of a chain so that they can share the cache.

A *slab* is a few axes. Sweeps along them never join two elements that differ along any other, so
the state falls apart into small *tiles*, and each tile can take all those sweeps in one visit.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.grid.space import Space
from sgdg_mpi.sweeps.chain import TARGET, SweepStep
from sgdg_mpi.sweeps.factors import Sweep

Slab = tuple[int, ...]

TILE = 16_384  # coefficients; with its other vectors, a tile then fits the second-level cache
WORTH_TILING = 500_000  # coefficients on a rank; fewer stay in the third level anyway


def by_slab(steps: Sequence[SweepStep], dimensions: int) -> dict[Slab, list[SweepStep]]:
    """The steps grouped by slab, with those that fit none under `()`.

    The last axes come first, as they do in memory.
    """
    width = max(2, -(-dimensions // 2))
    slabs: list[tuple[set[int], list[SweepStep]]] = []
    rest: list[SweepStep] = []
    for term in sorted(_terms(steps), key=lambda term: (-len(_axes(term)), -max(_axes(term)))):
        axes = _axes(term)
        if len(axes) > width or not all(isinstance(step.action, Sweep) for step in term):
            rest += term
            continue
        fitting = [slab for slab in slabs if len(slab[0] | axes) <= width]
        if not fitting:
            slabs.append((set(), []))
        known, members = min(fitting or slabs[-1:], key=lambda slab: len(axes - slab[0]))
        known |= axes
        members += term
    return {tuple(sorted(axes)): members for axes, members in slabs} | {(): rest}


def _terms(steps: Sequence[SweepStep]) -> Iterator[list[SweepStep]]:
    """The shortest runs of steps that share no temporary vector, and so may go in any order."""
    last_read = {vector: i for i, step in enumerate(steps) for vector in step.sources}
    start = reach = 0
    for i, step in enumerate(steps):
        reach = max(reach, i if step.target == TARGET else last_read[step.target])
        if reach == i:
            yield list(steps[start : i + 1])
            start = i + 1


def _axes(term: list[SweepStep]) -> set[int]:
    return {step.axis for step in term}


def tiles(space: Space, own: Integers, slab: Slab) -> Integers:
    """The tile of each element of `space`, for a rank that has those at the places `own`."""
    corners = np.arange(len(space))
    for axis in slab:
        corners = space.roots[axis][corners]
    sizes = np.bincount(corners[own], minlength=len(space)) * space.element_size
    return np.asarray(((sizes.cumsum() - sizes) // TILE)[corners])
