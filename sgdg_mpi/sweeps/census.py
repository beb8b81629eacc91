"""Counts what all ranks send in one phase's halo exchange, without building any rank's routes.

Only the planning of a run needs these counts: a real exchange knows just its own rank's messages.
A *link* joins two ranks that exchange one partial sum of a fibre: see `parallel.halo.links`.
"""

from __future__ import annotations

from collections.abc import Sequence

from sgdg_mpi.parallel.halo.links import Cuts, Links
from sgdg_mpi.parallel.mpi.patterns import MessageSizes
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.sweeps.factors import Sweep
from sgdg_mpi.sweeps.schedule import Task, leaders_of


class Census:
    """Lists the messages of the sweeps on one partition. Links are found on demand, and cached."""

    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._known: dict[tuple[int, bool, bool], Links] = {}

    def flows(self, tasks: Sequence[Task]) -> MessageSizes:
        """Return the messages of all ranks in one phase, given its scheduled sweeps, `tasks`.

        The result has a sender, a receiver and a number of values for each use of a link.
        """
        space = self._partition.space
        # A partial sum has `carried` rows, each of the p^(d-1) values of one 1D basis function.
        row_size = space.element_size // (space.degree + 1)
        messages = []
        for task, leader in leaders_of(tasks, space.patches).items():
            step = task.step
            sweep = step.action
            assert isinstance(sweep, Sweep)
            links = self._links(step.axis, sweep.kernel == "trace", sweep.periodic)
            is_swept = space.refined_along(step.refined)[links.fibre]
            if leader:
                is_swept &= ~links.is_across
            # Descend sweeps send from coarse to fine, ascend sweeps back, and traces both ways.
            downward = MessageSizes(links.coarse, links.fine, sweep.carried * row_size * is_swept)
            if sweep.kernel != "ascend":
                messages.append(downward)
            if sweep.kernel != "descend":
                messages.append(downward.reversed())
        return MessageSizes.joined(messages)

    def _links(self, axis: int, is_trace: bool, periodic: bool) -> Links:
        """Return the links between ranks along `axis`, for trace or for ascend/descend sweeps."""
        key = axis, is_trace, periodic and is_trace
        if key not in self._known:
            cuts = Cuts(self._partition, axis, is_trace)
            self._known[key] = cuts.trace_links(periodic) if is_trace else cuts.tree_links
        return self._known[key]
