"""The term E(x) . grad_v f, where E is a function of 2 or 3 axes and no product.

In 1D the integral of three functions telescopes into one contribution per node, which involves
only their *parts* there: the node's wavelets, and the polynomial of its ancestors. In several
dimensions an element has 2^d parts. Summing the contributions of the elements that the space holds
costs O(1) per coefficient. That is the Galerkin operator on a full grid; on a sparse one it omits
contributions as small as the elements left out. It stays skew, and conserves mass and energy.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np

from sgdg_mpi.basis import legendre, tables, wavelets
from sgdg_mpi.basis.legendre import Floats
from sgdg_mpi.grid.space import Space, level_of
from sgdg_mpi.kernels.cache import specialise
from sgdg_mpi.kernels.layout import lanes_for
from sgdg_mpi.operators.arena import Arena
from sgdg_mpi.operators.chain import SOURCE, TARGET, Chain, Step
from sgdg_mpi.operators.factors import Factor, ancestry
from sgdg_mpi.operators.line_field import peak_points
from sgdg_mpi.operators.mesh import Mesh
from sgdg_mpi.operators.operator import Operator
from sgdg_mpi.operators.schedule import Schedule


class EnvelopeField:
    """Multiplies by the components of a vector field on the leading `axes` axes."""

    def __init__(self, degree: int, axes: int) -> None:
        self._degree, self._axes, p = degree, axes, degree + 1
        self._ascend, self._descend = ancestry(degree)
        self._spreading = [
            Schedule.of(Chain([Step(self._descend, (SOURCE,), TARGET, axis)]))
            for axis in range(axes)
        ]
        digits = np.array(list(product(range(p), repeat=axes - 1)))
        weights = (p * p) ** np.arange(axes - 1, 0, -1)
        self._pairs = np.add.outer(p * digits @ weights, digits @ weights)
        self._scratch = np.zeros((2**axes + 2) * ((2 * p) ** axes + p ** (2 * axes)))
        halves = np.roll(wavelets.two_scale(degree), p, axis=0).reshape(2 * p, 2, p)
        values = legendre.values(degree, peak_points(degree)).T
        # From an element's parts to its values: on level 0, and in both halves on the others.
        self._sampling = np.zeros((2, 2 * p, 2 * (p + 1)))
        self._sampling[0, :p] = np.hstack([values, values])
        self._sampling[1] = (halves @ values).reshape(2 * p, -1)

    def extend(self, chain: Chain, derivatives: Sequence[Factor]) -> None:
        """Add the sum of component c times `derivatives[c]` along the c-th of the other axes."""
        count = self._axes

        def axes_of(part: int) -> tuple[int, ...]:
            return tuple(axis for axis in range(count) if part >> (count - 1 - axis) & 1)

        parts = [SOURCE]
        for part in range(1, 1 << count):
            *others, axis = axes_of(part)
            parts.append(chain.temporary())
            source = (parts[part & (part - 1)],)
            chain.steps.append(Step(self._descend, source, parts[-1], axis, 1.0, tuple(others)))

        def gather(part: int, axis: int, target: int) -> None:
            """Add the parts that match `part` before `axis`, moved back to their ancestors."""
            if axis < count:
                gather(part, axis + 1, target)
                polynomials = chain.temporary()
                gather(part | 1 << (count - 1 - axis), axis + 1, polynomials)
                step = Step(self._ascend, (polynomials,), target, axis, 1.0, axes_of(part))
                chain.steps.append(step)
                return
            for c, (derivative,) in enumerate(derivatives):
                flux = chain.temporary()
                chain.steps.append(Step(partial(self._multiply, c, part), tuple(parts), flux))
                chain.steps.append(Step(derivative, (flux,), target, count + c, 1.0, axes_of(part)))

        gather(0, 0, TARGET)

    def work(self, space: Space) -> Floats:
        """What the term costs on each element, in sweeps. One does about 25 of the products."""
        count, p = self._axes, self._degree + 1
        parts = 2.0 ** (space.nodes[:, :count] > 0).sum(axis=1)
        return np.asarray(parts * (count + 2) + parts**2 * count * p**count / 25)

    def bind(self, mesh: Mesh, space: Space) -> None:
        """Prepare for states on `mesh`, and for fields on `space`, its shadow."""
        p, count = self._degree + 1, self._axes
        width = mesh.space.element_size // space.element_size
        lanes = 16 if p == 4 else lanes_for(p, width)
        self._kernel = specialise("triple", p=p, axes=count, lanes=lanes, width=width)
        self._triples = tables.triple_table(self._degree, max(space.finest))
        group = space.find(mesh.part.nodes[:, :count])
        self._members = np.argsort(group, kind="stable")
        self._groups, starts = np.unique(group[self._members], return_index=True)
        self._starts = np.append(starts, len(group))
        levels = level_of(space.nodes)
        self._levels = levels[self._groups]
        self._leaves = np.flatnonzero(space.is_leaf)
        self._leaf_sampling = self._sampling[np.minimum(levels[self._leaves].T, 1)]
        self._leaf_heights = 2 ** (levels[self._leaves].sum(axis=1) / 2)
        whole = Mesh.alone(space)
        self._arena = Arena(whole, 2**count, count, 0)
        self._spreaders = [Operator(s, whole, self._arena) for s in self._spreading]

    def update(self, field: Floats) -> Floats:
        """Take the `field`, (axes, elements, p^axes), and give the peak of each component."""
        arena, count, p = self._arena, self._axes, self._degree + 1
        arena.state(0)[:] = field
        for part in range(1, 1 << count):
            spreader = self._spreaders[count - (part & -part).bit_length()]
            for source, target in zip(
                arena.offsets[part & (part - 1)], arena.offsets[part], strict=True
            ):
                spreader.apply(source, target, target, 1.0, 0.0, 0.0, 0.0)
        parts = np.stack([arena.state(part) for part in range(1 << count)])
        parts = parts.reshape(*[2] * count, count, -1, *[p] * count)
        order = [i for axis in range(count) for i in (axis, count + 2 + axis)]
        parts = parts.transpose(count, count + 1, *order).reshape(count, -1, (2 * p) ** count)
        self._parts = np.ascontiguousarray(parts[:, self._groups])

        values = parts[:, self._leaves]
        for sampling in self._leaf_sampling:
            values = values.reshape(count, len(self._leaves), 2 * p, -1).swapaxes(2, 3) @ sampling
        return np.asarray((abs(values).max(axis=(2, 3)) * self._leaf_heights).max(axis=1))

    def _multiply(
        self, component: int, part: int, memory: Floats, sources: Sequence[int], target: int
    ) -> None:
        self._kernel(
            memory, np.array(sources), target, part, self._parts[component], self._levels,
            self._members, self._starts, self._triples, self._pairs, self._scratch,
        )  # fmt: skip
