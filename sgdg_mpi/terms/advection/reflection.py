"""What a reflecting wall adds to the flux of free streaming.

The wall is like any face between two cells, where the outer one holds the mirror image of the
inner. The sweeps take 0 for the outer value, so `GivenFlow` calls a `Reflection` to add the rest
of the flux: weight(v) f(wall, -v). The *face* is the grid of the wall, without the wall's position
axis. Each fibre of the face along v is mirrored and multiplied by one rank, its owner.

Here p = degree + 1, and a node is an index in the 1D hierarchy of one axis. A fibre is a set of
elements that differ only in their node along one axis, and its root is the one with node 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sgdg_mpi.approximation.functionals.faces import Face
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, tables
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.refinement import mirrored
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.coefficients import profile

# Where each group starts in `_matrices`. First come two matrices of signs. Then each of the three
# kinds of child has four matrices that transfer polynomials to and from its parent. Last, each node
# has three blocks of the multiplication by the weight.
_TRANSFERS = 2
_OF_NODES = 14
# The work array holds five sets of coefficients for each element of the face. Flattened, it has one
# *row* for each set and element.
_RESULT = 0  # the weight times the mirror image
_IMAGE = 1  # the mirror image of the trace
_ABOVE = 2  # the polynomial that the image's ancestors have on the element's support
_BELOW = 3  # the polynomial that the element and its descendants give back to the ancestors
_TRACE = 4  # the trace of f on the wall


class Reflection:
    """The term of a reflecting wall, as an `Addition`. Calling it is collective.

    The elements on the wall must have their mirror images along the velocity axis.

    Args:
        index: The position axis that the wall ends.
        side: 0 for its lower end, and 1 for its upper end.
        across: The index of the velocity axis that the wall reverses.
        velocity: That velocity axis.
        weight: The weight of the outer value in the flux, as a formula of that velocity.
    """

    def __init__(
        self, subdomain: Subdomain, index: int, side: int, across: int, velocity: Axis,
        weight: Formula,
    ) -> None:  # fmt: skip
        space = subdomain.space
        p = space.degree + 1
        self._face = face = Face(subdomain, index, side, whole=[across])
        on_face = across - 1  # the face lacks a position axis, and those come first
        self._program = _program(face.space, on_face)
        self._matrices = _matrices(space.degree, space.finest[across], weight, velocity)
        self._work = np.empty((5, len(face.space), face.space.element_size))
        around = {"before": p**on_face, "after": p ** (space.dimensions - 1 - across)}
        self._multiply = specialise("blocks", rows=p, columns=p, **around)

    def __call__(self, source: Floats, target: Floats, scale: float, _: float) -> None:
        """Take the trace, sum it on the face's owners, mirror and multiply it, and lift it back."""
        work = self._work
        work[:_TRACE] = 0
        work[_TRACE] = self._face.trace(source)
        rows = work.reshape(-1, work.shape[2])
        self._multiply(rows, rows, self._program, self._matrices, 1.0)
        self._face.lift(work[_RESULT], target, scale)


def _program(face: Space, across: int) -> Integers:
    """Return the steps of `kernels.sweep.blocks` that mirror and multiply the fibres of `face`.

    The multiplication goes down the tree of the velocity axis `across`, and back up.
    """
    count = len(face)
    nodes = face.nodes[:, across]
    images = face.find(mirrored(face.nodes, [across]))
    assert (images >= 0).all()
    every = np.arange(count)
    node = _OF_NODES + 3 * nodes  # the first of each node's three blocks
    children = np.flatnonzero(nodes)  # each comes after its parent
    parents = face.parents[across][children].astype(np.int64)
    # The first of each child's four transfers. It is a left child, a right child, or node 1.
    kind = _TRANSFERS + 4 * np.where(nodes[children] == 1, 2, nodes[children] & 1)

    def steps(written: Integers, read: Integers, *each: tuple[int, int, Integers]) -> Integers:
        """Return a step for each pair of elements and each (target row, source row, matrix)."""
        parts = [(to * count + written, of * count + read, matrix) for to, of, matrix in each]
        return np.transpose(parts, (2, 0, 1)).reshape(-1, 3)

    # IMAGE = signs times the TRACE of the mirrored element. Node 0 has signs of its own.
    mirror = steps(every, images, (_IMAGE, _TRACE, np.minimum(nodes, 1)))
    # A child's ABOVE comes from its parent's ABOVE and IMAGE.
    down = steps(children, parents, (_ABOVE, _ABOVE, kind), (_ABOVE, _IMAGE, kind + 1))
    # Multiply by the weight on each element's support.
    to_self = steps(every, every, (_RESULT, _ABOVE, node), (_RESULT, _IMAGE, node + 1))
    to_ancestors = steps(every, every, (_BELOW, _IMAGE, node + 2))
    # A child's BELOW goes to its parent's BELOW and RESULT. Reversed, so that children come first.
    up = steps(parents, children, (_BELOW, _BELOW, kind + 2), (_RESULT, _BELOW, kind + 3))[::-1]
    return np.concatenate([mirror, down, to_self, to_ancestors, up]).copy(order="C")


@lru_cache(maxsize=64)  # an adaptive run asks again for every new grid
def _matrices(degree: int, finest: int, weight: Formula, velocity: Axis) -> Floats:
    """Return the matrices that `_program` refers to, with the shape (matrices, p, p)."""
    p = degree + 1
    samples = profile(weight, velocity)(legendre.cell_points(max(finest, 1), p + 1))
    blocks = tables.node_blocks(tables.cell_masses(degree, samples))[: 1 << finest]
    # A mirror changes the sign of every other Legendre polynomial, and of every other wavelet.
    found: list[Sequence[Floats]] = [[np.diag((-1.0) ** (np.arange(p) + n)) for n in (0, p)]]
    for transfer in tables.child_polynomials(p, p):
        found += [np.hsplit(transfer, 2), np.vsplit(transfer.T, 2)]
    of_nodes = np.stack([blocks[:, p:, :p], blocks[:, p:, p:], blocks[:, :p, p:]], axis=1)
    return np.concatenate([*map(np.array, found), of_nodes.reshape(-1, p, p)])
