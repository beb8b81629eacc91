"""Given functions that are added to u_t, inside the box or on one of its faces.

`GivenSource` is the source term of an equation. `FaceSource` adds boundary data, such as an inflow.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sgdg_mpi.approximation.functionals.contraction import point_weights
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space, encode
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Scale
from sgdg_mpi.terms.discrete import Addition, DiscreteTerm, InPlace, Outflow
from sgdg_mpi.terms.magnitudes import timeline_of
from sgdg_mpi.terms.projection import Projecting, Projection


class GivenSource(DiscreteTerm):
    """The discrete source term: a given formula, projected and added at every stage."""

    is_external = True

    def __init__(self, formula: Formula, axes: Sequence[Axis], end: float, key: str) -> None:
        self._projection = Projection(formula, axes)
        self.stored_vectors = self._projection.stored + 2
        self.timelines = [(key, timeline_of(formula, axes, end))]
        self._axes = axes
        self._end = end

    def projected(self) -> Iterator[tuple[str, Formula, Sequence[Axis]]]:
        ((key, timeline),) = self.timelines
        for formula in self._projection.specimens(timeline, self._end):
            yield key, formula, self._axes

    def bind(self, subdomain: Subdomain) -> list[Addition]:
        projection = self._projection.on(subdomain.part)

        def add(_: Floats, target: Floats, scale: float, time: float) -> None:
            target += projection(scale, time)

        return [add]

    def bind_in_place(self, subdomain: Subdomain) -> list[InPlace]:
        (add,) = self.bind(subdomain)
        return [lambda f, duration, time: add(f, f, duration, time)]


class FaceSource:
    """A source on the face at the `side` (0 or 1) of the axis `index`.

    The source is formula * scale(t) * delta(xi - side), where xi is that axis's coordinate on the
    unit interval. The formula depends on the other axes and t. A `scale` of None stands for 1.
    A formula of the solution needs a `projection` of its own.
    """

    def __init__(
        self, formula: Formula, axes: Sequence[Axis], index: int, side: int,
        scale: Scale | None, projection: Projecting | None = None,
    ) -> None:  # fmt: skip
        self.formula = formula
        self._projection = projection or Projection(formula, axes)
        self._index = index
        self.side = side
        self._scale = scale or 1.0

    def bind(self, subdomain: Subdomain) -> list[Outflow]:
        """Return the function that adds the source on this subdomain, if it has anything to add."""
        space = subdomain.space
        index = self._index
        p = space.degree + 1
        finest, count = space.mesh(index)
        weights = point_weights(space.degree, finest, self.side, count)
        touching = np.flatnonzero(weights[subdomain.part.nodes[:, index]].any(axis=1))
        if self.formula.number == 0 or not len(touching):
            return []
        nodes = subdomain.part.nodes[touching]
        traces = weights[nodes[:, index], None, :, None]
        # The formula is constant along this axis, so level 0 of a single patch holds it.
        nodes[:, index] = 0
        patches = (*space.patches[:index], 1, *space.patches[index + 1 :])
        keys, face_indices = np.unique(encode(nodes, patches), return_inverse=True)
        projection = self._projection.on(Space(space.degree, space.dimensions, keys, patches))
        # The owner of a patch's coarsest element counts that patch's term in the face's mean.
        counted = face_indices[~subdomain.part.local_nodes[touching].any(axis=1)]
        norm = math.sqrt(math.prod(patches))

        def add(_: Floats, target: Floats, scale: float, time: float) -> float:
            values = projection(self._scale(time) if callable(self._scale) else self._scale, time)
            face = scale * values.reshape(len(keys), p**index, p, -1)[face_indices, :, :1]
            target[touching] += (face * traces).reshape(len(touching), -1)
            return -float(values[counted, 0].sum()) / norm

        return [add]
