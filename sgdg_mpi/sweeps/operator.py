"""Runs a schedule of sweeps on this rank, and exchanges the sums of its cut fibres."""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.kernels.cache import specialise
from sgdg_mpi.kernels.calls import Call, Ledger
from sgdg_mpi.parallel.persistent import StandingExchange
from sgdg_mpi.parallel.subdomain import Mesh
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.phases import Phases
from sgdg_mpi.sweeps.schedule import Schedule

_WORTH_A_NUDGE = 200_000  # coefficients; a sweep of fewer is over in a tenth of a millisecond
_NUDGES = 6


class Operator:
    """A linear operator L on the vectors of an arena. All ranks build and apply it together."""

    def __init__(self, schedule: Schedule, mesh: Mesh, arena: Arena) -> None:
        self._team, self._memory, self._diagonal = mesh.team, arena.memory, schedule.diagonal
        bound = Phases(schedule.phases(mesh.partition.cut_shares), mesh, arena)
        self._scales, self.values_sent = bound.scales, bound.values_sent
        self._offsets = np.array([0, 0, *arena.temporaries, 0])
        self._batch, self._ledger = specialise("batch"), Ledger()

        # Python has a turn only where MPI needs one.
        self._exchanges: list[tuple[Integers, StandingExchange, list[Integers]]] = []
        pending: list[Call] = []
        for phase in bound.phases:
            if phase.messages:
                before, during = map(self._ledger.rows, (pending + phase.before, phase.during))
                pieces = [during]
                if mesh.part.dofs >= _WORTH_A_NUDGE:
                    pieces = np.array_split(during, min(len(during), _NUDGES) or 1)
                exchange = mesh.team.standing_exchange(*phase.messages)
                self._exchanges.append((before, exchange, pieces))
                pending = list(phase.after)
            else:
                pending += phase.before + phase.during
        self._last = self._ledger.rows(pending)

    def apply(
        self, source: int, target: int, base: int, scale: float, shift: float, keep: float,
        time: float,
    ) -> None:  # fmt: skip
        """`target = scale * L(time) source + shift * source + keep * base`, by their offsets."""
        for term in self._diagonal:
            shift += scale * (term(time) if callable(term) else term)
        scales = [scale * (s(time) if callable(s) else s) for s in self._scales]
        numbers = np.array([0.0, 1.0, shift, keep, *scales])
        batch, memory, offsets, team = self._batch, self._memory, self._offsets, self._team
        offsets[0], offsets[1], offsets[-1] = source, target, base
        for before, exchange, pieces in self._exchanges:
            batch(before, memory, offsets, numbers)
            request = team.start(exchange)
            for piece in pieces:
                team.nudge(request)  # at once, too: a rank that is ahead may be waiting for us
                batch(piece, memory, offsets, numbers)
            team.finish(request)
        batch(self._last, memory, offsets, numbers)
