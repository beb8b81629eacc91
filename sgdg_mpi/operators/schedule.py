"""Fits a chain into few vectors, and groups its steps into phases of one exchange each."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace

from sgdg_mpi.operators.chain import SOURCE, TARGET, Chain, Scale, Step
from sgdg_mpi.operators.factors import Sweep

# Temporaries beyond the least number. One lets both halves of a product share their exchanges.
_SPARE = 1


@dataclass(frozen=True)
class Schedule:
    """Steps in phases. None reads what its own phase writes, so a phase's steps may overlap.

    Each step comes with whether it overwrites its target. If any step overwrites `TARGET`, that is
    the very first, and it reads `SOURCE`: the Runge-Kutta update rides on it.
    """

    phases: list[list[tuple[Step, bool]]]
    diagonal: list[Scale]
    temporaries: int

    @classmethod
    def of(cls, chain: Chain) -> Schedule:
        """Every step goes into the earliest phase that its vectors allow."""
        # The last axis comes first, since it visits the elements in the order of memory.
        direct = sorted(filter(_is_direct, chain.steps), key=lambda step: -step.axis)
        steps = direct[:1] + [step for step in chain.steps if not _is_direct(step)]
        slots = _allocate(steps)
        begun = set() if direct else {TARGET}
        opened, written, read = (dict.fromkeys(slots.values(), -1) for _ in range(3))
        phases: list[list[tuple[Step, bool]]] = []
        for step in steps:
            sources, target = tuple(slots[v] for v in step.sources), slots[step.target]
            phase = max(read[target] + 1, opened[target], *(written[v] + 1 for v in sources))
            overwrites = step.target not in begun
            if overwrites:
                begun.add(step.target)
                opened[target] = phase
            written[target] = max(written[target], phase)
            read |= {vector: max(read[vector], phase) for vector in sources}
            phases += [[] for _ in range(phase + 1 - len(phases))]
            phases[phase].append((replace(step, sources=sources, target=target), overwrites))
        for step in reversed(direct[1:]):  # these fit anywhere, and even out the buffers
            min(phases, key=_traffic).append((step, False))
        return cls(phases, chain.diagonal, max(slots.values()) - TARGET)


def _is_direct(step: Step) -> bool:
    is_trace = isinstance(step.action, Sweep) and step.action.kernel == "trace"
    return is_trace and (step.sources, step.target, step.refined) == ((SOURCE,), TARGET, ())


def _traffic(phase: list[tuple[Step, bool]]) -> float:
    """Roughly. The earlier an axis, the more of its fibres the partition cuts."""
    return sum(s.action.carried / 2**s.axis for s, _ in phase if isinstance(s.action, Sweep))


def _allocate(steps: list[Step]) -> dict[int, int]:
    """A slot for each vector. Reusing the one that is longest free leaves most room for overlap."""
    last_read = {vector: i for i, step in enumerate(steps) for vector in step.sources}
    slots = {SOURCE: SOURCE, TARGET: TARGET}
    free: deque[int] = deque()
    for i, step in enumerate(steps):
        if step.target not in slots:
            slots[step.target] = free.popleft() if len(free) > _SPARE else max(slots.values()) + 1
        free += [slots[v] for v in step.sources if v != SOURCE and last_read[v] == i]
    return slots
