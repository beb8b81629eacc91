"""The term E(x) . grad_v f, where E is a function of 2 or 3 axes and no product.

In 1D the integral of three functions telescopes into one contribution per node, which involves
only their *parts* there: the node's wavelets, and the polynomial of its ancestors. In several
dimensions an element has 2^d parts. Summing the contributions of the elements that the space holds
costs O(1) per coefficient. That is the Galerkin operator on a full grid; on a sparse one it omits
contributions as small as the elements left out. It stays skew, and conserves mass and energy.

Descend sweeps find the parts of f. Tile by tile, each part is then differentiated along every
velocity, and one kernel sums the products with E. Ascend sweeps take the parts back.

A component of B multiplies no single derivative but a rotation, such as vy d/dvx - vx d/dvy. That
takes several sweeps, so for such a *compound* operator each part's result has a vector of its own.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sgdg_mpi.approximation.products.element_parts import ElementParts
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import Space, level_of
from sgdg_mpi.kernels.jit.cache import Kernel, specialise, target_cpu
from sgdg_mpi.kernels.jit.layout import aligned_zeros
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import SOURCE, TARGET, Chain, SweepStep
from sgdg_mpi.sweeps.factors import Factor, ancestry
from sgdg_mpi.sweeps.staging import Staging
from sgdg_mpi.sweeps.triple_table import triple_table

Compound = Sequence[Mapping[int, Factor]]  # a sum of products, each with its factors by axis


def axes_of(part: int, count: int) -> tuple[int, ...]:
    """The axes, of `count`, along which a part is the polynomial of the ancestors."""
    return tuple(axis for axis in range(count) if part >> (count - 1 - axis) & 1)


class FieldProduct:
    """Multiplication by a field whose `components` are functions of the leading `axes` axes.

    The last `compound` of them go with operators of several sweeps, and the others with one each.
    """

    def __init__(self, degree: int, axes: int, components: int, compound: int = 0) -> None:
        self._degree, self._axes, self._components = degree, axes, components
        self._staged = components - compound
        self._along: list[int] = []  # the axes of the derivatives, once there are any
        self._ascend, self._descend = ancestry(degree)

    def extend(
        self, chain: Chain, derivatives: Sequence[tuple[int, Factor]],
        compounds: Sequence[Compound] = (),
    ) -> None:  # fmt: skip
        """Add the sum of each component times its derivative, given with its axis, or compound."""
        count, self._along = self._axes, [axis for axis, _ in derivatives]

        parts = [SOURCE]
        for part in range(1, 1 << count):
            *others, axis = axes_of(part, count)
            parts.append(chain.temporary())
            source = (parts[part & (part - 1)],)
            chain.steps.append(
                SweepStep(self._descend, source, parts[-1], axis, 1.0, tuple(others))
            )

        stored, first = [], len(chain.steps)
        for part, vector in enumerate(parts):
            for compound in compounds:
                stored.append(chain.temporary())
                for factors in compound:
                    chain.apply(factors, vector, stored[-1], refined=axes_of(part, count))
        slab = tuple(sorted({step.axis for step in chain.steps[first:]}))
        chain.steps[first:] = [replace(step, slab=slab) for step in chain.steps[first:]]

        feeds = tuple(
            SweepStep(derivative, (vector,), TARGET, along, 1.0, axes_of(part, count))
            for part, vector in enumerate(parts)
            for along, (derivative,) in derivatives
        )
        chain.steps.append(SweepStep(self._blend, (*parts, *stored), TARGET, feeds=feeds))

        # The transpose of the descent.
        parts[0] = TARGET
        for part in reversed(range(1, 1 << count)):
            *others, axis = axes_of(part, count)
            target = parts[part & (part - 1)]
            chain.steps.append(
                SweepStep(self._ascend, (parts[part],), target, axis, 1.0, tuple(others))
            )

    def work(self, space: Space) -> Floats:
        """The measured cost of the products on each element, in sweeps."""
        parts = 3.0 ** (space.nodes[:, : self._axes] > 0).sum(axis=1)
        return np.asarray(parts * (self._components + 1) * (self._axes + 1) / 4.2)

    def bind(self, subdomain: Subdomain) -> None:
        """Prepare for states on `subdomain`, and fields on the part of its shadow that it uses."""
        p, count, components = self._degree + 1, self._axes, self._components
        position_grid = subdomain.position_grid(count)
        space = position_grid.part
        width = subdomain.space.element_size // space.element_size
        lanes = 8 if width >= 8 and "+avx512f" in target_cpu() else min(4, width)  # one register
        constants = {"p": p, "axes": count, "components": components}
        self._triple = specialise(
            "triple", lanes=lanes, width=width, staged=self._staged, **constants
        )
        self._table = triple_table(self._degree, lanes)
        self._parts = np.zeros((len(space), components, (2 * p) ** count))
        levels = level_of(space.nodes)
        heights = position_grid.space.is_leaf[position_grid.ghosted] * 2 ** (levels.sum(axis=1) / 2)
        self._splitter = ElementParts(space, heights)

        self._staging = Staging(subdomain, space, self._along)
        self._heights = 2 ** (np.maximum(levels - 1, 0).sum(axis=1) / 2)[self._staging.groups[:, 0]]
        self._scratch = aligned_zeros(self._triple.module.SCRATCH)

    def update(self, field: Floats) -> list[float]:
        """Set the `field`, (components, elements, p^axes), and return each one's peak here."""
        return self._splitter.split(field, self._parts)

    def _blend(self, others: Integers) -> tuple[Staging, Kernel, list[Any]]:
        staging = self._staging
        return staging, self._triple, [
            staging.groups, self._heights, staging.members, others, staging.buffer,
            staging.regions, self._parts, self._table, self._scratch,
        ]  # fmt: skip
