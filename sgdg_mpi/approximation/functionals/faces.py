"""The values of a distributed state on the faces of the box."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from sgdg_mpi.approximation.functionals.contraction import point_weights
from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.subdomain import Subdomain


class FaceIntegral:
    """This rank's share of the mean over a face of u times a function of the axes `across`.

    The values of u at the two ends of `axis` count with the factors `ends`. The function lives on
    `space`, which is by default the shadow of the elements that take part. Along an axis `sloping`
    it has the further factor of the linear Legendre polynomial.
    """

    def __init__(
        self, subdomain: Subdomain, axis: int, ends: tuple[float, float],
        across: Sequence[int] = (), space: Space | None = None, sloping: int | None = None,
    ) -> None:  # fmt: skip
        degree, dimensions, nodes = (
            subdomain.space.degree,
            subdomain.space.dimensions,
            subdomain.part.nodes,
        )
        finest, p = subdomain.space.finest[axis], degree + 1
        traces = sum(c * point_weights(degree, finest, end) for end, c in enumerate(ends))
        traces = np.asarray(traces)[nodes[:, axis]]
        averaged = np.delete(nodes, [axis, *across], axis=1)
        elements = np.flatnonzero(traces.any(axis=1) & ~averaged.any(axis=1))
        position_grids = nodes[elements][:, list(across)]
        self.space = Space.of(degree, position_grids) if space is None else space
        strides = p ** np.arange(dimensions - 1, -1, -1)
        digits = np.array([*product(range(p), repeat=len(across))], dtype=np.int64)
        offsets = digits @ strides[list(across)] + (0 if sloping is None else strides[sloping])
        self._fixed = elements, traces[elements], self.space.find(position_grids), offsets
        self._kernel = specialise("face_sum", p=p, width=len(offsets), stride=int(strides[axis]))

    def __call__(self, u: Floats, function: Floats) -> float:
        """The share for this rank's part `u`. `function` is (elements of `space`, p^across)."""
        share: float = self._kernel(u, *self._fixed, function)
        return share


class Face:
    """The face at the `end` (0 or 1) of an axis, with the `space` of the functions on it.

    `own` are the elements of that space which this rank's elements reach.
    """

    def __init__(self, subdomain: Subdomain, axis: int, end: int) -> None:
        degree, nodes, self._comm = subdomain.space.degree, subdomain.part.nodes, subdomain.comm
        others = [k for k in range(subdomain.space.dimensions) if k != axis]
        traces = point_weights(degree, subdomain.space.finest[axis], end)[nodes[:, axis]]
        self._elements = np.flatnonzero(traces.any(axis=1))
        self._traces = traces[self._elements]
        self._shape = (degree + 1) ** axis, degree + 1, (degree + 1) ** (len(others) - axis)
        self.space = subdomain.space.position_grid(others)
        self._places = self.space.find(nodes[self._elements][:, others])
        self.own = np.unique(self._places)

    def trace(self, u: Floats) -> Floats:
        """The coefficients of the trace of `u` on the face, on every rank. Collective."""
        parts = np.einsum("eaib,ei->eab", u[self._elements].reshape(-1, *self._shape), self._traces)
        total = np.zeros((len(self.space), *parts.shape[1:]))
        np.add.at(total, self._places, parts)
        return self._comm.sum(total.reshape(len(total), -1))

    def lift(self, function: Floats, target: Floats) -> None:
        """Add to `target` the integral over the face of `function` times each test function."""
        before, _, after = self._shape
        values = function[self._places].reshape(-1, before, 1, after)
        lifted = values * self._traces[:, None, :, None]
        target[self._elements] += lifted.reshape(len(values), target.shape[1])
