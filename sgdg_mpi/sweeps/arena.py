"""The memory that the kernels work in."""

from __future__ import annotations

from sgdg_mpi.arrays import Floats
from sgdg_mpi.kernels.jit.layout import aligned_zeros
from sgdg_mpi.parallel.subdomain import Subdomain


class Arena:
    """A rank's parts of several vectors in one flat array, and scratch for the sweep of a fibre.

    There are `states` states of `species` vectors each, and then the temporaries.
    """

    def __init__(self, subdomain: Subdomain, states: int, species: int, temporaries: int) -> None:
        self._shape = species, len(subdomain.part), subdomain.part.element_size
        self._size = size = subdomain.part.dofs
        state, temporary = _padded(species * size), _padded(size)
        self.offsets = [[i * state + s * size for s in range(species)] for i in range(states)]
        self.temporaries = [states * state + i * temporary for i in range(temporaries)]
        self.memory = aligned_zeros(states * state + temporaries * temporary)
        p, points = subdomain.space.degree + 1, (1 << max(subdomain.space.finest)) + 2
        self.scratch = aligned_zeros(
            max(p, 4) * points * subdomain.space.element_size // p + 32 * p * p
        )

    def state(self, index: int) -> Floats:
        """A view of one state, of shape (species, elements, p^d)."""
        start = self.offsets[index][0]
        return self.memory[start : start + self._shape[0] * self._size].reshape(self._shape)


def _padded(size: int) -> int:
    """`size` padded to whole cache lines, but to no multiple of a page.

    Equal addresses mod 4096 stall the CPU.
    """
    return -(-size // 512) * 512 + 72
