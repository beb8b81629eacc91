"""Writes down the kernel calls that carry out a step on some of this rank's fibres."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats, Integers, Mask
from sgdg_mpi.kernels.jit.cache import Kernel, specialise
from sgdg_mpi.kernels.jit.calls import Call
from sgdg_mpi.kernels.jit.layout import COLLECT, FINISH, columns_along, lanes_for
from sgdg_mpi.parallel.halo.routes import Visit
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps import slabs
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.chain import SOURCE, TARGET, Scale, SweepStep
from sgdg_mpi.sweeps.factors import Sweep
from sgdg_mpi.sweeps.schedule import Task

# A call's vectors are places in the list [source, target, *temporaries, base], and its numbers in
# the list [0, 1, shift, keep, *scales].
_BASE = -1
_ZERO, _ONE, _SHIFT, _KEEP, _SCALES = range(5)
_NO_LINKS = np.empty((0, 2), dtype=np.int64)
_UNSTAGED = 0, 0, 0  # the last arguments of a trace sweep that writes to a vector


class Feed(NamedTuple):
    """Some fibres of a sweep that feeds a blend, with their `mode` and their incoming `links`."""

    mode: int
    visit: Visit
    links: Integers = _NO_LINKS


class Caller:
    """Makes the calls of one operator, whose cut fibres send from `outbox` and receive in `inbox`.

    The numbers of the calls may refer to `scales`.
    """

    def __init__(self, subdomain: Subdomain, arena: Arena, outbox: Floats, inbox: Floats) -> None:
        self._subdomain, self._arena, self._outbox, self._inbox = subdomain, arena, outbox, inbox
        self._tiles = cache(partial(slabs.tiles, subdomain.space, subdomain.elements))
        self._tiled: dict[tuple[int, int, bool], tuple[Visit, Integers]] = {}
        self.scales: list[Scale] = []

    def sweep(
        self, task: Task, overwrites: bool, mode: int, visit: Visit, links: Integers = _NO_LINKS
    ) -> list[Call]:
        """The kernel call of a sweep, or none if there is nothing to visit."""
        if not len(visit.fibres):
            return []
        step, part = task.step, self._subdomain.part
        assert isinstance(step.action, Sweep)
        slab: slabs.Slab = ()
        spans = None
        if 0 < len(task.slab) < part.dimensions and part.dofs > slabs.WORTH_TILING:
            slab, backwards = task.slab, step.action.kernel == "ascend"
            visit, spans = self._by_tile(visit, self._tiles(slab), backwards)
        kernel, fixed = self._kernel(step, mode, visit, links)
        if step.action.kernel == "trace" and mode != COLLECT:
            fixed += _UNSTAGED
        base, shift, keep = _start(step.target) if overwrites else (step.target, _ZERO, _ONE)
        vectors = step.sources[0], step.target, base
        return [Call(kernel, vectors, (self._scale(step), shift, keep), fixed, slab, spans)]

    def blend(self, step: SweepStep, feeds: Sequence[list[Feed]]) -> tuple[list[Call], list[Call]]:
        """The calls of a blend and its feeds, given the fibres of each, which take turns by tile.

        The first list is for the tiles whose fibres are all whole, and the second for the others.
        """
        assert not isinstance(step.action, Sweep)
        others = np.array([self._arena.temporaries[v - 2] for v in step.sources[1:]])
        staging, kernel, fixed = step.action(others)
        calls = []
        for sweep, fibres, region in zip(step.feeds, feeds, staging.regions, strict=True):
            vectors, numbers = (sweep.sources[0], TARGET, TARGET), (_ONE, _ZERO, _ZERO)
            staged = 1, staging.buffer[region:], staging.places
            wanted = staging.refined_along(sweep.refined)[:, None]
            for mode, visit, links in (each for each in fibres if len(each.visit.fibres)):
                tiled, spans = self._by_tile(visit, staging.tiles, backwards=False)
                trace, common = self._kernel(sweep, mode, tiled, links)
                calls.append(
                    Call(trace, vectors, numbers, common + staged, staging, spans * wanted)
                )
        vectors, numbers = (SOURCE, step.target, step.target), (self._scale(step), _ZERO, _ONE)
        calls.append(Call(kernel, vectors, numbers, (0, 0, *fixed), staging, staging.spans))
        return _on_tiles(calls, ~staging.is_cut), _on_tiles(calls, staging.is_cut)

    def begin(self, target: int, elements: Integers) -> Call:
        """The call that initialises `target`: what an overwriting step does besides its sweep."""
        p, size = self._subdomain.space.degree + 1, self._subdomain.space.element_size
        kernel = specialise("combine", lanes=lanes_for(p, size))
        base, shift, keep = _start(target)
        fixed = elements, len(elements), size
        return Call(kernel, (SOURCE, target, base), (_ZERO, shift, keep), fixed)

    def _kernel(
        self, step: SweepStep, mode: int, visit: Visit, links: Integers
    ) -> tuple[Kernel, tuple[Any, ...]]:
        """The kernel of a sweep, and the fixed arguments that all sweeps have."""
        sweep, space, scratch = step.action, self._subdomain.space, self._arena.scratch
        assert isinstance(sweep, Sweep)
        p = space.degree + 1
        columns = columns_along(p, space.dimensions, step.axis)
        constants = {
            "lanes": columns.lanes,
            "columns": len(columns.offsets),
            "carried": sweep.carried,
        }
        name = "collect" if (sweep.kernel, mode) == ("trace", COLLECT) else sweep.kernel
        if sweep.kernel != "trace":
            constants["ancestry"] = sweep.is_ancestry
        buffer: Floats = self._inbox if mode == FINISH else self._outbox
        return specialise(name, p=p, stride=columns.stride, **constants), (
            0, len(visit.fibres), sweep.table(space.finest[step.axis]), visit.entries,
            len(visit.entries) - 1, visit.fibres, links, buffer, mode, scratch, len(scratch),
            columns.offsets, columns.step,
        )  # fmt: skip

    def _by_tile(self, visit: Visit, tiles: Integers, backwards: bool) -> tuple[Visit, Integers]:
        key = id(visit), id(tiles), backwards  # the router keeps its visits
        if key not in self._tiled:
            self._tiled[key] = visit.by_tile(tiles, backwards)
        return self._tiled[key]

    def _scale(self, step: SweepStep) -> int:
        if step.target != TARGET:
            return _ONE
        if step.scale not in self.scales:
            self.scales.append(step.scale)
        return _SCALES + self.scales.index(step.scale)


def _on_tiles(calls: list[Call], chosen: Mask) -> list[Call]:
    """The tiled `calls`, idle on all but the `chosen` tiles."""
    if chosen.all() or not chosen.any():
        return calls if chosen.any() else []
    return [
        call._replace(spans=call.spans * chosen[:, None])
        for call in calls
        if call.spans is not None
    ]


def _start(target: int) -> tuple[int, int, int]:
    """The base, shift and keep with which a vector begins."""
    return (_BASE, _SHIFT, _KEEP) if target == TARGET else (target, _ZERO, _ZERO)
