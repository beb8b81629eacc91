"""Turns the steps of a phase into this rank's kernel calls, and the messages between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sgdg_mpi.basis.legendre import Floats
from sgdg_mpi.grid.space import Integers
from sgdg_mpi.kernels.cache import specialise
from sgdg_mpi.kernels.calls import Call
from sgdg_mpi.kernels.layout import COLLECT, FINISH, LEAD, WHOLE, columns_along, lanes_for
from sgdg_mpi.operators.arena import Arena
from sgdg_mpi.operators.chain import SOURCE, TARGET, Scale, Step
from sgdg_mpi.operators.factors import Sweep
from sgdg_mpi.operators.mesh import Mesh
from sgdg_mpi.operators.schedule import Steps
from sgdg_mpi.parallel.exchange import Packing, pack
from sgdg_mpi.parallel.routes import Visit
from sgdg_mpi.parallel.team import Message

# A call's vectors are places in the list [source, target, *temporaries, base], and its numbers in
# the list [0, 1, shift, keep, *scales].
_BASE = -1
_ZERO, _ONE, _SHIFT, _KEEP, _SCALES = range(5)
_NO_LINKS = np.empty((0, 2), dtype=np.int64)


@dataclass
class Phase:
    """The cut fibres' sums are found `before` they travel, and used `after`.

    The work on whole fibres goes on `during` the exchange. There is none without `messages`.
    """

    before: list[Call] = field(default_factory=list)
    during: list[Call] = field(default_factory=list)
    after: list[Call] = field(default_factory=list)
    messages: tuple[Message, Message] | None = None


class Phases:
    """`phases` are the calls for `groups` of steps, whose numbers may refer to `scales`."""

    def __init__(self, groups: Sequence[Steps], mesh: Mesh, arena: Arena) -> None:
        self._mesh, self._arena = mesh, arena
        self.scales: list[Scale] = []
        packings = [self._pack(steps) for steps in groups]
        sizes = np.array([[0, 0], *([p.size for p in pair] for pair in packings if pair)])
        self.values_sent = int(sizes[:, 0].sum())
        self._outbox, self._inbox = map(np.empty, sizes.max(axis=0))
        self.phases = [self._phase(*pair) for pair in zip(groups, packings, strict=True)]
        if not any(
            first and step.target == TARGET for steps in groups[:1] for step, first in steps
        ):
            self.phases.insert(0, Phase(during=[self._begin(TARGET, np.arange(len(mesh.part)))]))

    def _is_cut(self, step: Step) -> bool:
        """On any rank."""
        return isinstance(step.action, Sweep) and self._mesh.cuts[step.axis].exist

    def _pack(self, steps: Steps) -> tuple[Packing, Packing] | None:
        mesh = self._mesh
        row = mesh.space.element_size // (mesh.space.degree + 1)
        routes, widths = [], []
        for step, _ in steps:
            if isinstance(step.action, Sweep) and self._is_cut(step):
                routes.append(mesh.route(step.action, step.axis, step.refined))
                widths.append(step.action.carried * row)
        if not routes:
            return None
        return (
            pack([route.sent for route in routes], widths, mesh.team.size),
            pack([route.received for route in routes], widths, mesh.team.size),
        )

    def _phase(self, steps: Steps, packing: tuple[Packing, Packing] | None) -> Phase:
        phase, links = Phase(), iter(list[tuple[Integers, Integers]]())
        if packing:
            sent, received = packing
            links = zip(sent.links, received.links, strict=True)
            phase.messages = sent.message(self._outbox), received.message(self._inbox)
        targets = [step.target for step, _ in steps]
        contested = {
            step.target for step, first in steps if first and targets.count(step.target) > 1
        }
        for step, overwrites in steps:
            if not isinstance(step.action, Sweep):
                others = np.array([self._arena.temporaries[v - 2] for v in step.sources[1:]])
                kernel, fixed = step.action(others)
                vectors = step.sources[0], step.target, _BASE
                phase.during.append(Call(kernel, vectors, (_ONE, _ZERO, _ZERO), fixed))
                continue
            route = self._mesh.route(step.action, step.axis, step.refined)
            phase.during += self._sweep(step, overwrites, WHOLE, route.whole.unlinked)
            if self._is_cut(step):
                self._add_cut(phase, step, overwrites, step.target in contested, *next(links))
        return phase

    def _add_cut(
        self, phase: Phase, step: Step, overwrites: bool, is_contested: bool,
        outgoing: Integers, incoming: Integers,
    ) -> None:  # fmt: skip
        """A target is contested if this phase both overwrites it and adds to it."""
        assert isinstance(step.action, Sweep)
        route, is_trace = (
            self._mesh.route(step.action, step.axis, step.refined),
            step.action.kernel == "trace",
        )
        if is_contested and overwrites:
            # Other steps will add to the cut elements before this one gets to finish them.
            elements = route.cut.entries[:, 0].astype(np.int64)
            phase.during.append(self._begin(step.target, elements[elements >= 0]))
            overwrites = False
        if not is_trace and not is_contested:
            leading, route = route.split
            phase.before += self._sweep(step, overwrites, LEAD, leading, outgoing)
        sending = route.terms if is_trace else route.sending
        phase.before += self._sweep(step, overwrites, COLLECT, sending, outgoing)
        phase.after += self._sweep(step, overwrites, FINISH, route.finishing, incoming)

    def _sweep(
        self, step: Step, overwrites: bool, mode: int, visit: Visit, links: Integers = _NO_LINKS
    ) -> list[Call]:
        """One call, or none if there is nothing to visit."""
        if not len(visit.fibres):
            return []
        sweep, space, scratch = step.action, self._mesh.space, self._arena.scratch
        assert isinstance(sweep, Sweep)
        p = space.degree + 1
        columns = columns_along(p, space.dimensions, step.axis)
        constants = {"lanes": columns.lanes, "columns": len(columns.offsets)}
        if sweep.kernel != "trace":
            constants["carried"] = sweep.carried
        name = "collect" if (sweep.kernel, mode) == ("trace", COLLECT) else sweep.kernel
        kernel = specialise(name, p=p, stride=columns.stride, **constants)
        base, shift, keep = _start(step.target) if overwrites else (step.target, _ZERO, _ONE)
        buffer: Floats = self._inbox if mode == FINISH else self._outbox
        table = sweep.table(space.finest[step.axis])
        fixed = (
            table, *visit, len(visit.fibres), links, buffer, mode, scratch, len(scratch),
            columns.offsets, columns.step,
        )  # fmt: skip
        vectors = step.sources[0], step.target, base
        return [Call(kernel, vectors, (self._scale(step), shift, keep), fixed)]

    def _scale(self, step: Step) -> int:
        if step.target != TARGET:
            return _ONE
        if step.scale not in self.scales:
            self.scales.append(step.scale)
        return _SCALES + self.scales.index(step.scale)

    def _begin(self, target: int, elements: Integers) -> Call:
        """What a step that overwrites `target` does besides its sweep."""
        p, size = self._mesh.space.degree + 1, self._mesh.space.element_size
        kernel = specialise("combine", lanes=lanes_for(p, size))
        base, shift, keep = _start(target)
        fixed = elements, len(elements), size
        return Call(kernel, (SOURCE, target, base), (_ZERO, shift, keep), fixed)


def _start(target: int) -> tuple[int, int, int]:
    """The base, shift and keep with which a vector begins."""
    return (_BASE, _SHIFT, _KEEP) if target == TARGET else (target, _ZERO, _ZERO)
