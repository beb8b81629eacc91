"""Schedules a chain: fits it into few vectors, and groups its steps into phases.

A *chain* lists the steps, mostly sweeps, that compute `TARGET += L SOURCE` for an operator L, by
way of temporary vectors. Given how much of each axis is cut, `Schedule.phases` returns those steps
grouped and ordered for `sweeps.operator`. The result is the same on every rank.

A *fibre* is a set of elements that differ along one axis only. It is *cut* if it lies on several
ranks, and otherwise *whole*. An axis with any cut fibre is called cut too, and so is a step that
sweeps along it. A *slab* is a set of axes whose sweeps are done together, tile by tile, to share
the cache. A *task* is a step of the chain together with what the schedule decides for it.

A *phase* has at most one halo exchange. The result of a sweep on cut fibres is complete only at the
end of its phase, so a step that reads that result must wait for a later phase. The schedule is
built in four stages:

1. `_order_by_slab` sorts the steps by slab, and sets aside the *free* ones. Those are trace sweeps
   straight from `SOURCE` to `TARGET`, in a slab with a cut axis. They use no temporary, so they may
   run in any phase. The other steps are *bound* to their order.
2. `_assign_phases` maps the chain's temporaries to the arena's, as in register allocation, and
   puts each step into the earliest phase that its data dependencies allow.
3. `_keep_together` keeps each uncut slab on one side of the start of an exchange.
4. `_insert_free` spreads the free steps over the phases.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from sgdg_mpi.parallel.partition import CutShares
from sgdg_mpi.sweeps.chain import SOURCE, TARGET, Chain, SweepStep
from sgdg_mpi.sweeps.factors import Sweep
from sgdg_mpi.sweeps.slabs import Slab, by_slab

# Temporaries beyond the minimum. One more lets both halves of a product share their exchanges.
_SPARE_TEMPORARIES = 1
# Streaming across the faces of patches holds two temporaries while its messages travel. With that
# many more, the rest of a stage can hide the messages. A single rank never touches their memory.
_SPARE_PER_PATCHED_AXIS = 2
# A sweep serves to hide an exchange if less than this fraction of its elements is in cut fibres.
_MAX_CUT_FOR_OVERLAP = 0.3
# The cut fraction is rounded up to a multiple of 1 / _CUT_DENOMINATOR, so that most new grids of
# an adaptive run can reuse phases that are already cached.
_CUT_DENOMINATOR = 4

# The measured costs of sweeps, relative to an ordinary sweep of a whole fibre.
_CUT_TRACE_COST = 1.5  # a trace sweep reads a cut fibre twice
_CUT_FEED_COST = 2.2  # a trace sweep that feeds a blend does so too, and misses the cache
_ANCESTRY_COST = 0.5  # a sweep of `factors.ancestry` has no matrix to apply for each element


@dataclass(eq=False)
class Task:
    """A step as scheduled: on the vectors of an arena, and in a phase.

    Attributes:
        step: The step, with its temporaries renumbered to those of the arena.
        slab: The axes of the tiles that the task runs on, or `()` if it is not tiled.
        overwrites: Whether the task initialises its target, instead of adding to it.
        cut: The fraction of the elements that lie in cut fibres, rounded up. It is 0 if the task
            needs no exchange. The cut fibres are finished at the end of the phase.
        phase: The index of the phase. It is left at 0 for a free task.
        early: Whether the whole fibres are swept before the exchange starts, instead of during it.
        needs: The tasks of the same phase that this task must follow.
        is_feed: Whether the task is a *feed*: one of the trace sweeps whose results a *blend* step
            combines (see `SweepStep`). The feeds stand just before their blend.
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
        """Move this task, and the tasks that it needs, before the exchange."""
        if not self.early:
            self.early = True
            for task in self.needs:
                task.hasten()


