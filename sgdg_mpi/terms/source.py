"""Given functions that are added to u_t, inside the box or on one of its faces.

`GivenSource` is the source term of an equation. `FaceSource` adds boundary data, such as an inflow.
Both use `Projection`, which also serves other terms that have a given function of space and time.
An argument `part` is a set of elements, such as those of this rank.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sgdg_mpi.approximation.functionals.contraction import point_weights
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, ranges_of
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import finite, sample
from sgdg_mpi.formulas.separate import separate
from sgdg_mpi.formulas.timeline import Timeline
from sgdg_mpi.grid.space import Space, encode
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.discrete import Addition, DiscreteTerm, InPlace, Outflow
from sgdg_mpi.terms.magnitudes import by_time_factor, timeline_of, times_within

_MOST_STORED = 8  # projections, each the size of the state
# The samples in which to look for the time at which a formula peaks:
_TIMES_TRIED = 65
_POINTS_TRIED = 128


class Projection:
    """Projects a formula of the axes and t, at many times.

    For each summand of the form g(t) s(x), s is projected once for each grid. `stored` counts
    those projections. The rest of the formula is projected anew at each time.
    """

    def __init__(self, formula: Formula, axes: Sequence[Axis]) -> None:
        self.formula = formula
        self._axes = axes
        self._rest = Formula.constant(0)
        steady = []
        for product in separate(formula):
            if any(factor.names > {"t"} for factor in product.factors):
                self._rest += product.formula
            else:
                steady.append(product)
        self._groups = by_time_factor(steady)
        if len(self._groups) > _MOST_STORED:
            self._groups = {}
            self._rest = formula
        self.stored = len(self._groups)

    def specimens(self, timeline: Timeline, end: float) -> Iterator[Formula]:
        """Yield typical shapes of the formula, without t.

        These are each stored s(x), and the rest of the formula at about the time of its peak.
        """
        yield from self._groups.values()
        if self._rest.number != 0:
            times = times_within(timeline, 0, end)
            times = times[np.linspace(0, len(times) - 1, _TIMES_TRIED).astype(int)]
            points = sample(ranges_of(self._axes), _POINTS_TRIED)
            sizes = abs(finite(self._rest, t=times[:, None], **points)).sum(axis=1)
            middle_first = np.roll(np.arange(len(times)), len(times) // 2)  # wins a tie
            time = times[middle_first[sizes[middle_first].argmax()]]
            yield self._rest.substitute(t=time)

    def on(self, part: Space) -> Callable[[float, float], Floats]:
        """Return the function of (scale, time) that gives scale times the projection on `part`."""
        stored = self._steady_parts(part)

        def at(scale: float, time: float) -> Floats:
            total = np.tensordot([scale * float(g(t=time)) for g in self._groups], stored, 1)
            if self._rest.number != 0:
                total += scale * project(self._rest, self._axes, part, time=time)
            return total

        return at

    def against(self, part: Space) -> Callable[[Floats, float], float]:
        """Return the function of (f on `part`, time) that gives the mean of f times the formula."""
        stored = self._steady_parts(part).reshape(self.stored, part.dofs)

        def mean(f: Floats, time: float) -> float:
            each = zip(self._groups, (stored @ f.ravel()).tolist(), strict=True)
            total = sum(float(g(t=time)) * product for g, product in each)
            if self._rest.number != 0:
                total += float(np.vdot(project(self._rest, self._axes, part, time=time), f))
            return total

        return mean

    def _steady_parts(self, part: Space) -> Floats:
        stored = np.empty((len(self._groups), len(part), part.element_size))
        for row, formula in zip(stored, self._groups.values(), strict=True):
            project(formula, self._axes, part, out=row)
        return stored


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
    """

    def __init__(
        self, formula: Formula, axes: Sequence[Axis], index: int, side: int,
        scale: Callable[[float], float] | None,
    ) -> None:  # fmt: skip
        self.formula = formula
        self._projection = Projection(formula, axes)
        self._index = index
        self.side = side
        self._scale = scale

    def bind(self, subdomain: Subdomain) -> list[Outflow]:
        """Return the function that adds the source on this subdomain, if it has anything to add."""
        space = subdomain.space
        index = self._index
        p = space.degree + 1
        finest, count = space.mesh(index)
        weights = point_weights(space.degree, finest, self.side, count)
        touching = np.flatnonzero(weights[subdomain.part.nodes[:, index]].any(axis=1))
        if self._projection.formula.number == 0 or not len(touching):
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
            values = projection(self._scale(time) if self._scale else 1.0, time)
            face = scale * values.reshape(len(keys), p**index, p, -1)[face_indices, :, :1]
            target[touching] += (face * traces).reshape(len(touching), -1)
            return -float(values[counted, 0].sum()) / norm

        return [add]
