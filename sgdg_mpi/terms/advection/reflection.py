"""What a reflecting wall adds to the flux of free streaming.

The wall is like any face between two cells, where the outer one holds the mirror image of the
inner. The sweeps take 0 for the outer value, so this adds the trace at -v times its weight in the
flux. Each fibre of the face along v is mirrored and multiplied by one rank, its keeper.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sgdg_mpi.approximation.functionals.contraction import point_weights
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, tables
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.refinement import mirrored, touching
from sgdg_mpi.grid.space import Space, unique_keys
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.scatter import IndexMap, Scatter
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.coefficients import profile

# The matrices: two of signs, four for each of the three kinds of child, and three for each node.
_TRANSFERS, _OF_NODES = 2, 14
# The rows of each element of the face: the result, the mirror image, the polynomial that its
# ancestors have there, that which its descendants give back, and the trace.
_RESULT, _IMAGE, _ABOVE, _BELOW, _TRACE = range(5)


class Reflection:
    """The mirror at a `side` of the position `index`, as an `Addition`. Calling it is collective.

    `weight` is a formula of the axis `velocity`, which stands at the place `across`. The elements
    on the wall must have their mirror images along that axis.
    """

    def __init__(
        self, subdomain: Subdomain, index: int, side: int, across: int, velocity: Axis,
        weight: Formula,
    ) -> None:  # fmt: skip
        space, comm, owners = subdomain.space, subdomain.comm, subdomain.partition.owners
        p, d = space.degree + 1, space.dimensions
        face = np.flatnonzero(space.nodes[:, index] == 0)
        places = face.searchsorted(space.roots[index])
        on_wall = touching(space.nodes, index, side)
        pairs = unique_keys(places[on_wall] * comm.size + owners[on_wall])
        index_map = IndexMap(*np.divmod(pairs, comm.size))
        keepers = _keepers(space.roots[across][face], owners, comm.size)
        self._scatter, held = Scatter(comm, keepers, index_map), index_map.of(comm.rank)

        own = np.flatnonzero(on_wall[subdomain.elements])
        rows = held.searchsorted(places[subdomain.elements[own]])
        self._tracing = np.column_stack([rows, own, subdomain.part.nodes[own, index]])
        self._lifting = np.ascontiguousarray(self._tracing[:, [1, 0, 2]])
        self._traces = point_weights(space.degree, space.finest[index], side).copy()
        kept = face[keepers == comm.rank]
        self._program = _program(space, kept, across)
        self._matrices = _matrices(space.degree, space.finest[across], weight, velocity)
        size = space.element_size // p
        self._held, self._work = np.empty((1, len(held), size)), np.empty((5, len(kept), size))
        around = {"before": p**index, "after": p ** (d - 1 - index)}
        self._trace = specialise("blocks", rows=1, columns=p, **around)
        self._lift = specialise("blocks", rows=p, columns=1, **around)
        around = {"before": p ** (across - 1), "after": p ** (d - 1 - across)}
        self._multiply = specialise("blocks", rows=p, columns=p, **around)

    def __call__(self, source: Floats, target: Floats, scale: float, _: float) -> None:
        held, work = self._held, self._work
        held[:], work[:_TRACE] = 0, 0
        self._trace(held[0], source, self._tracing, self._traces[:, None], 1.0)
        work[_TRACE:] = self._scatter.back(held)
        rows = work.reshape(-1, work.shape[2])
        self._multiply(rows, rows, self._program, self._matrices, 1.0)
        (flux,) = self._scatter.out(work[: _RESULT + 1])
        self._lift(target, flux, self._lifting, self._traces[:, :, None], scale)


def _keepers(fibres: Integers, owners: Integers, ranks: int) -> Integers:
    """A rank for each element, given its fibre's root: equal shares, near the roots' owners."""
    roots, members, sizes = np.unique(fibres, return_inverse=True, return_counts=True)
    order = np.argsort(owners[roots], kind="stable")
    keepers = np.empty(len(roots), dtype=np.int64)
    keepers[order] = (sizes[order].cumsum() - sizes[order]) * ranks // len(fibres)
    return keepers[members]


def _program(space: Space, kept: Integers, across: int) -> Integers:
    """The steps of `kernels.sweep.blocks` that mirror and multiply the fibres of the elements `kept`."""
    count, nodes = len(kept), space.nodes[kept, across]
    images = space.find(mirrored(space.nodes[kept], [across]))
    assert (images >= 0).all()
    own, node = np.arange(count), _OF_NODES + 3 * nodes
    children = np.flatnonzero(nodes)  # each comes after its parent
    parents = kept.searchsorted(space.parents[across][kept[children]])
    kind = _TRANSFERS + 4 * np.where(nodes[children] == 1, 2, nodes[children] & 1)

    def steps(written: Integers, read: Integers, *each: tuple[int, int, Integers]) -> Integers:
        parts = [(to * count + written, of * count + read, matrix) for to, of, matrix in each]
        return np.transpose(parts, (2, 0, 1)).reshape(-1, 3)

    return np.concatenate(
        [
            steps(own, kept.searchsorted(images), (_IMAGE, _TRACE, np.minimum(nodes, 1))),
            steps(children, parents, (_ABOVE, _ABOVE, kind), (_ABOVE, _IMAGE, kind + 1)),
            steps(own, own, (_RESULT, _ABOVE, node), (_RESULT, _IMAGE, node + 1)),
            steps(own, own, (_BELOW, _IMAGE, node + 2)),
            steps(parents, children, (_BELOW, _BELOW, kind + 2), (_RESULT, _BELOW, kind + 3))[::-1],
        ]
    ).copy(order="C")


@lru_cache(maxsize=64)  # an adaptive run asks again for every new grid
def _matrices(degree: int, finest: int, weight: Formula, velocity: Axis) -> Floats:
    p = degree + 1
    samples = profile(weight, velocity)(legendre.cell_points(max(finest, 1), p + 1))
    blocks = tables.node_blocks(tables.cell_masses(degree, samples))[: 1 << finest]
    found: list[Sequence[Floats]] = [[np.diag((-1.0) ** (np.arange(p) + n)) for n in (0, p)]]
    for transfer in tables.child_polynomials(p, p):
        found += [np.hsplit(transfer, 2), np.vsplit(transfer.T, 2)]
    of_nodes = np.stack([blocks[:, p:, :p], blocks[:, p:, p:], blocks[:, :p, p:]], axis=1)
    return np.concatenate([*map(np.array, found), of_nodes.reshape(-1, p, p)])
