"""Fits a chain into few vectors, and groups its steps into phases of one exchange each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from sgdg_mpi.sweeps.chain import SOURCE, TARGET, Chain, SweepStep
from sgdg_mpi.sweeps.factors import Sweep
from sgdg_mpi.sweeps.slabs import Slab, by_slab

# Temporaries beyond the least number. One lets both halves of a product share their exchanges.
_SPARE = 1
_MOSTLY_WHOLE = 0.3  # of a sweep's elements may lie in cut fibres, if it is to hide an exchange
_GRADES = 4  # of that share, so that most new grids of an adaptive run find their phases made

# The measured costs of sweeps. A cut fibre's traces are read twice, a feed's from far memory.
_CUT_TRACE, _CUT_FEED, _ANCESTRY = 1.5, 2.2, 0.5


@dataclass(eq=False)
class Task:
    """A step as scheduled: on the vectors of an arena, and in a phase.

    `cut` is the share of its elements that lie in cut fibres, which are finished at the end of its
    phase. The others are swept while the exchange is under way, unless the task is `early`. It must
    follow the tasks of its phase that it `needs`.

    The feeds of a blend stand just before it as tasks of their own, which `is_feed` marks.
    """

    step: SweepStep
    slab: Slab
    overwrites: bool
    cut: float
    phase: int = 0
    early: bool = False
    needs: list[Task] = field(default_factory=list)
    is_feed: bool = False

    def hasten(self) -> None:
        """Move this task, and those that it needs, before the exchange."""
        if not self.early:
            self.early = True
            for task in self.needs:
                task.hasten()


class Schedule:
    """The order of a chain's steps, their phases, and the number of temporaries that they need.

    If any task overwrites `TARGET`, that is the first: the Runge-Kutta update is fused with it.
    """

    def __init__(self, chain: Chain) -> None:
        self._steps, self.diagonal = chain.steps, chain.diagonal
        self._phases: dict[tuple[float, ...], list[list[Task]]] = {}
        changes = [0] * (len(chain.steps) + 1)
        for first, last in _lives(chain.steps).values():
            changes[first] += 1
            changes[last + 1] -= 1
        most = max(accumulate(changes))
        self.temporaries = most and most + _SPARE

    def weights(self) -> Iterator[tuple[SweepStep, tuple[float, float, int, int]]]:
        """Each sweep, with its part in the first four fields of `parallel.balancing.work.AlongAxis`."""
        for outer in self._steps:
            for step in outer.sweeps:
                sweep = step.action
                assert isinstance(sweep, Sweep)
                if sweep.kernel == "trace":  # whose rows go both ways
                    cut = _CUT_FEED if outer.feeds else _CUT_TRACE
                    yield step, (1.0, cut, 2 * sweep.carried, 0)
                else:
                    whole = _ANCESTRY if sweep.is_ancestry else 1.0
                    yield step, (whole, whole, 0, sweep.carried)

    def phases(self, cut: Sequence[float]) -> list[list[Task]]:
        """The tasks in order, given the share of the elements in `cut` fibres by axis."""
        key = tuple(math.ceil(share * _GRADES) / _GRADES for share in cut)
        if key not in self._phases:
            bound, free = _order_by_slab(self._steps, key)
            self._phases[key] = [
                _with_feeds(tasks, key) for tasks in _place(bound, self.temporaries)
            ]
            _keep_together(bound, key)
            _fill(self._phases[key], free)
        return self._phases[key]


def _lives(steps: Sequence[SweepStep]) -> dict[int, tuple[int, int]]:
    """The first and the last step that use each temporary vector."""
    lives: dict[int, tuple[int, int]] = {}
    for i, step in enumerate(steps):
        for vector in {step.target, *step.sources} - {SOURCE, TARGET}:
            lives[vector] = lives.get(vector, (i, i))[0], i
    return lives


def _is_direct(step: SweepStep) -> bool:
    is_trace = isinstance(step.action, Sweep) and step.action.kernel == "trace"
    return is_trace and (step.sources, step.target, step.refined) == ((SOURCE,), TARGET, ())


def _order_by_slab(
    steps: Sequence[SweepStep], cut: Sequence[float]
) -> tuple[list[Task], list[Task]]:
    """The tasks slab by slab, uncut ones first; and the free ones, which fit into any phase."""
    slabs, bound, free = by_slab(steps, len(cut)), list[Task](), list[Task]()
    for slab in sorted(slabs, key=lambda slab: (not slab, sum(cut[axis] for axis in slab))):
        for step in slabs[slab]:
            task = Task(
                step, slab or step.slab, False, max(cut[sweep.axis] for sweep in step.sweeps)
            )
            is_free = _is_direct(step) and any(cut[axis] for axis in slab)
            (free if is_free else bound).append(task)
    direct = [task for task in bound if _is_direct(task.step)] or free
    if direct:
        opener = min(direct, key=lambda task: (task.slab != direct[0].slab, task.cut))
        (free if direct is free else bound).remove(opener)
        opener.overwrites = True
        bound.insert(0, opener)
    return bound, free


def _place(tasks: list[Task], temporaries: int) -> list[list[Task]]:
    """Put every task into the earliest phase, and every vector into the slot first to be free."""
    lives = _lives([task.step for task in tasks])
    slots, idle = {SOURCE: SOURCE, TARGET: TARGET}, list(range(2, 2 + temporaries))
    phases: list[list[Task]] = []
    for i, task in enumerate(tasks):
        step = task.step
        if step.target not in slots:
            slots[step.target] = min(idle, key=lambda slot: _free_from(slot, tasks[:i]))
            idle.remove(slots[step.target])
            task.overwrites = True
        idle += [slots[v] for v in step.sources if v in lives and lives[v][1] == i]
        task.step = step.renamed(slots)
        hazards = list(_hazards(task, tasks[:i]))
        task.phase = max((phase for _, phase in hazards), default=0)
        task.needs = [other for other, _ in hazards if other.phase == task.phase]
        phases += [[] for _ in range(task.phase + 1 - len(phases))]
        phases[task.phase].append(task)
        for other in task.needs:
            if task.cut and _reads(task, other):
                other.hasten()
    return phases


def _with_feeds(tasks: list[Task], cut: Sequence[float]) -> list[Task]:
    listed = []
    for task in tasks:
        for feed in task.step.feeds:
            listed.append(Task(feed, task.slab, False, cut[feed.axis], task.phase, is_feed=True))
        listed.append(task)
    return listed


def _keep_together(tasks: list[Task], cut: Sequence[float]) -> None:
    """Move an uncut slab before the exchange whole or not at all, to visit its tiles once."""
    begun = {task.slab for task in tasks if task.early}
    for task in tasks:
        if task.slab and task.slab in begun and not any(cut[axis] for axis in task.slab):
            task.hasten()


def _free_from(slot: int, earlier: list[Task]) -> int:
    users = (task for task in earlier if slot in (task.step.target, *task.step.sources))
    return max((task.phase + bool(task.cut) for task in users), default=0)


def _reads(task: Task, other: Task) -> bool:
    """Whether `task` reads a vector that `other` changes."""
    return any(vector in task.step.sources for vector in other.step.written)


def _hazards(task: Task, earlier: list[Task]) -> Iterator[tuple[Task, int]]:
    """The tasks that this one must follow, each with the first phase in which it then may run."""
    step = task.step
    for other in earlier:
        shares_target = other.step.target == step.target
        if _reads(task, other) or _reads(other, task) or (shares_target and task.overwrites):
            yield other, other.phase + bool(other.cut)
        elif shares_target and other.overwrites:
            yield other, other.phase


def _fill(phases: list[list[Task]], free: list[Task]) -> None:
    """Insert the free tasks into the existing phases, so that they start no new exchange.

    Those with much to send even out the buffers, and the others go where an exchange has least
    work to hide behind. Each joins the tasks of its slab there, to share their visit of a tile.
    """

    def traffic(tasks: list[Task]) -> float:
        return sum(t.cut * t.step.action.carried for t in tasks if isinstance(t.step.action, Sweep))

    def cover(tasks: list[Task]) -> float:
        return sum(1 - task.cut for task in tasks if not task.early) / traffic(tasks)

    for task in sorted(free, key=lambda task: -task.cut):
        key = cover if task.cut < _MOSTLY_WHOLE else traffic
        phase = min(filter(traffic, phases), key=key, default=phases[0])
        ends = (i for i, other in enumerate(phase, 1) if other.slab == task.slab)
        phase.insert(max(ends, default=len(phase)), task)
