"""Vectors and operators for work that a term does apart from the time scheme's registers."""

from __future__ import annotations

from collections.abc import Sequence

from sgdg_mpi.arrays import Floats
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.operator import Operator
from sgdg_mpi.sweeps.schedule import Schedule


class Workspace:
    """So many `vectors`, each of shape (elements, p^d), and an operator for each of `schedules`.

    Vectors and operators go by their numbers. `sent` counts the values that this rank has sent.
    """

    def __init__(self, subdomain: Subdomain, count: int, schedules: Sequence[Schedule]) -> None:
        arena = Arena(subdomain, count, 1, max((s.temporaries for s in schedules), default=0))
        self.memory, self.offsets = arena.memory, [offsets[0] for offsets in arena.offsets]
        self._states = [arena.state(i) for i in range(count)]
        self.vectors = [state[0] for state in self._states]
        self._operators = [Operator(schedule, subdomain, arena) for schedule in schedules]
        self.sent = 0

    def apply(
        self, operator: int, source: int, target: int, scale: float = 1.0, shift: float = 0.0,
        keep: float = 0.0, time: float = 0.0,
    ) -> None:  # fmt: skip
        """Set `target = scale * operator(source) + shift * source + keep * target`. Collective."""
        chosen, written = self._operators[operator], self.offsets[target]
        chosen.apply(self.offsets[source], written, written, scale, shift, keep, time)
        self.sent += chosen.values_sent

    def combine(self, target: int, terms: Sequence[tuple[float, int]], keep: float = 0.0) -> None:
        """Set `target` to `keep` times itself plus the `terms`, each a weight and a vector."""
        kernel = specialise("mix")
        states = self._states
        pending = [(keep, target), *terms] if keep else [*terms]
        while True:
            unused = (0.0, pending[0][1])  # the kernel always takes three
            (a, first), (b, second), (c, third) = [*pending, unused, unused][:3]
            kernel(states[target], a, states[first], b, states[second], c, states[third])
            if len(pending) <= 3:
                return
            pending = [(1.0, target), *pending[3:]]


def mix(target: Floats, a: float, first: Floats, b: float, second: Floats) -> None:
    """Set `target = a * first + b * second`, in one pass."""
    specialise("mix")(target[None], a, first[None], b, second[None], 0.0, second[None])
