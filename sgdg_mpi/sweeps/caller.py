"""Builds the kernel calls that carry out a step of an operator on some of this rank's fibres.

`sweeps.phases` says which fibres to sweep, and when. `Caller` picks the compiled kernel and returns
`Call` records of its arguments, which `sweeps.operator` runs later. Nothing is swept here.

An operator is a list of *steps*. A step is a sweep or a *blend*: a kernel that combines the results
of several trace sweeps, which are its *feeds*. The feeds' results are *staged*: written to a small
buffer, one tile at a time. A *task* is a step as `sweeps.schedule` has placed it. A `Visit` lists
the fibres of one call, and its *links* list the partial sums that those fibres exchange.

A sweep's call computes `target = scale * A source + shift * source + keep * base`, for a 1D
operator A. The three vectors and the three scalars (the call's `numbers`) change from stage to
stage, so a call holds indices into two lists that `Operator` fills. The kernel's other arguments
are *fixed*.
"""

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

# A call's vectors are indices into the list [source, target, *temporaries, base].
_BASE = -1
# A call's numbers are indices into the list [0, 1, shift, keep, *scales].
_ZERO = 0
_ONE = 1
_SHIFT = 2
_KEEP = 3
_SCALES = 4
_NO_LINKS = np.empty((0, 2), dtype=np.int64)
_UNSTAGED = 0, 0, 0  # the last arguments of a trace sweep that writes to a vector


class Feed(NamedTuple):
    """Some fibres of a sweep that feeds a blend, with their `mode` and their incoming `links`."""

    mode: int
    visit: Visit
    links: Integers = _NO_LINKS


