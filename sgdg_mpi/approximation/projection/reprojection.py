"""The exact L2 projection of a sparse-grid function on another grid, degree or box.

It is a product of maps along single axes. Each splits into a part that goes to cells at least as
wide, and one that goes to narrower cells. With all the first kind before all the second, what lies
between is no larger than the two grids, and no full grid arises.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sgdg_mpi.arrays import Floats, Integers, Mask
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.space import Space, among, decode, encode, level_of

_AT_ONCE = 1 << 21  # coefficients that are read
_ROUND_OFF = 1e-14


@dataclass(frozen=True)
class Stored:
    """A function on the box of `axes`. `read` gives its coefficients at ascending places."""

    axes: Sequence[Axis]
    space: Space
    read: Callable[[Integers], Floats]


class _Line(NamedTuple):
    """The nodes that a grid has along one axis."""

    axis: Axis
    degree: int
    nodes: Integers

    def edges(self, nodes: Integers) -> Floats:
        """The two ends and the middle of each node's support: (nodes, 3)."""
        count = np.maximum(1 << level_of(nodes) >> 1, 1)[:, None]
        unit = (nodes[:, None] % count + np.arange(3) / 2) / count
        return np.asarray(self.axis.lower + self.axis.length * unit)

    def values(self, nodes: Integers, x: Floats) -> Floats:
        """Each node's functions at its row of points, which lie in its support."""
        levels, result = level_of(nodes), np.empty((*x.shape, self.degree + 1))
        unit = (x - self.axis.lower) / self.axis.length
        for level in np.unique(levels).tolist():
            result[levels == level] = wavelets.values(self.degree, level, unit[levels == level])[1]
        return result


class _Map(NamedTuple):
    """Blocks of shape (new p, old p), each between an old node and a new one."""

    old: Integers
    new: Integers
    blocks: Floats

    def some(self, chosen: Mask) -> _Map:
        return _Map(self.old[chosen], self.new[chosen], self.blocks[chosen])


def reproject(stored: Stored, axes: Sequence[Axis], part: Space) -> Floats:
    """The coefficients on `part`, any set of elements. Outside its box the function is 0."""
    old, result = stored.space, np.zeros((len(part), part.element_size))
    maps, same = [], []
    for k, (before, after) in enumerate(zip(stored.axes, axes, strict=True)):
        if (old.degree, before.lower, before.upper) == (part.degree, after.lower, after.upper):
            same.append(k)
            continue
        whole = _line_map(
            _Line(before, old.degree, np.unique(old.nodes[:, k])),
            _Line(after, part.degree, np.unique(part.nodes[:, k])),
        )
        widens = after.length / 2.0 ** level_of(whole.new) >= before.length / 2.0 ** level_of(
            whole.old
        )
        maps.append((k, whole.some(widens), whole.some(~widens)))
    needed = np.flatnonzero(among(encode(old.nodes[:, same]), encode(part.nodes[:, same])))
    count = max(_AT_ONCE // old.element_size, 1)
    for some in (needed[start : start + count] for start in range(0, len(needed), count)):
        data = stored.read(some).reshape(-1, *[old.degree + 1] * old.dimensions)
        result += _moved(old.keys[some], data, part.keys, maps).reshape(result.shape)
    return result


def _moved(
    keys: Integers, data: Floats, wanted: Integers, maps: Sequence[tuple[int, _Map, _Map]]
) -> Floats:
    """The result of all `maps` on the elements `wanted`, for `data` on the elements `keys`."""
    if not maps:
        result, is_there = np.zeros((len(wanted), *data.shape[1:])), among(wanted, keys)
        result[is_there] = data[keys.searchsorted(wanted[is_there])]
        return result
    (axis, wider, narrower), *rest = maps
    elements, pairs, images, places = _linked(keys, data.ndim - 1, axis, wider.old, wider.new)
    widened = _apply(data, axis, wider.blocks[pairs], places, elements, len(images))
    result = _moved(images, widened, wanted, rest)
    elements, pairs, needed, places = _linked(
        wanted, data.ndim - 1, axis, narrower.new, narrower.old
    )
    if len(needed):
        before = _moved(keys, data, needed, rest)
        result += _apply(before, axis, narrower.blocks[pairs], elements, places, len(wanted))
    return result


def _spans(first: Integers, last: Integers) -> tuple[Integers, Integers]:
    """All the ranges from `first` up to `last`: the number of each entry's range, and the entry."""
    owners = np.repeat(np.arange(len(first)), last - first)
    return owners, np.arange(len(owners)) + (last - np.cumsum(last - first))[owners]


def _linked(
    keys: Integers, dimensions: int, axis: int, these: Integers, those: Integers
) -> tuple[Integers, Integers, Integers, Integers]:
    """The elements that arise if a node along `axis` among `these` turns into that of `those`.

    Gives each link's element and its pair of nodes, the distinct new keys, and the link's place.
    """
    nodes, order = decode(keys, dimensions), np.argsort(these, kind="stable")
    ends = (these[order].searchsorted(nodes[:, axis] + k) for k in range(2))
    elements, pairs = _spans(*ends)
    others = nodes[elements]
    others[:, axis] = those[order[pairs]]
    return elements, order[pairs], *np.unique(encode(others), return_inverse=True)


def _apply(
    data: Floats, axis: int, blocks: Floats, rows: Integers, columns: Integers, count: int
) -> Floats:
    """Multiply along `axis` by the block matrix with `count` rows of blocks."""
    (_, q, p), lines = blocks.shape, np.moveaxis(data, axis + 1, 1)
    i, j = (
        rows[:, None, None] * q + np.arange(q)[:, None],
        columns[:, None, None] * p + np.arange(p),
    )
    indices = tuple(np.broadcast_to(each, blocks.shape).ravel() for each in (i, j))
    matrix = sparse.csr_array((blocks.ravel(), indices), (count * q, len(data) * p))
    product: Floats = matrix @ lines.reshape(len(data) * p, int(np.prod(lines.shape[2:])))
    return np.moveaxis(product.reshape(count, q, *lines.shape[2:]), 1, axis + 1)


def _line_map(old: _Line, new: _Line) -> _Map:
    """The mean over the new axis of each product of two functions whose supports overlap."""
    ours, theirs, pairs = new.edges(new.nodes), old.edges(old.nodes), []
    for level in np.unique(levels := level_of(old.nodes)).tolist():
        members = np.flatnonzero(levels == level)
        first = theirs[members, 2].searchsorted(ours[:, 0], side="right")
        i, j = _spans(first, np.maximum(theirs[members, 0].searchsorted(ours[:, 2]), first))
        pairs.append((i, members[j]))
    i, j = map(np.concatenate, zip(*pairs, strict=True))
    lower, upper = np.maximum(ours[i, :1], theirs[j, :1]), np.minimum(ours[i, 2:], theirs[j, 2:])
    cuts = np.sort(np.hstack([lower, ours[i, 1:2], theirs[j, 1:2], upper]).clip(lower, upper))
    points, weights = legendre.gauss(max(old.degree, new.degree) + 1)
    widths, size = np.diff(cuts)[..., None], 3 * len(points)
    x = (cuts[:, :3, None] + widths * points).reshape(len(i), size)
    shares = (widths * weights).reshape(len(i), size, 1) / new.axis.length
    blocks = (shares * new.values(new.nodes[i], x)).transpose(0, 2, 1) @ old.values(old.nodes[j], x)
    whole = _Map(old.nodes[j], new.nodes[i], blocks)
    return whole.some(abs(blocks).max(axis=(1, 2), initial=0) > _ROUND_OFF)
