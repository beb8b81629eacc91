"""Counts what all ranks send in a phase, without building any rank's routes."""

from __future__ import annotations

from collections.abc import Sequence

from sgdg_mpi.parallel.halo.links import Cuts, Links
from sgdg_mpi.parallel.mpi.patterns import MessageSizes
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.sweeps.factors import Sweep
from sgdg_mpi.sweeps.schedule import Task


class Census:
    """The messages of the sweeps on one partition. It does no work until it is asked."""

    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._known: dict[tuple[int, bool, bool], Links] = {}

    def flows(self, tasks: Sequence[Task]) -> MessageSizes:
        """The messages of the phase of these `tasks`."""
        space, pieces = self._partition.space, []
        row = space.element_size // (space.degree + 1)
        for step in (task.step for task in tasks):
            if isinstance(sweep := step.action, Sweep):
                links = self._links(step.axis, sweep.kernel == "trace", sweep.periodic)
                is_swept = space.refined_along(step.refined)[links.fibre]
                down = MessageSizes(links.coarse, links.fine, sweep.carried * row * is_swept)
                pieces += [down] * (sweep.kernel != "ascend")
                pieces += [down.reversed()] * (sweep.kernel != "descend")
        return MessageSizes.joined(pieces)

    def _links(self, axis: int, is_trace: bool, periodic: bool) -> Links:
        key = axis, is_trace, periodic and is_trace
        if key not in self._known:
            cuts = Cuts(self._partition, axis)
            self._known[key] = cuts.trace_links(periodic) if is_trace else cuts.tree_links
        return self._known[key]
