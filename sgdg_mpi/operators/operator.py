"""Runs a schedule of sweeps on this rank, and exchanges the sums of its cut fibres."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sgdg_mpi.grid.space import Integers
from sgdg_mpi.kernels.cache import Kernel, specialise
from sgdg_mpi.kernels.layout import COLLECT, FINISH, WHOLE, columns_along, lanes_for
from sgdg_mpi.operators.arena import Arena
from sgdg_mpi.operators.chain import SOURCE, TARGET, Local, Scale, Step
from sgdg_mpi.operators.factors import Sweep
from sgdg_mpi.operators.mesh import Mesh
from sgdg_mpi.operators.schedule import Schedule
from sgdg_mpi.parallel.exchange import Packing, pack
from sgdg_mpi.parallel.routes import Walk

_BASE = -1  # in the list of offsets
_ZERO, _ONE, _SHIFT, _KEEP = range(4)  # in the list of numbers; the scales of the steps follow
_NO_LINKS = np.empty((0, 2), dtype=np.int64)


class _Call(NamedTuple):
    """A kernel's arguments. Those that change from stage to stage are places in two lists."""

    kernel: Kernel
    source: int
    target: int
    base: int
    scale: int
    shift: int
    keep: int
    rest: tuple[Any, ...]


@dataclass
class _Phase:
    """The cut fibres are collected; their sums travel during the whole ones; then they finish."""

    collect: list[_Call] = field(default_factory=list)
    whole: list[_Call] = field(default_factory=list)
    finish: list[_Call] = field(default_factory=list)
    messages: list[Any] = field(default_factory=list)


