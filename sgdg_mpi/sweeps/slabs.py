"""Cache blocking: groups the steps of a chain so that they can share the cache.

A *slab* is a set of a few axes, not a region of the domain. Sweeps along those axes never couple
two elements that differ along any other axis. So the state falls apart into small independent
*tiles*, and each tile can take all the slab's sweeps while it is in the cache.

`sweeps.schedule` calls `by_slab` to choose the slabs for an operator's steps, which are its sweeps
and blends. `sweeps.caller` calls `tiles` to divide a rank's elements for one slab.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.grid.space import Space
from sgdg_mpi.sweeps.chain import TARGET, SweepStep
from sgdg_mpi.sweeps.factors import Sweep

Slab = tuple[int, ...]

TILE = 16_384  # coefficients in a tile, which then fits the L2 cache with its other vectors
# Only a rank with more coefficients than this tiles its sweeps. Fewer stay in the L3 cache anyway.
WORTH_TILING = 500_000


def by_slab(steps: Sequence[SweepStep], dimensions: int) -> dict[Slab, list[SweepStep]]:
    """Return the steps grouped by slab. The steps that fit no slab have the key `()`.

    A *term* is a run of steps that are tied together by temporary vectors, and so stay together.
    This is a greedy packing: each term joins the slab to which it adds the fewest axes. The terms
    with most axes go first, and among those the terms along the last axes, whose strides are least.
    """
    most_axes = max(2, -(-dimensions // 2))
    slabs: list[tuple[set[int], list[SweepStep]]] = []
    untiled: list[SweepStep] = []
    for term in sorted(_terms(steps), key=lambda term: (-len(_axes(term)), -max(_axes(term)))):
        axes = _axes(term)
        if len(axes) > most_axes or not all(isinstance(step.action, Sweep) for step in term):
            untiled += term
            continue
        fitting = [slab for slab in slabs if len(slab[0] | axes) <= most_axes]
        if not fitting:
            slabs.append((set(), []))
        slab_axes, members = min(fitting or slabs[-1:], key=lambda slab: len(axes - slab[0]))
        slab_axes |= axes
        members += term
    return {tuple(sorted(axes)): members for axes, members in slabs} | {(): untiled}


def _terms(steps: Sequence[SweepStep]) -> Iterator[list[SweepStep]]:
    """Yield the shortest runs of steps that share no temporary vector, and so can be reordered."""
    last_read = {vector: i for i, step in enumerate(steps) for vector in step.sources}
    start = run_end = 0
    for i, step in enumerate(steps):
        run_end = max(run_end, i if step.target == TARGET else last_read[step.target])
        if run_end == i:
            yield list(steps[start : i + 1])
            start = i + 1


def _axes(term: list[SweepStep]) -> set[int]:
    """Return the axes along which the steps of `term` sweep."""
    return {step.axis for step in term}


def tiles(space: Space, own: Integers, slab: Slab) -> Integers:
    """Return the tile of each element of `space`, for a rank that owns the elements `own`.

    Small tiles are joined, until the rank has about `TILE` coefficients in each.
    """
    # An element's corner is its ancestor at level 0 along all axes of the slab. A tile has one such
    # corner in each of its patches, and is named by the first of them.
    corners = np.arange(len(space))
    for axis in slab:
        corners = space.roots[axis][corners]
    if patched := [axis for axis in slab if space.patches[axis] > 1]:
        _, firsts, tile = np.unique(
            space.fibre_keys(corners, patched), return_index=True, return_inverse=True
        )
        corners = corners[firsts][tile]
    sizes = np.bincount(corners[own], minlength=len(space)) * space.element_size
    return np.asarray(((sizes.cumsum() - sizes) // TILE)[corners])
