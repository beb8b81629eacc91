"""Runs a schedule of sweeps on this rank, and exchanges the sums of its cut fibres."""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.kernels.jit.calls import Call, CallTable
from sgdg_mpi.parallel.mpi.persistent import PersistentExchange
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.phases import Phases
from sgdg_mpi.sweeps.schedule import Schedule

_WORTH_PROGRESS = 200_000  # coefficients; a sweep of fewer is over in a tenth of a millisecond
_PROGRESS_CALLS = 6


class Operator:
    """A linear operator L on the vectors of an arena. All ranks build and apply it together."""

    def __init__(self, schedule: Schedule, subdomain: Subdomain, arena: Arena) -> None:
        self._comm, self._memory, self._diagonal = subdomain.comm, arena.memory, schedule.diagonal
        bound = Phases(schedule.phases(subdomain.partition.cut_shares), subdomain, arena)
        self._scales, self.values_sent = bound.scales, bound.values_sent
        self._offsets = np.array([0, 0, *arena.temporaries, 0])
        self._batch, self._calls = specialise("batch"), CallTable()

        # Control returns to Python only for the MPI calls.
        self._exchanges: list[tuple[Integers, PersistentExchange, list[Integers]]] = []
        pending: list[Call] = []
        for phase in bound.phases:
            if phase.messages:
                before, during = map(self._calls.rows, (pending + phase.before, phase.during))
                pieces = [during]
                if subdomain.part.dofs >= _WORTH_PROGRESS:
                    pieces = np.array_split(during, min(len(during), _PROGRESS_CALLS) or 1)
                exchange = subdomain.comm.persistent_exchange(*phase.messages)
                self._exchanges.append((before, exchange, pieces))
                pending = list(phase.after)
            else:
                pending += phase.before + phase.during
        self._last = self._calls.rows(pending)

    def apply(
        self, source: int, target: int, base: int, scale: float, shift: float, keep: float,
        time: float,
    ) -> None:  # fmt: skip
        """Compute `target = scale * L(time) source + shift * source + keep * base`.

        The three vectors are given by their offsets in the arena.
        """
        for term in self._diagonal:
            shift += scale * (term(time) if callable(term) else term)
        scales = [scale * (s(time) if callable(s) else s) for s in self._scales]
        numbers = np.array([0.0, 1.0, shift, keep, *scales])
        batch, memory, offsets, comm = self._batch, self._memory, self._offsets, self._comm
        offsets[0], offsets[1], offsets[-1] = source, target, base
        for before, exchange, pieces in self._exchanges:
            batch(before, memory, offsets, numbers)
            request = comm.start(exchange)
            for piece in pieces:
                comm.progress(request)  # at once, too: a rank that is ahead may be waiting for us
                batch(piece, memory, offsets, numbers)
            comm.wait(request)
        batch(self._last, memory, offsets, numbers)
