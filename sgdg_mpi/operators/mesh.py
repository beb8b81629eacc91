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
    """The whole `space`, and this rank's `part` of it, whose places are `elements`."""

    def __init__(self, partition: Partition, team: Team) -> None:
        self.partition, self.team = partition, team
        self.space, self.elements = partition.space, partition.elements(team.rank)
        self.part = self.space.part(self.elements)
        self._routes: dict[Any, Route] = {}

    @classmethod
    def alone(cls, space: Space) -> Mesh:
        """A small space that this rank holds whole."""
        return cls(Partition.even(space, 1), Team())

    @cached_property
    def cuts(self) -> list[Cuts]:
        """By axis."""
        return [Cuts(self.partition, a, self.team.rank) for a in range(self.space.dimensions)]

    def route(self, sweep: Sweep, axis: int, refined: tuple[int, ...] = ()) -> Route:
        """The way of `sweep` along `axis`, through the fibres above level 0 along `refined`."""
        return self._route(sweep.kernel, sweep.periodic, axis, refined)

    def forget_routes(self) -> None:
        """Free their memory. An operator keeps the few arrays of them that its kernels read."""
        self._routes.clear()
        self.__dict__.pop("cuts", None)

    def _route(self, kernel: str, periodic: bool, axis: int, refined: tuple[int, ...]) -> Route:
        key = kernel, periodic, axis, refined
        if key not in self._routes:
            if kernel == "ascend":
                route = self._route("descend", periodic, axis, refined).reversed()
            elif refined:
                route = self._route(kernel, periodic, axis, ())
                route = route.only(refined_along(self.space, refined))
            elif kernel == "trace":
                route = trace_route(self.cuts[axis], self.elements, self.team.rank, periodic)
            else:
                route = descend_route(self.cuts[axis], self.elements, self.team.rank)
            self._routes[key] = route
        return self._routes[key]
