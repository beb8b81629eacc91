"""The memory that the kernels work in."""

from __future__ import annotations

from sgdg_mpi.arrays import Floats
from sgdg_mpi.kernels.jit.layout import aligned_zeros
from sgdg_mpi.parallel.subdomain import Subdomain


class Arena:
    """A rank's parts of several vectors, in the one flat array that the sweep kernels address.

    A *vector* is the coefficients of one function on this rank's elements. The array holds `states`
    states of `species` vectors each, such as the registers of a Runge-Kutta scheme. Then come the
    `temporaries`: vectors for the intermediate results of an `Operator`. An element has p^d
    coefficients, for p = degree + 1 and d axes.

    Attributes:
        memory: The flat array.
        offsets: `offsets[state][species]` is where that vector starts in `memory`.
        temporaries: Where each temporary vector starts in `memory`.
        scratch: A separate array, with room for the partial sums of the longest fibre.
    """

    def __init__(self, subdomain: Subdomain, states: int, species: int, temporaries: int) -> None:
        self._shape = species, len(subdomain.part), subdomain.part.element_size
        self._size = size = subdomain.part.dofs
        state_stride = _padded(species * size)
        temporary_stride = _padded(size)
        self.offsets = [
            [i * state_stride + s * size for s in range(species)] for i in range(states)
        ]
        self.temporaries = [
            states * state_stride + i * temporary_stride for i in range(temporaries)
        ]
        self.memory = aligned_zeros(states * state_stride + temporaries * temporary_stride)
        space = subdomain.space
        p = space.degree + 1
        # A bound on the number of nodes, or of cell faces, at which one fibre has partial sums.
        points = max(space.mesh(axis).cells for axis in range(space.dimensions)) + 2
        self.scratch = aligned_zeros(max(p, 4) * points * space.element_size // p + 32 * p * p)

    def state(self, index: int) -> Floats:
        """Return a view of one state, of shape (species, elements, p^d)."""
        start = self.offsets[index][0]
        return self.memory[start : start + self._shape[0] * self._size].reshape(self._shape)


def _padded(size: int) -> int:
    """Return `size` padded to whole cache lines, but not to a multiple of a page.

    The CPU stalls on loads and stores whose addresses are equal modulo 4096 (4K aliasing). So the
    result is whole pages of 512 doubles, plus 9 cache lines.
    """
    return -(-size // 512) * 512 + 72
