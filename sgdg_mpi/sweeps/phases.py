"""Turns the tasks of a phase into this rank's kernel calls, and the messages between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.kernels.cache import specialise
from sgdg_mpi.kernels.calls import Call
from sgdg_mpi.kernels.layout import COLLECT, FINISH, LEAD, WHOLE, columns_along, lanes_for
from sgdg_mpi.parallel.exchange import Packing, pack
from sgdg_mpi.parallel.persistent import Message
from sgdg_mpi.parallel.router import Router
from sgdg_mpi.parallel.routes import Route, Visit
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps import slabs
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.chain import SOURCE, TARGET, Scale, Step
from sgdg_mpi.sweeps.factors import Sweep
from sgdg_mpi.sweeps.schedule import Task

# A call's vectors are places in the list [source, target, *temporaries, base], and its numbers in
# the list [0, 1, shift, keep, *scales].
_BASE = -1
_ZERO, _ONE, _SHIFT, _KEEP, _SCALES = range(5)
_NO_LINKS = np.empty((0, 2), dtype=np.int64)


@dataclass
class Phase:
    """One exchange, with the kernel calls that go before, during and after it.

    The cut fibres' sums are found `before` they are sent, and used `after`. The work on whole
    fibres goes on `during` the exchange. There is no exchange without `messages`.
    """

    before: list[Call] = field(default_factory=list)
    during: list[Call] = field(default_factory=list)
    after: list[Call] = field(default_factory=list)
    messages: tuple[Message, Message] | None = None


class Phases:
    """Builds this rank's `phases`, one for each of the `groups` of tasks.

    The numbers of their calls may refer to `scales`.
    """

    def __init__(self, groups: Sequence[list[Task]], subdomain: Subdomain, arena: Arena) -> None:
        self._subdomain, self._arena = subdomain, arena
        self._router = Router(subdomain.partition, subdomain.comm.rank)
        self._tiles = cache(partial(slabs.tiles, subdomain.space, subdomain.elements))
        self._tiled: dict[tuple[int, slabs.Slab, bool], tuple[Visit, Integers]] = {}
        self.scales: list[Scale] = []
        packings = [self._pack(tasks) for tasks in groups]
        sizes = np.array([[0, 0], *([p.size for p in pair] for pair in packings if pair)])
        self.values_sent = int(sizes[:, 0].sum())
        self._outbox, self._inbox = map(np.empty, sizes.max(axis=0))
        self.phases = [self._phase(*pair) for pair in zip(groups, packings, strict=True)]
        if not (groups and groups[0][0].overwrites and groups[0][0].step.target == TARGET):
            self.phases.insert(
                0, Phase(during=[self._begin(TARGET, np.arange(len(subdomain.part)))])
            )

    def _route(self, task: Task) -> tuple[Sweep, Route]:
        step, sweep = task.step, task.step.action
        assert isinstance(sweep, Sweep)
        return sweep, self._router.route(sweep.kernel, sweep.periodic, step.axis, step.refined)

    def _pack(self, tasks: list[Task]) -> tuple[Packing, Packing] | None:
        subdomain, cut = self._subdomain, [self._route(task) for task in tasks if task.cut]
        if not cut:
            return None
        row = subdomain.space.element_size // (subdomain.space.degree + 1)
        widths = [sweep.carried * row for sweep, _ in cut]
        return (
            pack([route.sent for _, route in cut], widths, subdomain.comm.size),
            pack([route.received for _, route in cut], widths, subdomain.comm.size),
        )

    def _phase(self, tasks: list[Task], packing: tuple[Packing, Packing] | None) -> Phase:
        phase, links = Phase(), iter(list[tuple[Integers, Integers]]())
        if packing:
            sent, received = packing
            links = zip(sent.links, received.links, strict=True)
            phase.messages = sent.message(self._outbox), received.message(self._inbox)
        for place, task in enumerate(tasks, 1):
            step, calls = task.step, phase.before if task.early else phase.during
            if not isinstance(step.action, Sweep):
                others = np.array([self._arena.temporaries[v - 2] for v in step.sources[1:]])
                kernel, fixed = step.action(others)
                vectors = step.sources[0], step.target, _BASE
                calls.append(Call(kernel, vectors, (_ONE, _ZERO, _ZERO), fixed))
                continue
            calls += self._sweep(task, task.overwrites, WHOLE, self._route(task)[1].whole.unlinked)
            if task.cut:
                is_shared = any(later.step.target == step.target for later in tasks[place:])
                self._add_cut(phase, task, task.overwrites and is_shared, *next(links))
        return phase

    def _add_cut(
        self, phase: Phase, task: Task, is_contested: bool, outgoing: Integers, incoming: Integers
    ) -> None:
        """Add the calls for a task's cut fibres to `phase`.

        A contested task overwrites a vector to which others add before it gets to finish.
        """
        (sweep, route), overwrites = self._route(task), task.overwrites and not is_contested
        if is_contested:
            elements = route.cut.entries[:, 0].astype(np.int64)
            calls = phase.before if task.early else phase.during
            calls.append(self._begin(task.step.target, elements[elements >= 0]))
        elif sweep.kernel != "trace" and all(other.early for other in task.needs):
            leading, route = route.split
            phase.before += self._sweep(task, overwrites, LEAD, leading, outgoing)
        sending = route.collecting if sweep.kernel == "trace" else route.sending
        phase.before += self._sweep(task, overwrites, COLLECT, sending, outgoing)
        phase.after += self._sweep(task, overwrites, FINISH, route.finishing, incoming)

    def _sweep(
        self, task: Task, overwrites: bool, mode: int, visit: Visit, links: Integers = _NO_LINKS
    ) -> list[Call]:
        """The kernel call of a sweep, or none if there is nothing to visit."""
        if not len(visit.fibres):
            return []
        step, space, scratch = task.step, self._subdomain.space, self._arena.scratch
        sweep, p = step.action, space.degree + 1
        assert isinstance(sweep, Sweep)
        columns = columns_along(p, space.dimensions, step.axis)
        constants = {
            "lanes": columns.lanes,
            "columns": len(columns.offsets),
            "carried": sweep.carried,
        }
        name = "collect" if (sweep.kernel, mode) == ("trace", COLLECT) else sweep.kernel
        kernel = specialise(name, p=p, stride=columns.stride, **constants)
        base, shift, keep = _start(step.target) if overwrites else (step.target, _ZERO, _ONE)
        buffer: Floats = self._inbox if mode == FINISH else self._outbox
        slab: slabs.Slab = ()
        spans = None
        if 0 < len(task.slab) < space.dimensions and self._subdomain.part.dofs > slabs.WORTH_TILING:
            key = id(visit), task.slab, sweep.kernel == "ascend"  # the router keeps its visits
            if key not in self._tiled:
                self._tiled[key] = visit.by_tile(self._tiles(task.slab), backwards=key[2])
            slab, (visit, spans) = task.slab, self._tiled[key]
        fixed = (
            0, len(visit.fibres), sweep.table(space.finest[step.axis]), visit.entries,
            len(visit.entries) - 1, visit.fibres, links, buffer, mode, scratch, len(scratch),
            columns.offsets, columns.step,
        )  # fmt: skip
        vectors = step.sources[0], step.target, base
        return [Call(kernel, vectors, (self._scale(step), shift, keep), fixed, slab, spans)]

    def _scale(self, step: Step) -> int:
        if step.target != TARGET:
            return _ONE
        if step.scale not in self.scales:
            self.scales.append(step.scale)
        return _SCALES + self.scales.index(step.scale)

    def _begin(self, target: int, elements: Integers) -> Call:
        """The call that initialises `target`: what an overwriting step does besides its sweep."""
        p, size = self._subdomain.space.degree + 1, self._subdomain.space.element_size
        kernel = specialise("combine", lanes=lanes_for(p, size))
        base, shift, keep = _start(target)
        fixed = elements, len(elements), size
        return Call(kernel, (SOURCE, target, base), (_ZERO, shift, keep), fixed)


def _start(target: int) -> tuple[int, int, int]:
    """The base, shift and keep with which a vector begins."""
    return (_BASE, _SHIFT, _KEEP) if target == TARGET else (target, _ZERO, _ZERO)