class Schedule:
    """The order of a chain's steps, and their phases for any partition.

    If any task overwrites `TARGET`, it is the first task: the Runge-Kutta update is fused with it.
    `patched` lists the axes that have several patches.

    Attributes:
        temporaries: The number of temporary vectors that the arena must have.
        diagonal: The chain's multiples of the identity.
    """

    def __init__(self, chain: Chain, patched: Collection[int] = ()) -> None:
        self._patched = patched
        self._steps = chain.steps
        self.diagonal = chain.diagonal
        self._phases: dict[CutShares, list[list[Task]]] = {}
        changes = [0] * (len(chain.steps) + 1)  # in the number of live temporaries, at each step
        for first, last in _lifetimes(chain.steps).values():
            changes[first] += 1
            changes[last + 1] -= 1
        most_live = max(accumulate(changes))
        spare = max(_SPARE_TEMPORARIES, _SPARE_PER_PATCHED_AXIS * len(patched))
        self.temporaries = most_live + spare if most_live else 0

    def weights(self) -> Iterator[tuple[SweepStep, tuple[float, float, int, int]]]:
        """Yield each sweep, with its weights for load balancing.

        The four weights are an element's cost in a whole fibre, its cost in a cut fibre, and the
        rows (1 / (degree + 1) of an element) sent over each link by a trace sweep and by an ascend
        or descend sweep. They add to the fields of `parallel.balancing.work.AlongAxis`.
        """
        for outer in self._steps:
            for step in outer.sweeps:
                sweep = step.action
                assert isinstance(sweep, Sweep)
                if sweep.kernel == "trace":  # it sends its `carried` rows in both directions
                    cut = _CUT_FEED_COST if outer.feeds else _CUT_TRACE_COST
                    yield step, (1.0, cut, 2 * sweep.carried, 0)
                else:
                    whole = _ANCESTRY_COST if sweep.is_ancestry else 1.0
                    yield step, (whole, whole, 0, sweep.carried)

    def phases(self, cut: CutShares) -> list[list[Task]]:
        """Return each phase's tasks, given each axis's fraction of elements in `cut` fibres."""
        key = CutShares(*(tuple(map(_rounded_up, shares)) for shares in cut))
        if key not in self._phases:
            bound, free = _order_by_slab(self._steps, key)
            phases = _assign_phases(bound, self.temporaries)
            self._phases[key] = [_with_feeds(tasks, key) for tasks in phases]
            _keep_together(bound, key.fibres)
            _insert_free(self._phases[key], free, self._patched)
        return self._phases[key]


def _rounded_up(fraction: float) -> float:
    return math.ceil(fraction * _CUT_DENOMINATOR) / _CUT_DENOMINATOR


def _cut_of(step: SweepStep, cut: CutShares) -> float:
    """Return the fraction of the elements that one sweep finds in cut fibres."""
    assert isinstance(step.action, Sweep)
    return (cut.fibres if step.action.kernel == "trace" else cut.trees)[step.axis]


def leaders_of(tasks: Sequence[Task], patches: Sequence[int]) -> dict[Task, Task | None]:
    """Return, for each cut sweep of a phase, the earlier sweep that it follows, if there is one.

    Across the faces of patches, a trace sweep sends only the jumps of its source, whatever its
    flux. So a sweep need not send those jumps if it *follows* one of the same source and axis.
    """
    leaders: dict[Task, Task | None] = {}
    for task in tasks:
        if task.cut and isinstance(task.step.action, Sweep):
            earlier = list(leaders) if patches[task.step.axis] > 1 else []
            leaders[task] = next((other for other in earlier if _can_share(task, other)), None)
    return leaders


def _can_share(first: Task, second: Task) -> bool:
    """Return whether both tasks are trace sweeps of `SOURCE` through the same fibres."""
    fibres = [
        (step.axis, step.action.periodic, step.refined)
        for step in (first.step, second.step)
        if isinstance(step.action, Sweep) and step.action.kernel == "trace"
        if step.sources == (SOURCE,)
    ]
    return len(fibres) == 2 and fibres[0] == fibres[1]


def _lifetimes(steps: Sequence[SweepStep]) -> dict[int, tuple[int, int]]:
    """Return the indices of the first and the last step that use each temporary vector."""
    lives: dict[int, tuple[int, int]] = {}
    for i, step in enumerate(steps):
        for vector in {step.target, *step.sources} - {SOURCE, TARGET}:
            lives[vector] = lives.get(vector, (i, i))[0], i
    return lives


def _is_direct(step: SweepStep) -> bool:
    """Return whether `step` is a trace sweep of all fibres, from `SOURCE` straight to `TARGET`."""
    is_trace = isinstance(step.action, Sweep) and step.action.kernel == "trace"
    return is_trace and (step.sources, step.target, step.refined) == ((SOURCE,), TARGET, ())


def _order_by_slab(steps: Sequence[SweepStep], shares: CutShares) -> tuple[list[Task], list[Task]]:
    """Return the bound tasks in order, and the free tasks, which fit into any phase.

    The bound tasks go slab by slab, with the least cut slabs first and the untiled tasks last. A
    task is free if its step `_is_direct` and its slab has a cut axis.
    """
    cut = shares.fibres
    slabs = by_slab(steps, len(cut))
    bound = list[Task]()
    free = list[Task]()
    for slab in sorted(slabs, key=lambda slab: (not slab, sum(cut[axis] for axis in slab))):
        for step in slabs[slab]:
            cut_fraction = max(_cut_of(sweep, shares) for sweep in step.sweeps)
            task = Task(step, slab or step.slab, overwrites=False, cut=cut_fraction)
            if _is_direct(step) and any(cut[axis] for axis in slab):
                free.append(task)
            else:
                bound.append(task)

    # A direct task writes every element of `TARGET`, so one of them goes first and initialises it.
    # It is a bound task if there is one: the least cut in the first slab that has a direct task.
    bound_direct = [task for task in bound if _is_direct(task.step)]
    direct = bound_direct or free
    if direct:
        opener = min(direct, key=lambda task: (task.slab != direct[0].slab, task.cut))
        taken_from = bound if bound_direct else free
        taken_from.remove(opener)
        opener.overwrites = True
        bound.insert(0, opener)
    return bound, free


