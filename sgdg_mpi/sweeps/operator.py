"""Applies a schedule of sweeps on this rank, with a halo exchange for the cut fibres.

An `Operator` binds a `Schedule`, which serves any grid, to one rank's elements and to the vectors
of an `Arena`. The constructor encodes every kernel call once, and `apply` runs the encoded calls.

A fibre is *cut* if it lies on several ranks, and otherwise *whole*. A *phase* is the sweeps that
share one exchange. Each phase packs the partial sums of its cut fibres, starts a nonblocking
exchange, sweeps the whole fibres while the messages travel, and then finishes the cut fibres.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.kernels.jit.calls import NUMBER_COLUMNS, VECTOR_COLUMNS, Call, CallTable
from sgdg_mpi.parallel.mpi.persistent import PersistentExchange
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.phases import Phases
from sgdg_mpi.sweeps.schedule import Schedule

# A rank with at least this many coefficients interrupts its sweeps to let MPI progress. A sweep of
# fewer coefficients is over in a tenth of a millisecond.
_MIN_DOFS_FOR_PROGRESS = 200_000
_PROGRESS_CALLS = 6  # the most such calls of MPI during one exchange


def _growing_chunks(batch: Integers) -> list[Integers]:
    """Cut a batch into chunks of growing length, before each of which MPI will be called.

    A long message starts to travel only after a handshake, which needs calls at both ends. So the
    early calls come close together.
    """
    fractions = (np.arange(1, _PROGRESS_CALLS) / _PROGRESS_CALLS) ** 2
    cuts = np.unique(np.ceil(fractions * len(batch)).astype(np.int64))
    return np.split(batch, cuts[cuts < len(batch)])


class Operator:
    """A linear operator L on the vectors of an arena. All ranks build and apply it together.

    Attributes:
        values_sent: The number of values that this rank sends in one application.
    """

    def __init__(self, schedule: Schedule, subdomain: Subdomain, arena: Arena) -> None:
        self._comm = subdomain.comm
        self._memory = arena.memory
        self._diagonal = schedule.diagonal
        rank_phases = Phases(schedule.phases(subdomain.atlas.cut_shares), subdomain, arena)
        self._scales = rank_phases.scales
        self.values_sent = rank_phases.values_sent
        # The offsets of the source, the target, the temporaries and the base. `apply` replaces the
        # three zeros.
        self._offsets = np.array([0, 0, *arena.temporaries, 0])
        self._batch = specialise("batch")
        self._calls = CallTable()

        # Control returns to Python only for MPI, so all calls between two exchanges form one
        # batch: an integer array with a row for each call. Each exchange is stored with the batch
        # before it and the batches during it.
        self._exchanges: list[tuple[Integers, PersistentExchange, list[Integers]]] = []
        pending: list[Call] = []
        for phase in rank_phases.phases:
            if phase.messages:
                before = self._calls.rows(pending + phase.before)
                during = self._calls.rows(phase.during)
                chunks = [during]
                if subdomain.part.dofs >= _MIN_DOFS_FOR_PROGRESS:
                    chunks = _growing_chunks(during)
                exchange = subdomain.comm.persistent_exchange(*phase.messages)
                self._exchanges.append((before, exchange, chunks))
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
        self._calls.link()
        for term in self._diagonal:
            shift += scale * (term(time) if callable(term) else term)
        scales = [scale * (s(time) if callable(s) else s) for s in self._scales]
        numbers = np.array([0.0, 1.0, shift, keep, *scales])  # in the order that `caller` assumes
        batch = self._batch
        memory = self._memory
        offsets = self._offsets
        comm = self._comm
        offsets[0] = source
        offsets[1] = target
        offsets[-1] = base
        for before, exchange, chunks in self._exchanges:
            batch(before, memory, offsets, numbers)
            request = comm.start(exchange)
            for chunk in chunks:
                # Also before the first chunk: a rank that is ahead may be waiting for this one.
                comm.progress(request)
                batch(chunk, memory, offsets, numbers)
            comm.wait(request)
        batch(self._last, memory, offsets, numbers)


class OperatorSum:
    """Adds several operators' results to their targets, in one call of compiled code.

    On a small grid the calls from Python would take longer than the sweeps. The operators must
    share an arena, have constant scales and no diagonal, and exchange nothing.

    Args:
        terms: Each operator, with the offsets of its source and its target.
    """

    def __init__(self, terms: Sequence[tuple[Operator, int, int]]) -> None:
        # The operators keep alive the arrays that their calls point to.
        self._operators = [operator for operator, _, _ in terms]
        rows = []
        offsets: list[int] = []
        numbers: list[float] = []
        term_of_number: list[int] = []  # the term whose scale multiplies the number, or else -1
        for index, (operator, source, target) in enumerate(terms):
            operator._calls.link()
            own_rows = operator._last.copy()
            own_rows[:, VECTOR_COLUMNS] %= len(operator._offsets)  # -1 is the last
            own_rows[:, VECTOR_COLUMNS] += len(offsets)
            own_rows[:, NUMBER_COLUMNS] += len(numbers)
            rows.append(own_rows)
            offsets += [source, target, *operator._offsets[2:-1].tolist(), target]
            scales = [scale for scale in operator._scales if not callable(scale)]
            numbers += [0.0, 1.0, 0.0, 1.0, *scales]
            term_of_number += [-1] * 4 + [index] * len(scales)
        self._rows = np.concatenate(rows)
        self._offsets = np.array(offsets)
        self._numbers = np.array(numbers)
        self._term_of_number = np.array(term_of_number)
        self._scaled = lru_cache(maxsize=4)(self._scaled_numbers)

    def _scaled_numbers(self, scales: tuple[float, ...]) -> Floats:
        return np.asarray(self._numbers * np.array([*scales, 1.0])[self._term_of_number])

    def add(self, scales: tuple[float, ...]) -> None:
        """For each term in turn, compute `target += scale * L source`."""
        first = self._operators[0]
        first._batch(self._rows, first._memory, self._offsets, self._scaled(scales))
