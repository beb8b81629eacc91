"""The traces of a distributed state on the faces of the box, and integrals over those faces.

The boundary terms and the diagnostics of outflow use these classes. A *face* is the boundary of the
box at one end of an axis, and the *trace* of u is its restriction to a face. The box is scaled to
the unit cube, so an integral over a face is a mean.

`u` is one function on this rank's elements, with the shape (elements, p^d), for p = degree + 1 and
d axes. A function on a face has the shape (elements of the face's space, p^(d - 1)).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from sgdg_mpi.approximation.functionals.contraction import point_weights
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.refinement import touching
from sgdg_mpi.grid.space import Space, encode
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.scatter import IndexMap, Scatter
from sgdg_mpi.parallel.subdomain import Subdomain


class FaceIntegral:
    """This rank's share of the mean of g (c_0 u_lower + c_1 u_upper) over a face of the box.

    u_lower and u_upper are the traces of u at the two ends of `axis`, and g is a function of some
    of the other axes.

    Args:
        ends: The factors (c_0, c_1).
        across: The axes on which g depends.
        space: The space of g. By default it is the restriction to the axes `across` of this rank's
            elements that contribute.
        sloping: An axis that is neither `axis` nor in `across`. If given, g is multiplied by the
            orthonormal Legendre polynomial of degree 1 along that axis.
    """

    def __init__(
        self, subdomain: Subdomain, axis: int, ends: tuple[float, float],
        across: Sequence[int] = (), space: Space | None = None, sloping: int | None = None,
    ) -> None:  # fmt: skip
        degree = subdomain.space.degree
        dimensions = subdomain.space.dimensions
        finest, patches = subdomain.space.mesh(axis)
        nodes = subdomain.part.nodes
        p = degree + 1
        traces = sum(c * point_weights(degree, finest, end, patches) for end, c in enumerate(ends))
        patches_across = [subdomain.space.patches[k] for k in across]
        # A constant has the coefficient 1 / sqrt(B) on each of B patches that are averaged over.
        averaged_patches = subdomain.space.patch_count / patches / math.prod(patches_across)
        traces = np.asarray(traces)[nodes[:, axis]] / math.sqrt(averaged_patches)
        # Wavelets have no mean, so only level 0 contributes along the axes that are averaged over.
        averaged = np.delete(subdomain.part.local_nodes, [axis, *across], axis=1)
        elements = np.flatnonzero(traces.any(axis=1) & ~averaged.any(axis=1))
        nodes_across = nodes[elements][:, list(across)]
        self.space = Space.of(degree, nodes_across, patches_across) if space is None else space
        # Each coefficient of g meets p coefficients in an element of u, which lie strides[axis]
        # apart. `offsets` has the index of the first of them.
        strides = p ** np.arange(dimensions - 1, -1, -1)
        indices = np.array([*product(range(p), repeat=len(across))], dtype=np.int64)
        offsets = indices @ strides[list(across)] + (0 if sloping is None else strides[sloping])
        places = self.space.find(nodes_across)
        self._fixed = elements, traces[elements], places, offsets, int(strides[axis])
        self._kernel = specialise("face_sum", p=p)

    def __call__(self, u: Floats, function: Floats) -> float:
        """Return this rank's share of the mean, from its coefficients `u`. Not collective.

        `function` is g, with the shape (elements of `space`, p^len(across)).
        """
        share: float = self._kernel(u, *self._fixed, function)
        return share


class Face:
    """The face of the box at the lower `end` (0) or the upper end (1) of an axis.

    The face has one element for each fibre along `axis`, in the patches at that end. A *tile* is
    the elements of the face that lie in one patch and differ only along the axes `whole`. Each tile
    has one owner in its patch's team, so data move only within teams. The constructor does not
    communicate.

    Args:
        whole: Axes of the box, other than `axis`.

    Attributes:
        space: The elements of the tiles that this rank owns, as a space on all axes but `axis`. It
            holds its elements' parents along `whole`. It may be empty.
    """

    def __init__(
        self, subdomain: Subdomain, axis: int, end: int, whole: Sequence[int] = ()
    ) -> None:
        space = subdomain.space
        comm = subdomain.comm
        teams = subdomain.atlas.teams
        p = space.degree + 1

        # An element of the face stands for a tree along `axis`, and is listed by that tree's root.
        touches = touching(space, axis, end)
        roots = np.flatnonzero(touches & (space.local_nodes[:, axis] == 0))
        places = roots.searchsorted(space.roots[axis])  # in the face, for the elements that touch
        # A rank holds a part of the trace if it owns an element that touches the face.
        holders = subdomain.partition.owners[touches]
        index_map = IndexMap.of_pairs(places[touches], holders, comm.size)
        owners = _tile_owners(subdomain, roots, whole)
        is_shared = teams.is_shared.reshape(teams.shape).take(-end, axis)
        self._scatter = Scatter(comm, owners, index_map, is_idle=not is_shared.any())
        nodes = np.delete(space.nodes[roots[owners == comm.rank]], axis, axis=1)
        patches = space.patches[:axis] + space.patches[axis + 1 :]
        self.space = Space(space.degree, len(patches), encode(nodes, patches), patches)

        # The programs of `kernels.sweep.blocks`: (target row, source row, matrix) for each step.
        held = index_map.of(comm.rank)
        elements = np.flatnonzero(touches[subdomain.elements])
        held_rows = held.searchsorted(places[subdomain.elements[elements]])
        self._tracing = np.column_stack([held_rows, elements, subdomain.part.nodes[elements, axis]])
        self._lifting = np.ascontiguousarray(self._tracing[:, [1, 0, 2]])
        finest, count = space.mesh(axis)
        self._traces = point_weights(space.degree, finest, end, count).copy()
        self._held_shape = 1, len(held), self.space.element_size
        around = {"before": p**axis, "after": p ** (space.dimensions - 1 - axis)}
        self._trace = specialise("blocks", rows=1, columns=p, **around)
        self._lift = specialise("blocks", rows=p, columns=1, **around)

    def trace(self, u: Floats) -> Floats:
        """Return the coefficients of the trace of `u` on `space`. Collective."""
        held = np.zeros(self._held_shape)
        self._trace(held[0], u, self._tracing, self._traces[:, None], 1.0)
        return np.asarray(self._scatter.back(held)[0])

    def lift(self, function: Floats, target: Floats, scale: float) -> None:
        """Add to `target` the face's integral of `scale` * `function` times each test function.

        `function` is on `space`, and `target` has the shape of u. Collective.
        """
        (held,) = self._scatter.out(function[None])
        self._lift(target, held, self._lifting, self._traces[:, :, None], scale)


def _tile_owners(subdomain: Subdomain, roots: Integers, whole: Sequence[int]) -> Integers:
    """Return the rank that owns each element of a face, which `roots` lists by its tree's root.

    The ranks of a team get their shares of the patch's tiles, in the order of the ranks that own
    the tiles' coarsest elements.
    """
    space = subdomain.space
    coarsest = roots
    for axis in whole:
        coarsest = space.roots[axis][coarsest]
    tiles, tile_of, sizes = np.unique(coarsest, return_inverse=True, return_counts=True)
    patches = space.patch_of[tiles]
    order = np.lexsort([subdomain.partition.owners[tiles], patches])
    before = np.empty_like(sizes)  # the number of the face's elements in earlier tiles
    before[order] = sizes[order].cumsum() - sizes[order]
    start = space.patch_of[roots].searchsorted(patches)
    stop = space.patch_of[roots].searchsorted(patches, side="right")
    return subdomain.atlas.teams.rank_at(patches, before - start, stop - start)[tile_of]