def _assign_phases(tasks: list[Task], temporaries: int) -> list[list[Task]]:
    """Return the tasks of each phase, with every task in the earliest phase that it can run in.

    The arena's `temporaries` serve as a compiler's registers do, and are not those of the time
    scheme. Each temporary of the chain gets the register that is free from the earliest phase on.
    The tasks are updated in place.
    """
    lifetimes = _lifetimes([task.step for task in tasks])
    registers = {SOURCE: SOURCE, TARGET: TARGET}
    idle = list(range(2, 2 + temporaries))
    phases: list[list[Task]] = []
    for i, task in enumerate(tasks):
        step = task.step
        # A new temporary takes an idle register, and a source read for the last time frees one.
        if step.target not in registers:
            registers[step.target] = min(idle, key=lambda register: _free_from(register, tasks[:i]))
            idle.remove(registers[step.target])
            task.overwrites = True
        idle += [
            registers[vector]
            for vector in step.sources
            if vector in lifetimes and lifetimes[vector][1] == i
        ]
        task.step = step.renamed(registers)

        # The task goes to the first phase that all its conflicts with earlier tasks allow.
        hazards = list(_hazards(task, tasks[:i]))
        task.phase = max((phase for _, phase in hazards), default=0)
        task.needs = [other for other, _ in hazards if other.phase == task.phase]
        phases += [[] for _ in range(task.phase + 1 - len(phases))]
        phases[task.phase].append(task)
        # The sums of cut fibres are collected before the exchange, so their source must be ready.
        for other in task.needs:
            if task.cut and _reads(task, other):
                other.hasten()
    return phases


def _with_feeds(tasks: list[Task], cut: CutShares) -> list[Task]:
    """Return `tasks`, with a task for each feed inserted before its blend."""
    listed = []
    for task in tasks:
        for feed in task.step.feeds:
            feed_task = Task(
                feed, task.slab, overwrites=False, cut=_cut_of(feed, cut), phase=task.phase,
                is_feed=True,
            )  # fmt: skip
            listed.append(feed_task)
        listed.append(task)
    return listed


def _keep_together(tasks: list[Task], cut: Sequence[float]) -> None:
    """Move all tasks of an uncut slab before the exchange, if any of them is there already.

    The slab's tiles are then loaded into the cache only once.
    """
    early_slabs = {task.slab for task in tasks if task.early}
    for task in tasks:
        if task.slab and task.slab in early_slabs and not any(cut[axis] for axis in task.slab):
            task.hasten()


def _free_from(register: int, earlier: list[Task]) -> int:
    """Return the first phase in which `register` may be overwritten, after the `earlier` tasks."""
    users = (task for task in earlier if register in (task.step.target, *task.step.sources))
    return max((task.phase + bool(task.cut) for task in users), default=0)


def _reads(task: Task, other: Task) -> bool:
    """Return whether `task` reads a vector that `other` changes."""
    return any(vector in task.step.sources for vector in other.step.written)


def _hazards(task: Task, earlier: list[Task]) -> Iterator[tuple[Task, int]]:
    """Yield each earlier task that `task` must follow, and the first phase that this allows.

    After a read-write or write-write conflict with a cut task, that is the next phase. A task that
    only adds to a vector may share the phase of the task that initialises the vector.
    """
    step = task.step
    for other in earlier:
        shares_target = other.step.target == step.target
        is_read_write = _reads(task, other) or _reads(other, task)
        is_write_write = shares_target and task.overwrites
        if is_read_write or is_write_write:
            yield other, other.phase + bool(other.cut)
        elif shares_target and other.overwrites:
            yield other, other.phase


def _insert_free(phases: list[list[Task]], free: list[Task], patched: Collection[int]) -> None:
    """Insert the free tasks into the existing phases, so that they start no new exchange.

    A task with much to send goes to the exchange with the least traffic, which evens out the
    buffers. Any other task goes to the exchange that has the least work to overlap it. Within the
    phase, a task follows the tasks of its slab, so that they share their visit of each tile. Along
    a `patched` axis, a task goes to a phase in which it can follow another (see `leaders_of`).
    """

    def traffic(tasks: list[Task]) -> float:
        """Return a measure of the data that a phase sends."""
        return sum(
            task.cut * task.step.action.carried
            for task in tasks
            if isinstance(task.step.action, Sweep)
        )

    def overlap(tasks: list[Task]) -> float:
        """Return the work that a phase does during its exchange, for each unit of traffic."""
        return sum(1 - task.cut for task in tasks if not task.early) / traffic(tasks)

    for task in sorted(free, key=lambda task: -task.cut):
        key = overlap if task.cut < _MAX_CUT_FOR_OVERLAP else traffic
        phase = min(filter(traffic, phases), key=key, default=phases[0])
        if task.step.axis in patched:
            leaders = (each for each in phases if any(_can_share(task, other) for other in each))
            phase = next(leaders, phase)
        after_same_slab = (i for i, other in enumerate(phase, 1) if other.slab == task.slab)
        phase.insert(max(after_same_slab, default=len(phase)), task)