class Caller:
    """Builds the calls of one operator, whose cut fibres send from `outbox` and receive in `inbox`.

    Attributes:
        scales: The distinct scales of the calls built so far, to which their `numbers` refer.
    """

    def __init__(self, subdomain: Subdomain, arena: Arena, outbox: Floats, inbox: Floats) -> None:
        self._subdomain = subdomain
        self._arena = arena
        self._outbox = outbox
        self._inbox = inbox
        nearby = subdomain.surroundings
        own = nearby.elements(subdomain.comm.rank)
        self._tiles = cache(partial(slabs.tiles, nearby.space, own))
        self._tiled: dict[tuple[int, int, bool], tuple[Visit, Integers]] = {}
        self.scales: list[Scale] = []

    def sweep(
        self, task: Task, overwrites: bool, mode: int, visit: Visit, links: Integers = _NO_LINKS
    ) -> list[Call]:
        """Return a list of the one call that does a task's sweep, or no call if `visit` is empty.

        Args:
            overwrites: Whether the call initialises its target, instead of adding to it.
            mode: WHOLE for whole fibres. For cut fibres, COLLECT only fills the outbox, FINISH
                sweeps with the sums in the inbox, and LEAD both sweeps and fills the outbox.
            visit: The fibres to sweep.
            links: (links, 2): each slot that those fibres send or receive, and its offset in the
                outbox or the inbox.
        """
        if not len(visit.fibres):
            return []
        step = task.step
        part = self._subdomain.part
        assert isinstance(step.action, Sweep)
        slab: slabs.Slab = ()
        spans = None
        if 0 < len(task.slab) < part.dimensions and part.dofs > slabs.WORTH_TILING:
            slab = task.slab
            backwards = step.action.kernel == "ascend"  # that kernel takes its fibres in reverse
            visit, spans = self._by_tile(visit, self._tiles(slab), backwards)
        kernel, fixed = self._kernel(step, mode, visit, links)
        if step.action.kernel == "trace" and mode != COLLECT:
            fixed += _UNSTAGED
        if overwrites:
            base, shift, keep = _initial_terms(step.target)
        else:
            base, shift, keep = step.target, _ZERO, _ONE
        vectors = step.sources[0], step.target, base
        return [Call(kernel, vectors, (self._scale(step), shift, keep), fixed, slab, spans)]

    def blend(self, step: SweepStep, feeds: Sequence[list[Feed]]) -> tuple[list[Call], list[Call]]:
        """Return the calls of a blend and its feeds, all of which run on one tile before the next.

        Args:
            feeds: For each of `step.feeds`, the sets of fibres to sweep.

        Returns:
            The calls on the tiles whose fibres are all whole, and the calls on the other tiles.
        """
        assert not isinstance(step.action, Sweep)
        # The temporaries are numbered from 2, after SOURCE and TARGET.
        others = np.array([self._arena.temporaries[vector - 2] for vector in step.sources[1:]])
        staging, kernel, fixed = step.action(others)
        calls = []
        for sweep, fibres, region in zip(step.feeds, feeds, staging.regions, strict=True):
            vectors = (sweep.sources[0], TARGET, TARGET)
            numbers = (_ONE, _ZERO, _ZERO)
            # The kernel's arguments `is_staged`, `staged` and `places`.
            staged = 1, staging.buffer[region:], staging.places
            wanted = staging.refined_along(sweep.refined)[:, None]  # other tiles get empty spans
            for mode, visit, links in fibres:
                if not len(visit.fibres):
                    continue
                tiled, spans = self._by_tile(visit, staging.tiles, backwards=False)
                trace, common = self._kernel(sweep, mode, tiled, links)
                calls.append(
                    Call(trace, vectors, numbers, common + staged, staging, spans * wanted)
                )
        vectors = (SOURCE, step.target, step.target)
        numbers = (self._scale(step), _ZERO, _ONE)
        # The two zeros are placeholders, which each tile replaces by its range in `spans`.
        calls.append(Call(kernel, vectors, numbers, (0, 0, *fixed), staging, staging.spans))
        return _on_tiles(calls, ~staging.is_cut), _on_tiles(calls, staging.is_cut)

    def begin(self, target: int, elements: Integers) -> Call:
        """Return the call that initialises `elements` of `target`, like an overwriting sweep."""
        p = self._subdomain.space.degree + 1
        size = self._subdomain.space.element_size
        kernel = specialise("combine", lanes=lanes_for(p, size))
        base, shift, keep = _initial_terms(target)
        fixed = elements, len(elements), size
        return Call(kernel, (SOURCE, target, base), (_ZERO, shift, keep), fixed)

    def _kernel(
        self, step: SweepStep, mode: int, visit: Visit, links: Integers
    ) -> tuple[Kernel, tuple[Any, ...]]:
        """Return the compiled kernel of a sweep, and the fixed arguments that all sweeps take.

        `kernels.jit.layout` lists those arguments. The first two are the range of fibres to sweep.
        """
        sweep = step.action
        space = self._subdomain.space
        scratch = self._arena.scratch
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
        kernel = specialise(name, p=p, stride=columns.stride, **constants)
        table = sweep.table(space.mesh(step.axis))
        last_entry = len(visit.entries) - 1
        return kernel, (
            0, len(visit.fibres), table, visit.entries, last_entry, visit.fibres, links, buffer,
            mode, scratch, len(scratch), columns.offsets, columns.step, space.patches[step.axis],
        )  # fmt: skip

    def _by_tile(self, visit: Visit, tiles: Integers, backwards: bool) -> tuple[Visit, Integers]:
        """Return `visit` sorted by tile, and the range of each tile's fibres. This is cached."""
        key = id(visit), id(tiles), backwards  # the router keeps its visits, so the ids last
        if key not in self._tiled:
            self._tiled[key] = visit.by_tile(tiles, backwards)
        return self._tiled[key]

    def _scale(self, step: SweepStep) -> int:
        """Return the index of the step's scale among a call's numbers, and register a new scale."""
        if step.target != TARGET:
            return _ONE
        if step.scale not in self.scales:
            self.scales.append(step.scale)
        return _SCALES + self.scales.index(step.scale)


def _on_tiles(calls: list[Call], chosen: Mask) -> list[Call]:
    """Return the tiled `calls`, restricted to the `chosen` tiles."""
    if not chosen.any():
        return []
    if chosen.all():
        return calls
    return [
        call._replace(spans=call.spans * chosen[:, None])
        for call in calls
        if call.spans is not None
    ]


def _initial_terms(target: int) -> tuple[int, int, int]:
    """Return the indices of the base, shift and keep of a call that overwrites `target`.

    `TARGET` starts as `shift * source + keep * base`, and a temporary vector starts as 0.
    """
    return (_BASE, _SHIFT, _KEEP) if target == TARGET else (target, _ZERO, _ZERO)
