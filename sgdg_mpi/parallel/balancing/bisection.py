"""Recursive bisection: divides the elements among the ranks by cutting them in two repeatedly.

`balancing.balance` calls `Bisection.cut` with each element's cost, and gets each element's owner.
The aim is equal *loads*, the sums of the ranks' costs, with a small weight of cut edges. An *edge*
joins an element to a parent, and its weight estimates the data sent if their owners differ.

In this module a *box* is not the domain, but the set of elements of a range of ranks. Its *name* is
the first rank of the range. A box is cut in three steps:

1. Sort its elements in one of the fixed *orders*, of which each axis has two. The sorted list is
   called a *line*, and an index into a line is a *place*.
2. Choose a place, and a number of ranks for the lower side.
3. Give the elements before that place to those lower ranks, and the rest to the higher ranks.

In every order an element comes after its ancestors, so no element gets a lower rank than its
parents. Consecutive ranks, which share a node of the cluster, get a compact box.

The space is one patch. A rank that also works on other patches has a *share* below 1, and gets that
fraction of a full load here. A box's *capacity* is the sum of its ranks' shares.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.grid.space import INDEX_BITS, LEVEL_BITS, Space
from sgdg_mpi.parallel.balancing.edges import Edges

T = TypeVar("T", bound=np.generic)

_MAX_LOAD_RATIO = 1.02  # a rank may take this multiple of the mean load, for a cut that sends less
_LEAST_FRACTION = 0.1  # the least fraction of a box's ranks on either side of a cut
# A box of more ranks than this is cut at a multiple of it, so that a node of the cluster holds
# whole boxes.
_RANKS_PER_NODE = 64
# If a cut cannot meet the limit on the load, its score grows by (load / limit) to this power.
_OVERLOAD_POWER = 8


class _Cuts(NamedTuple):
    """The cuts at one depth of the recursion. Both arrays are indexed by the name of a box.

    Attributes:
        order: The index of the order in which the box's elements are lined up.
        lower: The number of ranks on the lower side, or 0 if the box is not cut.
    """

    order: Integers
    lower: Integers


class Bisection:
    """The recursive bisection of one space. All boxes at one depth are cut at once."""

    def __init__(self, space: Space, shares: Floats, edges: Edges) -> None:
        self._ranks = len(shares)
        self._before = np.append(0.0, shares.cumsum())  # the capacity of the ranks before each rank
        self._edges = edges
        self._orders = np.array([*_orders(space)])  # (orders, elements)
        self._places = self._orders.argsort(axis=1)  # where each element stands in each order
        self._cuts: list[_Cuts] = []  # by depth

    def cut(self, costs: Floats, anew: bool) -> Integers:
        """Return the owner of each element, such that the ranks have nearly equal costs.

        Args:
            costs: The cost of each element.
            anew: Whether to choose each box's order and its number of ranks on either side.
                Otherwise those stay as in the last call, and only the positions of the cuts move.
        """
        boxes = np.zeros(len(costs), dtype=np.int64)  # the box of each element
        counts = np.zeros(self._ranks, dtype=np.int64)  # the number of ranks in each box
        counts[0] = self._ranks
        edges = self._edges
        depth = 0
        load_limit = _MAX_LOAD_RATIO * costs.sum() / self._before[-1]
        while counts.max() > 1:
            edges = edges.within(boxes)
            names = np.flatnonzero(np.bincount(boxes))  # the boxes that have elements
            if anew:
                # Between nodes, ascend and descend traffic counts double: it uses one direction
                # of a node's link at a time, whereas trace traffic uses both.
                extra = np.where(counts > _RANKS_PER_NODE, 1.0, 0.0)
                weighted = edges.stressed(extra[boxes[edges.children]])
                self._cuts[depth:] = [self._choose(boxes, counts, costs, weighted, load_limit)]

            # Line the elements up, box by box and each box in its order, and place the cuts.
            order, lower_ranks = self._cuts[depth]
            places = self._places[order[boxes], np.arange(len(boxes))]
            elements = np.argsort(boxes * len(boxes) + places)
            line = _Line(elements, boxes, counts[names], costs, self._before)
            _, _, cut_places = line.best_cuts(edges, load_limit, lower_ranks[names])

            # The elements behind each cut form a new box, named by the first of its ranks.
            is_behind = np.arange(len(boxes)) >= line.spread(cut_places)
            boxes[line.elements] += line.spread(lower_ranks[names]) * is_behind
            (divided,) = lower_ranks.nonzero()
            new_names = divided + lower_ranks[divided]
            counts[new_names] = counts[divided] - lower_ranks[divided]
            counts[divided] = lower_ranks[divided]
            depth += 1
        return boxes

    def _choose(
        self, boxes: Integers, counts: Integers, costs: Floats, edges: Edges, load_limit: float
    ) -> _Cuts:
        """Return the best cut of each box over all orders. An empty box has its ranks halved.

        Args:
            boxes: The name of each element's box, (elements,).
            counts: The number of ranks in each box, indexed by name, (ranks,).
            load_limit: The largest load that a rank should have.
        """
        cuts = _Cuts(np.zeros_like(counts), counts // 2)
        names = np.flatnonzero(np.bincount(boxes))
        least = np.where(counts[names] > 1, np.inf, 0.0)  # no score beats 0, so one rank is not cut
        keys = boxes.astype(np.min_scalar_type(self._ranks))  # 16 bits sort in linear time
        for order_index, order in enumerate(self._orders):
            elements = order[keys[order].argsort(kind="stable")]
            line = _Line(elements, boxes, counts[names], costs, self._before)
            scores, lower, _ = line.best_cuts(edges, load_limit)
            (better,) = (scores < least * (1 - 1e-9)).nonzero()
            least[better] = scores[better]
            cuts.order[names[better]] = order_index
            cuts.lower[names[better]] = lower[better]
        return cuts


def _orders(space: Space) -> Iterator[Integers]:
    """Yield the elements' indices, sorted in each order that a cut may follow.

    Each axis leads two orders. The order by *position* follows the axis's tree depth first, so a
    cut separates two intervals, which meet at only a few points. In the order by *level*, a cut
    separates the finer elements from the coarser. The following axes break ties, cyclically.
    """
    levels = level_of(space.local_nodes.T)
    # Where each element's support starts along each axis, as an integer on one scale.
    left_ends = (space.local_nodes.T - ((1 << levels) >> 1)) << (INDEX_BITS + 1 - levels)
    for axis in range(space.dimensions):
        for keys in (left_ends << LEVEL_BITS | levels, levels):
            yield np.lexsort(np.roll(keys, -axis, axis=0)[::-1])


class _Line:
    """All elements in one line, box by box, and within each box in one of the orders.

    Args:
        elements: The elements' indices in the space, in the order of the line.
        boxes: The box of each element of the space.
        counts: The number of ranks in each box that has elements.
        costs: The cost of each element of the space.
        before: The capacity of the ranks before each rank, and then that of all ranks.
    """

    def __init__(
        self, elements: Integers, boxes: Integers, counts: Integers, costs: Floats, before: Floats
    ) -> None:
        self.elements = elements
        self._counts = counts
        self._costs = costs[elements]
        sizes = np.bincount(boxes)
        self._names = np.flatnonzero(sizes)
        self._before = before
        self._lengths = sizes[self._names]
        self._starts = self._lengths.cumsum() - self._lengths

    def spread(self, values: NDArray[T]) -> NDArray[T]:
        """Expand one value for each box to one value for each place in the line."""
        return values.repeat(self._lengths)

    def best_cuts(
        self, edges: Edges, load_limit: float, lower: Integers | None = None
    ) -> tuple[Floats, Integers, Integers]:
        """Find the best cut of each box, by scoring a cut just before every place in the line.

        If the lower side gets a fraction s of the ranks, the score is

            (weight of the cut edges) / (-s ln s - (1 - s) ln(1 - s)),

        and the least score wins. Dividing by the entropy penalises a lopsided cut, which leaves
        more cutting to do.

        Args:
            load_limit: The most load for a rank. It is raised for a box that cannot meet it.
            lower: For each box, the number of ranks on the lower side. By default it is chosen.

        Returns:
            For each box: the score, the number of ranks on the lower side, and the first place
            in the line behind the cut.
        """
        starts = self._starts
        cost_before = self._costs.cumsum() - self._costs
        cost_before -= self.spread(cost_before[starts])  # before each place, within its box
        lowest = self._before[self._names]
        capacities = self._before[self._names + self._counts] - lowest
        box_means = np.add.reduceat(self._costs, starts) / capacities  # the mean of a full load
        ranks = self.spread(self._counts)
        mean_load = self.spread(box_means)

        # The number of ranks on each side of each cut, and the larger of their mean loads.
        if lower is None:
            unused = self.spread(1 - (self._before[self._names + 1] - lowest))  # by the first rank
            ranks_before = self._proportional_ranks(cost_before / mean_load + unused)
        else:
            ranks_before = self.spread(np.maximum(lower, 1.0))
        ranks_behind = np.maximum(ranks - ranks_before, 1)
        capacity = self.spread(capacities)
        first_behind = self.spread(self._names) + ranks_before.astype(np.int64)
        capacity_before = self._before.take(first_behind, mode="clip") - self.spread(lowest)
        capacity_behind = np.where(ranks > ranks_before, capacity - capacity_before, 1.0)
        cost_behind = capacity * mean_load - cost_before
        loads = np.maximum(cost_before / capacity_before, cost_behind / capacity_behind)

        # A box's most even cut is always allowed, even if it exceeds the fair load.
        fair_load = np.clip(load_limit, box_means, _MAX_LOAD_RATIO * box_means)
        allowed_load = np.maximum(np.minimum.reduceat(loads, starts), fair_load)
        is_allowed = loads <= self.spread(allowed_load)

        share = ranks_before / (ranks_before + ranks_behind)
        entropy = -share * np.log(share) - (1 - share) * np.log1p(-share)
        scores = np.where(is_allowed, self._parted(edges) / entropy, np.inf)
        least_scores = np.minimum.reduceat(scores, starts)
        (winners,) = (scores == self.spread(least_scores)).nonzero()
        best = winners[winners.searchsorted(starts)]  # the first winner in each box
        overload_penalty = (allowed_load / fair_load) ** _OVERLOAD_POWER
        return least_scores * overload_penalty, ranks_before[best].astype(np.int64), best

    def _proportional_ranks(self, ideal: Floats) -> Floats:
        """Round the `ideal` number of ranks before each place to a number that a cut may have."""
        units = np.where(self._counts > _RANKS_PER_NODE, _RANKS_PER_NODE, 1)
        fewest = np.ceil(_LEAST_FRACTION * self._counts / units)
        most = np.maximum(np.ceil(self._counts / units) - fewest, 1)
        unit, *bounds = map(self.spread, (units, fewest, most))
        return np.asarray(np.rint(ideal / unit).clip(*bounds) * unit)

    def _parted(self, edges: Edges) -> Floats:
        """Return, for each place, the weight of the `edges` that a cut just before it would cut.

        A cut before place i separates an edge if (parent's place) < i <= (child's place). A small
        constant is added, so that the entropy still decides among cuts that send nothing.
        """
        count = len(self.elements)
        places = np.empty_like(self.elements)
        places[self.elements] = np.arange(1, count + 1)
        opened = np.bincount(places[edges.parents], edges.weights, count + 1)
        closed = np.bincount(places[edges.children], edges.weights, count + 1)
        return np.asarray((opened - closed).cumsum()[:count] + 1e-3)
