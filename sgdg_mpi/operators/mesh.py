"""One rank's view of a partitioned space."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.grid.space import Space
from sgdg_mpi.operators.factors import Sweep
from sgdg_mpi.parallel.links import Cuts
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.routes import Route, descend_route, trace_route
from sgdg_mpi.parallel.team import Team


def refined_along(space: Space, axes: tuple[int, ...]) -> NDArray[np.bool_]:
    """Which elements lie above level 0 along all of `axes`."""
    return np.asarray((space.nodes[:, list(axes)] > 0).all(axis=1))


class Mesh:
    """The whole `space`, and this rank's `part` of it, which starts at element `first`."""

    def __init__(self, partition: Partition, team: Team) -> None:
        self.partition, self.team = partition, team
        self.space, self.part = partition.space, partition.part(team.rank)
        self.first = int(partition.bounds[team.rank])
        self._routes: dict[Any, Route] = {}

    @classmethod
    def balanced(cls, space: Space, team: Team) -> Mesh:
        return cls(Partition.balanced(space, team.size), team)

    @classmethod
    def alone(cls, space: Space) -> Mesh:
        """A small space that this rank holds whole."""
        return cls(Partition(space, np.array([0, len(space)])), Team())

    @cached_property
    def cuts(self) -> list[Cuts]:
        """By axis."""
        return [Cuts(self.partition, a, self.team.rank) for a in range(self.space.dimensions)]

    def route(self, sweep: Sweep, axis: int, refined: tuple[int, ...] = ()) -> Route:
        """The way of `sweep` along `axis`, through the fibres above level 0 along `refined`."""
        key = sweep.kernel == "trace", sweep.periodic, axis, refined
        if key not in self._routes:
            if refined:
                whole = self.route(sweep, axis)
                whole = whole.reversed() if sweep.kernel == "ascend" else whole
                self._routes[key] = whole.only(refined_along(self.space, refined))
            elif sweep.kernel == "trace":
                self._routes[key] = trace_route(self.cuts[axis], self.team.rank, sweep.periodic)
            else:
                self._routes[key] = descend_route(self.cuts[axis], self.team.rank)
        return self._routes[key].reversed() if sweep.kernel == "ascend" else self._routes[key]