class Operator:
    """A linear operator L on the vectors of an arena. All ranks build and apply it together."""

    def __init__(self, schedule: Schedule, mesh: Mesh, arena: Arena) -> None:
        self._mesh, self._arena, self._diagonal = mesh, arena, schedule.diagonal
        self._scales: list[Scale] = []
        packings = [self._pack([step for step, _ in phase]) for phase in schedule.phases]
        self.values_sent = sum(sent.size for sent, _ in packings)
        self._outbox = np.empty(max((sent.size for sent, _ in packings), default=0))
        self._inbox = np.empty(max((received.size for _, received in packings), default=0))
        self._phases = [
            self._phase(steps, *packing)
            for steps, packing in zip(schedule.phases, packings, strict=True)
        ]
        if not any(first and s.target == TARGET for p in schedule.phases[:1] for s, first in p):
            update = self._combine(TARGET, np.arange(len(mesh.part)))
            self._phases.insert(0, _Phase(whole=[update]))

    def apply(
        self, source: int, target: int, base: int, scale: float, shift: float, keep: float,
        time: float,
    ) -> None:  # fmt: skip
        """`target = scale * L(time) source + shift * source + keep * base`, by their offsets."""
        for term in self._diagonal:
            shift += scale * (term(time) if callable(term) else term)
        numbers = [0.0, 1.0, shift, keep]
        numbers += [scale * (s(time) if callable(s) else s) for s in self._scales]
        offsets = [source, target, *self._arena.temporaries, base]
        memory, team = self._arena.memory, self._mesh.team

        def run(calls: list[_Call], request: Any = None) -> None:
            for kernel, a, b, c, x, y, z, rest in calls:
                kernel(
                    memory, offsets[a], offsets[b], offsets[c],
                    numbers[x], numbers[y], numbers[z], *rest,
                )  # fmt: skip
                if request:
                    team.nudge(request)

        for phase in self._phases:
            if phase.messages:
                run(phase.collect)
                request = team.start_exchange(*phase.messages)
                run(phase.whole, request)
                team.finish(request)
                run(phase.finish)
            else:
                run(phase.whole)

    def _pack(self, steps: list[Step]) -> tuple[Packing, Packing]:
        mesh = self._mesh
        sweeps = [(s.action, s) for s in steps if isinstance(s.action, Sweep)]
        routes = [mesh.route(sweep, step.axis, step.refined) for sweep, step in sweeps]
        row = mesh.space.element_size // (mesh.space.degree + 1)
        widths = [sweep.carried * row for sweep, _ in sweeps]
        return (
            pack([route.sent for route in routes], widths, mesh.team.size),
            pack([route.received for route in routes], widths, mesh.team.size),
        )

    def _phase(self, steps: list[tuple[Step, bool]], sent: Packing, received: Packing) -> _Phase:
        phase = _Phase()
        links = zip(sent.links, received.links, strict=True)
        targets = [step.target for step, _ in steps]
        for step, overwrites in steps:
            if not isinstance(step.action, Sweep):
                phase.whole.append(self._local(step.action, step))
                continue
            if self._mesh.cuts[step.axis].exist:
                phase.messages = [
                    (self._outbox, (sent.counts, sent.offsets)),
                    (self._inbox, (received.counts, received.offsets)),
                ]
            route = self._mesh.route(step.action, step.axis, step.refined)
            outgoing, incoming = next(links)
            phase.whole.append(self._sweep(step, overwrites, WHOLE, route.whole))
            if not len(route.cut.entries):
                continue
            if overwrites and targets.count(step.target) > 1:
                # Other steps will add to the cut elements before this one gets to finish them.
                elements = route.cut.entries[:, 0].astype(np.int64)
                phase.whole.append(self._combine(step.target, elements[elements >= 0]))
                overwrites = False
            sending = (
                route.sending_points if step.action.kernel == "trace" else route.sending_fibres
            )
            phase.collect.append(
                self._sweep(step, overwrites, COLLECT, sending, route.sent.fibre, outgoing)
            )
            phase.finish.append(
                self._sweep(step, overwrites, FINISH, route.cut, route.received.fibre, incoming)
            )
        return phase

    def _sweep(
        self, step: Step, overwrites: bool, mode: int, walk: Walk,
        link_fibres: Integers | None = None, links: Integers = _NO_LINKS,
    ) -> _Call:  # fmt: skip
        sweep, space = step.action, self._mesh.space
        assert isinstance(sweep, Sweep)
        p = space.degree + 1
        columns = columns_along(p, space.dimensions, step.axis)
        constants = {"lanes": columns.lanes, "columns": len(columns.offsets)}
        if sweep.kernel != "trace":
            constants["carried"] = sweep.carried
        kernel = specialise(sweep.kernel, p=p, stride=columns.stride, **constants)
        scale = _ONE
        if step.target == TARGET:
            if step.scale not in self._scales:
                self._scales.append(step.scale)
            scale = _KEEP + 1 + self._scales.index(step.scale)
        base, shift, keep = _start(step.target) if overwrites else (step.target, _ZERO, _ONE)
        rest = (
            sweep.table(space.finest[step.axis]),
            walk.entries,
            walk.unlinked_starts if link_fibres is None else walk.starts(link_fibres),
            links,
            self._outbox if mode == COLLECT else self._inbox,
            mode,
            self._arena.scratch,
            columns.offsets,
            columns.step,
        )
        return _Call(kernel, step.sources[0], step.target, base, scale, shift, keep, rest)

    def _combine(self, target: int, elements: Integers) -> _Call:
        p, size = self._mesh.space.degree + 1, self._mesh.space.element_size
        kernel = specialise("combine", lanes=lanes_for(p, size))
        base, shift, keep = _start(target)
        return _Call(kernel, SOURCE, target, base, _ZERO, shift, keep, (elements, size))

    def _local(self, action: Local, step: Step) -> _Call:
        further: Sequence[int] = [self._arena.temporaries[v - 2] for v in step.sources[1:]]

        def kernel(memory: Any, source: int, target: int, *_: Any) -> None:
            action(memory, [source, *further], target)

        return _Call(kernel, step.sources[0], step.target, _BASE, _ONE, _ZERO, _ZERO, ())


def _start(target: int) -> tuple[int, int, int]:
    """The base, shift and keep with which a vector begins."""
    return (_BASE, _SHIFT, _KEEP) if target == TARGET else (target, _ZERO, _ZERO)
