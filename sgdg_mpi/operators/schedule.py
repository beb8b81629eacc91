"""Fits a chain into few vectors, and groups its steps into phases of one exchange each."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sgdg_mpi.operators.chain import SOURCE, TARGET, Chain, Scale, Step
from sgdg_mpi.operators.factors import Sweep

# Temporaries beyond the least number. One lets both halves of a product share their exchanges.
_SPARE = 1
_MOSTLY_WHOLE = 0.3  # of a sweep's elements may lie in cut fibres, if it is to hide an exchange

Steps = list[tuple[Step, bool]]


@dataclass(frozen=True)
class Schedule:
    """Steps in phases. None reads what its own phase writes, so a phase's steps may overlap.

    Each step comes with whether it overwrites its target. If any step overwrites `TARGET`, that is
    the very first, and it reads `SOURCE`: the Runge-Kutta update rides on it.
    The `free` steps, from `SOURCE` to `TARGET`, fit into any phase.
    """

    bound: list[Steps]
    free: list[Step]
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
        phases: list[Steps] = []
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
        return cls(phases, direct[1:], chain.diagonal, max(slots.values()) - TARGET)

    def phases(self, cut: Sequence[float]) -> list[Steps]:
        """With the free steps placed, given the share of the elements in `cut` fibres by axis.

        They start no new exchange. Those with much to send even out the buffers, and the others
        go where an exchange has least work to hide behind.
        """

        def traffic(steps: Steps) -> float:
            return sum(
                s.action.carried * cut[s.axis] for s, _ in steps if isinstance(s.action, Sweep)
            )

        def cover(steps: Steps) -> float:
            return sum(1 - cut[s.axis] * isinstance(s.action, Sweep) for s, _ in steps) / traffic(
                steps
            )

        phases = [list(steps) for steps in self.bound]
        for step in sorted(self.free, key=lambda step: -cut[step.axis]):
            exchanging = [steps for steps in phases if traffic(steps)]
            key = cover if cut[step.axis] < _MOSTLY_WHOLE else traffic
            min(exchanging, key=key, default=phases[0]).append((step, False))
        return phases

    @property
    def sweeps(self) -> Counter[tuple[int, tuple[int, ...]]]:
        """How many there are, by their `axis` and `refined`."""
        steps = [*self.free, *(step for phase in self.bound for step, _ in phase)]
        return Counter((s.axis, s.refined) for s in steps if isinstance(s.action, Sweep))


def _is_direct(step: Step) -> bool:
    is_trace = isinstance(step.action, Sweep) and step.action.kernel == "trace"
    return is_trace and (step.sources, step.target, step.refined) == ((SOURCE,), TARGET, ())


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
