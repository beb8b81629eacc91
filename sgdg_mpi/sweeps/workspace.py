"""Scratch vectors, and operators on them, for terms such as diffusion and collisions.

Those terms apply operators to vectors of their own, apart from the time scheme's copies of the
state. A *vector* is the coefficients of one function on this rank's elements.
"""

from __future__ import annotations

from collections.abc import Sequence

from sgdg_mpi.arrays import Floats
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.operator import Operator
from sgdg_mpi.sweeps.schedule import Schedule


class Workspace:
    """An arena of `count` vectors, with an operator for each of the `schedules`.

    The methods refer to vectors and operators by their indices.

    Attributes:
        vectors: This rank's part of each vector, of shape (elements, (degree + 1)^dimensions).
        memory: The flat array that holds the vectors.
        offsets: Where each vector starts in `memory`.
        sent: The number of values that this rank has sent so far.
    """

    def __init__(self, subdomain: Subdomain, count: int, schedules: Sequence[Schedule]) -> None:
        temporaries = max((schedule.temporaries for schedule in schedules), default=0)
        arena = Arena(subdomain, states=count, species=1, temporaries=temporaries)
        self.memory = arena.memory
        self.offsets = [offsets[0] for offsets in arena.offsets]
        self._states = [arena.state(i) for i in range(count)]
        self.vectors = [state[0] for state in self._states]
        self._operators = [Operator(schedule, subdomain, arena) for schedule in schedules]
        self.sent = 0

    def apply(
        self, operator: int, source: int, target: int, scale: float = 1.0, shift: float = 0.0,
        keep: float = 0.0, time: float = 0.0,
    ) -> None:  # fmt: skip
        """Set `target = scale * operator(source) + shift * source + keep * target`. Collective."""
        chosen = self._operators[operator]
        target_offset = self.offsets[target]
        chosen.apply(self.offsets[source], target_offset, target_offset, scale, shift, keep, time)
        self.sent += chosen.values_sent

    def combine(self, target: int, terms: Sequence[tuple[float, int]], keep: float = 0.0) -> None:
        """Set `target = keep * target + sum(weight * vector)`, for `terms` of (weight, vector)."""
        kernel = specialise("mix")
        states = self._states
        pending = [(keep, target), *terms] if keep else [*terms]
        # Each pass sums three terms into the target, which is then a term of the next pass.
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
