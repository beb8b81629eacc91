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
from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise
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
        self._fixed = elements, traces[elements], self.space.find(nodes_across), offsets
        self._kernel = specialise("face_sum", p=p, width=len(offsets), stride=int(strides[axis]))

    def __call__(self, u: Floats, function: Floats) -> float:
        """Return this rank's share of the mean, from its coefficients `u`. Not collective.

        `function` is g, with the shape (elements of `space`, p^len(across)).
        """
        share: float = self._kernel(u, *self._fixed, function)
        return share


class Face:
    """The face of the box at the lower `end` (0) or the upper end (1) of an axis.

    Attributes:
        space: The space of the functions on the face, which has all the other axes.
        own: The indices in `space` to which this rank's elements contribute.
    """

    def __init__(self, subdomain: Subdomain, axis: int, end: int) -> None:
        self._comm = subdomain.comm
        degree = subdomain.space.degree
        nodes = subdomain.part.nodes
        others = [k for k in range(subdomain.space.dimensions) if k != axis]
        traces = point_weights(degree, subdomain.space.finest[axis], end)[nodes[:, axis]]
        self._elements = np.flatnonzero(traces.any(axis=1))
        self._traces = traces[self._elements]
        self._shape = (degree + 1) ** axis, degree + 1, (degree + 1) ** (len(others) - axis)
        self.space = subdomain.space.restrict_to_axes(others)
        self._places = self.space.find(nodes[self._elements][:, others])
        self.own = np.unique(self._places)

    def trace(self, u: Floats) -> Floats:
        """Return the coefficients of the trace of `u` on the face, on every rank. Collective."""
        parts = np.einsum("eaib,ei->eab", u[self._elements].reshape(-1, *self._shape), self._traces)
        total = np.zeros((len(self.space), *parts.shape[1:]))
        np.add.at(total, self._places, parts)
        return self._comm.sum(total.reshape(len(total), -1))

    def lift(self, function: Floats, target: Floats) -> None:
        """Add to `target` the integral over the face of `function` times each test function.

        `function` is on all of `space`, and `target` has the shape of u. Not collective.
        """
        before, _, after = self._shape
        values = function[self._places].reshape(-1, before, 1, after)
        lifted = values * self._traces[:, None, :, None]
        target[self._elements] += lifted.reshape(len(values), target.shape[1])
