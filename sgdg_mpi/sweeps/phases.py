"""Turns the tasks of a phase into this rank's kernel calls, and the messages between them.

`sweeps.operator` passes in the tasks of a `Schedule`, and later runs each `Phase` built here.

A *task* is a scheduled sweep, or a *blend*: a kernel that combines the results of the sweeps that
are its *feeds*. A *phase* is the tasks that share one halo exchange. A fibre is *cut* if it lies on
several ranks, and otherwise *whole*. The ranks of a cut fibre exchange partial sums (*slots*), and
a table of *links* says where each slot lies in the MPI buffer.

A sweep's *route* lists this rank's fibres and slots. The sweep takes up to four kernel calls:

    before the exchange  LEAD     sweep the cut fibres that receive nothing, and pack their slots
    before the exchange  COLLECT  pack the slots of the other cut fibres
    during the exchange  WHOLE    sweep the whole fibres (an `early` task does this before)
    after the exchange   FINISH   sweep the other cut fibres, with the slots received

Only ascend and descend sweeps can have a LEAD call. Without one, COLLECT and FINISH cover all the
cut fibres.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.kernels.jit.calls import Call
from sgdg_mpi.kernels.jit.layout import COLLECT, FINISH, LEAD, WHOLE
from sgdg_mpi.parallel.halo.exchange import Packing, pack
from sgdg_mpi.parallel.halo.router import Router
from sgdg_mpi.parallel.halo.routes import Route
from sgdg_mpi.parallel.mpi.patterns import Pattern
from sgdg_mpi.parallel.mpi.persistent import Message
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.caller import Caller, Feed
from sgdg_mpi.sweeps.census import Census
from sgdg_mpi.sweeps.chain import TARGET
from sgdg_mpi.sweeps.factors import Sweep
from sgdg_mpi.sweeps.schedule import Task, leaders_of


@dataclass
class Phase:
    """One halo exchange, with the kernel calls that go before, during and after it.

    Attributes:
        before: The calls that find the partial sums to send, and the calls that those depend on.
        during: The calls on whole fibres, which overlap the exchange.
        after: The calls that finish the cut fibres with the sums received.
        messages: What is sent, what is received, and the pattern of all ranks' messages. It is
            `None` if the phase has no exchange.
    """

    before: list[Call] = field(default_factory=list)
    during: list[Call] = field(default_factory=list)
    after: list[Call] = field(default_factory=list)
    messages: tuple[Message, Message, Pattern] | None = None


class Phases:
    """Builds this rank's kernel calls and messages, for `groups` of tasks that are a phase each.

    Attributes:
        phases: A `Phase` for each group. If the first task does not overwrite the target, one more
            phase goes first, which initialises the target.
        scales: The scales that the `numbers` of the calls refer to.
        values_sent: The number of values that this rank sends in all the phases.
    """

    def __init__(self, groups: Sequence[list[Task]], subdomain: Subdomain, arena: Arena) -> None:
        self._subdomain = subdomain
        self._router = Router(subdomain.surroundings, subdomain.comm.rank)
        self._census = Census(subdomain.surroundings)
        self._leaders: dict[Task, Task | None] = {}
        for tasks in groups:
            self._leaders |= leaders_of(tasks, subdomain.space.patches)
        packings = [self._pack(tasks) for tasks in groups]
        # The sizes sent and received in each exchange. All exchanges share one pair of buffers.
        sizes = np.array([[0, 0], *([side.size for side in pair] for pair in packings if pair)])
        self.values_sent = int(sizes[:, 0].sum())
        self._outbox, self._inbox = map(np.empty, sizes.max(axis=0))
        self._caller = Caller(subdomain, arena, self._outbox, self._inbox)
        self.phases = [self._phase(*pair) for pair in zip(groups, packings, strict=True)]
        first_task = groups[0][0] if groups else None
        opens_target = first_task and first_task.overwrites and first_task.step.target == TARGET
        if not opens_target:
            opening = self._caller.begin(TARGET, np.arange(len(subdomain.part)))
            self.phases.insert(0, Phase(during=[opening]))
        self.scales = self._caller.scales

    def _route(self, task: Task) -> tuple[Sweep, Route]:
        """Return the sweep of `task`, and this rank's route through its fibres."""
        step = task.step
        sweep = task.step.action
        assert isinstance(sweep, Sweep)
        if self._leaders.get(task):
            return sweep, self._router.following(sweep.periodic, step.axis, step.refined)
        return sweep, self._router.route(sweep.kernel, sweep.periodic, step.axis, step.refined)

    def _pack(self, tasks: list[Task]) -> tuple[Packing, Packing] | None:
        """Return the layouts of a phase's send and receive buffers, or `None` if nothing is cut."""
        subdomain = self._subdomain
        cut_tasks = [task for task in tasks if task in self._leaders]
        cut_routes = [self._route(task) for task in cut_tasks]
        if not cut_routes:
            return None
        row_size = subdomain.space.element_size // (subdomain.space.degree + 1)
        widths = [sweep.carried * row_size for sweep, _ in cut_routes]  # the values in a slot
        sent = pack([route.sent for _, route in cut_routes], widths, subdomain.comm.size)
        arriving = [
            route.received.only(~route.received.is_across)
            if self._leaders[task]
            else route.received
            for task, (_, route) in zip(cut_tasks, cut_routes, strict=True)
        ]
        return sent, pack(arriving, widths, subdomain.comm.size)

    def _links(
        self, tasks: list[Task], sent: Packing, received: Packing
    ) -> dict[Task, tuple[Integers, Integers]]:
        """Return the outgoing and the incoming links of each cut sweep among `tasks`."""
        links: dict[Task, tuple[Integers, Integers]] = {}
        cut_tasks = [task for task in tasks if task in self._leaders]
        for task, outgoing, arriving in zip(cut_tasks, sent.links, received.links, strict=True):
            incoming = arriving
            if leader := self._leaders[task]:  # the jumps across faces lie among the leader's
                incoming = links[leader][1].copy()
                incoming[~self._route(task)[1].received.is_across] = arriving
            links[task] = outgoing, incoming
        return links

    def _phase(self, tasks: list[Task], packing: tuple[Packing, Packing] | None) -> Phase:
        """Return the calls and the messages of the phase that consists of `tasks`."""
        phase = Phase()
        links = self._links(tasks, *packing) if packing else {}
        if packing:
            sent, received = packing
            pattern = partial(self._census.flows, tasks)
            phase.messages = sent.message(self._outbox), received.message(self._inbox), pattern
        feeds: list[list[Feed]] = []  # the fibres of each feed of the next blend
        for next_index, task in enumerate(tasks, 1):
            step = task.step
            calls = phase.before if task.early else phase.during
            if task.is_feed:
                cut_fibres = [self._add_cut_feed(phase, task, *links[task])] if task.cut else []
                feeds.append([self._whole_feed(task), *cut_fibres])
            elif step.feeds:
                on_whole_tiles, on_cut_tiles = self._caller.blend(step, feeds)
                calls += on_whole_tiles
                phase.after += on_cut_tiles
                feeds = []
            else:
                whole = self._route(task)[1].whole.unlinked
                calls += self._caller.sweep(task, task.overwrites, WHOLE, whole)
                if task.cut:
                    later_tasks = tasks[next_index:]
                    is_shared = any(later.step.target == step.target for later in later_tasks)
                    is_contested = task.overwrites and is_shared
                    self._add_cut(phase, task, is_contested, *links[task])
        return phase

    def _add_cut(
        self,
        phase: Phase,
        task: Task,
        is_contested: bool,
        outgoing: Integers,
        incoming: Integers,
    ) -> None:
        """Add the calls for a task's cut fibres to `phase`.

        Args:
            is_contested: Whether the task overwrites a vector that later tasks of the phase add to.
                They may add before the cut fibres are finished. So the elements of those fibres
                are initialised by a call of their own, and the task then only adds to them.
            outgoing: The links of the slots that this rank sends.
            incoming: The links of the slots that this rank receives.
        """
        sweep, route = self._route(task)
        overwrites = task.overwrites and not is_contested
        if is_contested:
            elements = route.cut.entries[:, 0].astype(np.int64)
            calls = phase.before if task.early else phase.during
            calls.append(self._caller.begin(task.step.target, elements[elements >= 0]))  # no ghosts
        elif sweep.kernel != "trace" and all(other.early for other in task.needs):
            # The source is ready, so the fibres that receive nothing are done in one visit.
            leading, route = route.split
            phase.before += self._caller.sweep(task, overwrites, LEAD, leading, outgoing)
        sending = route.collecting if sweep.kernel == "trace" else route.sending
        phase.before += self._caller.sweep(task, overwrites, COLLECT, sending, outgoing)
        phase.after += self._caller.sweep(task, overwrites, FINISH, route.finishing, incoming)

    def _whole_feed(self, task: Task) -> Feed:
        """Return all whole fibres of a feed. The blend skips the tiles that `refined` excludes."""
        step = task.step
        sweep = task.step.action
        assert isinstance(sweep, Sweep)
        route = self._router.route(sweep.kernel, sweep.periodic, step.axis, refined=())
        return Feed(WHOLE, route.whole.unlinked)

    def _add_cut_feed(
        self, phase: Phase, task: Task, outgoing: Integers, incoming: Integers
    ) -> Feed:
        """Add the call that collects a feed's sums. Return the fibres that its blend finishes."""
        _, route = self._route(task)
        phase.before += self._caller.sweep(
            task, overwrites=False, mode=COLLECT, visit=route.collecting, links=outgoing
        )
        return Feed(FINISH, route.finishing, incoming)
