"""Divides the elements among the ranks by cutting them in two, again and again.

A *box* is the elements of a range of ranks, and is named by the first of those. To cut it, its
elements are lined up in one of a few *orders*, and the front of the line goes to the lower ranks.
In each order an element comes after its ancestors, so the lower rank stays the coarser. Ranks with
near numbers, which share a node, get a compact box.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import INDEX_BITS, LEVEL_BITS, Space, level_of
from sgdg_mpi.parallel.balancing.edges import Edges

T = TypeVar("T", bound=np.generic)

_NEARLY_EVEN = 1.02  # times the mean load: a rank may take this much for a cleaner cut
_LEAST_SHARE = 0.1  # of a box's ranks, on either side of a cut
_NODE = 64  # a box of more ranks is cut at a multiple of this, so that a node holds whole boxes
_UNEVEN = 8  # the power by which a load above that counts against a cut


class _Cuts(NamedTuple):
    """One cut of every box: by its name, the order, and the number of ranks on the lower side."""

    order: Integers
    lower: Integers


class Bisection:
    """The cuts of one space into the boxes of single ranks. All boxes are cut at once."""

    def __init__(self, space: Space, ranks: int, edges: Edges) -> None:
        self._ranks, self._edges, self._orders = ranks, edges, np.array([*_orders(space)])
        self._places = self._orders.argsort(axis=1)  # of each element, in each order
        self._cuts: list[_Cuts] = []

    def cut(self, costs: Floats, anew: bool) -> Integers:
        """The owner of each element, so that the ranks have nearly equal `costs`.

        Unless it starts `anew`, each box keeps its last order and its ranks on either side.
        """
        boxes, counts = np.zeros(len(costs), dtype=np.int64), np.zeros(self._ranks, dtype=np.int64)
        edges, depth, counts[0] = self._edges, 0, self._ranks
        most = _NEARLY_EVEN * costs.sum() / self._ranks
        while counts.max() > 1:
            edges, names = edges.within(boxes), np.flatnonzero(np.bincount(boxes))
            if anew:
                # A tree's rows use one direction of a node's link at a time, and a trace's both.
                weighed = edges.stressed(np.where(counts > _NODE, 1.0, 0.0)[boxes[edges.children]])
                self._cuts[depth:] = [self._choose(boxes, counts, costs, weighed, most)]
            order, lower = self._cuts[depth]
            places = self._places[order[boxes], np.arange(len(boxes))]
            line = _Line(np.argsort(boxes * len(boxes) + places), boxes, counts[names], costs)
            _, _, at = line.best_cuts(edges, most, lower[names])
            is_behind = np.arange(len(boxes)) >= line.spread(at)
            boxes[line.elements] += line.spread(lower[names]) * is_behind
            (cut,), depth = lower.nonzero(), depth + 1
            counts[cut + lower[cut]], counts[cut] = counts[cut] - lower[cut], lower[cut]
        return boxes

    def _choose(
        self, boxes: Integers, counts: Integers, costs: Floats, edges: Edges, most: float
    ) -> _Cuts:
        """The best cut of each box, in any order. An empty box is halved."""
        cuts, names = _Cuts(np.zeros_like(counts), counts // 2), np.flatnonzero(np.bincount(boxes))
        least = np.where(counts[names] > 1, np.inf, 0.0)
        keys = boxes.astype(np.min_scalar_type(self._ranks))  # 16 bits sort in linear time
        for number, order in enumerate(self._orders):
            line = _Line(order[keys[order].argsort(kind="stable")], boxes, counts[names], costs)
            scores, lower, _ = line.best_cuts(edges, most)
            (better,) = (scores < least * (1 - 1e-9)).nonzero()
            least[better] = scores[better]
            cuts.order[names[better]], cuts.lower[names[better]] = number, lower[better]
        return cuts


def _orders(space: Space) -> Iterator[Integers]:
    """The elements' places, in each order that a cut may follow.

    One axis leads. By *place* its tree is followed depth first, so a cut parts two intervals, which
    meet at a few points. By *level* a cut parts the finer elements from the coarser.
    """
    levels = level_of(space.nodes.T)
    left_ends = (space.nodes.T - ((1 << levels) >> 1)) << (INDEX_BITS + 1 - levels)
    for axis in range(space.dimensions):
        for keys in (left_ends << LEVEL_BITS | levels, levels):
            yield np.lexsort(np.roll(keys, -axis, axis=0)[::-1])


class _Line:
    """All `elements`, box by box, and within each in one order. `counts` are the boxes' ranks."""

    def __init__(
        self, elements: Integers, boxes: Integers, counts: Integers, costs: Floats
    ) -> None:
        self.elements, self._counts, self._costs = elements, counts, costs[elements]
        self._lengths = (sizes := np.bincount(boxes))[sizes > 0]
        self._starts = self._lengths.cumsum() - self._lengths

    def spread(self, values: NDArray[T]) -> NDArray[T]:
        """The value of its box, for each place in the line."""
        return values.repeat(self._lengths)

    def best_cuts(
        self, edges: Edges, most: float, lower: Integers | None = None
    ) -> tuple[Floats, Integers, Integers]:
        """By box, the best cut's score, its `lower` number of ranks, and the first place behind it.

        The score is what the cut sends, over the entropy of its shares, since an uneven cut leaves
        more to do. No rank may get more than `most`, unless the cut is as even as it can be.
        """
        starts, before = self._starts, self._costs.cumsum() - self._costs
        before -= self.spread(before[starts])
        means = np.add.reduceat(self._costs, starts) / self._counts
        ranks, mean = self.spread(self._counts), self.spread(means)
        if lower is None:
            units = np.where(self._counts > _NODE, _NODE, 1)
            fewest = np.ceil(_LEAST_SHARE * self._counts / units)
            last = np.maximum(np.ceil(self._counts / units) - fewest, 1)
            unit, *bounds = map(self.spread, (units, fewest, last))
            below = np.rint(before / mean / unit).clip(*bounds) * unit
        else:
            below = self.spread(np.maximum(lower, 1.0))
        above = np.maximum(ranks - below, 1)
        loads = np.maximum(before / below, (ranks * mean - before) / above)
        fair = np.clip(most, means, _NEARLY_EVEN * means)
        allowed = np.maximum(np.minimum.reduceat(loads, starts), fair)
        share = below / (below + above)
        entropy = -share * np.log(share) - (1 - share) * np.log1p(-share)
        scores = np.where(loads <= self.spread(allowed), self._parted(edges) / entropy, np.inf)
        least = np.minimum.reduceat(scores, starts)
        (winners,) = (scores == self.spread(least)).nonzero()
        at = winners[winners.searchsorted(starts)]
        return least * (allowed / fair) ** _UNEVEN, below[at].astype(np.int64), at

    def _parted(self, edges: Edges) -> Floats:
        """For each place, the weight of the `edges` that a cut just before it would part."""
        count, places = len(self.elements), np.empty_like(self.elements)
        places[self.elements] = np.arange(1, count + 1)
        opened, closed = (
            np.bincount(places[end], edges.weights, count + 1)
            for end in (edges.parents, edges.children)
        )
        return np.asarray((opened - closed).cumsum()[:count] + 1e-3)
