"""The term E(x) . grad_v f, where E depends on 2 or 3 axes and is not a product of 1D functions.

`FieldProduct` appends the term's steps to a *chain*, the list of sweeps that an operator applies to
a source vector. It also holds the field that those steps read.

In 1D, the integral of a product of three functions telescopes into one contribution for each
element. That contribution involves only two *parts* of each function: the element's wavelets, and
the polynomial that its ancestors sum to. In d dimensions an element has 2^d parts.

Summing the contributions of the elements that the space holds costs O(1) for each coefficient. On a
full grid the sum is the Galerkin operator. On a sparse grid it omits contributions as small as the
elements that are left out, but it stays skew-symmetric, and conserves mass and energy.

One application has three steps:

1. Descend (coarse-to-fine) sweeps along the position axes find the parts of f.
2. Tile by tile, each part is differentiated along every velocity, and `kernels.field.triple` sums
   the products of the derivatives with E.
3. Ascend sweeps, the transpose of step 1, add the parts of that sum to the target.

A component of B multiplies a rotation, such as vy d/dvx - vx d/dvy, instead of one derivative. Such
a *compound* operator takes several sweeps, so its result on each part needs a temporary vector.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sgdg_mpi.approximation.products.element_parts import ElementParts
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import Kernel, specialise, target_cpu
from sgdg_mpi.kernels.jit.layout import aligned_zeros
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import SOURCE, TARGET, Chain, SweepStep
from sgdg_mpi.sweeps.factors import Factor, ancestry
from sgdg_mpi.sweeps.staging import Staging
from sgdg_mpi.sweeps.triple_table import triple_table

Compound = Sequence[Mapping[int, Factor]]  # a sum of products, each with its factors by axis


def axes_of(part: int, count: int) -> tuple[int, ...]:
    """Return the axes, among the first `count`, along which `part` is the ancestors' polynomial.

    These are the set bits of `part`, where the first axis has the highest bit.
    """
    return tuple(axis for axis in range(count) if part >> (count - 1 - axis) & 1)


class FieldProduct:
    """Multiplication by a field whose `components` are functions of the leading `axes` axes.

    The last `compound` components multiply compound operators. Each of the others multiplies a
    derivative that is a single trace sweep.

    Call `extend` once to build the chain, `bind` for each grid, and `update` for each new field.
    """

    def __init__(self, degree: int, axes: int, components: int, compound: int = 0) -> None:
        self._degree = degree
        self._axes = axes
        self._components = components
        self._staged = components - compound  # the components that multiply a derivative
        self._along: list[int] = []  # the axes of the derivatives, which `extend` sets
        self._ascend, self._descend = ancestry(degree)

    def extend(
        self, chain: Chain, derivatives: Sequence[tuple[int, Factor]],
        compounds: Sequence[Compound] = (),
    ) -> None:  # fmt: skip
        """Append to `chain` the sum of each component times its operator applied to the source.

        Args:
            derivatives: The axis and the derivative that each of the first components multiplies.
            compounds: The operator that each of the remaining components multiplies.
        """
        self._along = [axis for axis, _ in derivatives]
        parts = self._split_into_parts(chain)
        stored = self._apply_compounds(chain, parts, compounds)
        # Step 2 is a *blend*: one kernel that combines the results of several sweeps, its *feeds*.
        # An element at level 0 along an axis has no ancestors there, hence `refined`.
        feeds = tuple(
            SweepStep(derivative, (vector,), TARGET, along, refined=axes_of(part, self._axes))
            for part, vector in enumerate(parts)
            for along, (derivative,) in derivatives
        )
        chain.steps.append(SweepStep(self._blend, (*parts, *stored), TARGET, feeds=feeds))
        self._gather_parts(chain, [TARGET, *parts[1:]])

    def _split_into_parts(self, chain: Chain) -> list[int]:
        """Append the sweeps that find the parts of the source, and return each part's vector."""
        parts = [SOURCE]
        for part in range(1, 1 << self._axes):
            *others, axis = axes_of(part, self._axes)
            source = parts[part & (part - 1)]  # the same part, but with the wavelets along `axis`
            target = chain.temporary()
            parts.append(target)
            step = SweepStep(self._descend, (source,), target, axis, refined=tuple(others))
            chain.steps.append(step)
        return parts

    def _apply_compounds(
        self, chain: Chain, parts: list[int], compounds: Sequence[Compound]
    ) -> list[int]:
        """Append the sweeps of each compound on each part, and return the results' vectors."""
        first = len(chain.steps)
        stored = []
        for part, vector in enumerate(parts):
            for compound in compounds:
                stored.append(chain.temporary())
                for factors in compound:
                    chain.apply(factors, vector, stored[-1], refined=axes_of(part, self._axes))
        slab = tuple(sorted({step.axis for step in chain.steps[first:]}))
        chain.steps[first:] = [replace(step, slab=slab) for step in chain.steps[first:]]
        return stored

    def _gather_parts(self, chain: Chain, parts: list[int]) -> None:
        """Append the transpose of `_split_into_parts`, which adds all `parts` to the first."""
        for part in reversed(range(1, 1 << self._axes)):
            *others, axis = axes_of(part, self._axes)
            target = parts[part & (part - 1)]
            step = SweepStep(self._ascend, (parts[part],), target, axis, refined=tuple(others))
            chain.steps.append(step)

    def work(self, space: Space) -> Floats:
        """Return the measured cost of the products on each element, in units of one sweep."""
        parts = 3.0 ** (space.local_nodes[:, : self._axes] > 0).sum(axis=1)
        return np.asarray(parts * (self._components + 1) * (self._axes + 1) / 4.2)

    def bind(self, subdomain: Subdomain) -> None:
        """Prepare for states on `subdomain`, and for fields on the ghosted position elements."""
        p = self._degree + 1
        axes = self._axes
        components = self._components
        position_grid = subdomain.position_grid(axes)
        positions = position_grid.part
        width = subdomain.space.element_size // positions.element_size  # along the other axes
        lanes = 8 if width >= 8 and "+avx512f" in target_cpu() else min(4, width)  # one register
        constants = {"p": p, "axes": axes, "components": components}
        self._triple = specialise(
            "triple", lanes=lanes, width=width, staged=self._staged, **constants
        )
        self._table = triple_table(self._degree, lanes)
        self._parts = np.zeros((len(positions), components, (2 * p) ** axes))
        levels = positions.levels
        of_patch = positions.patch_count**0.5  # a root's functions are taller by this factor
        is_leaf = position_grid.space.is_leaf[position_grid.ghosted]
        # A *height* is the scale of a basis function. Peaks are sought on childless elements only.
        leaf_heights = of_patch * is_leaf * 2 ** (levels.sum(axis=1) / 2)
        self._splitter = ElementParts(positions, leaf_heights)

        self._staging = Staging(subdomain, positions, self._along)
        # A support has the width 2^-(level - 1), and a basis function scales as width^(-1/2).
        exponents = np.maximum(levels - 1, 0).sum(axis=1) / 2
        self._heights = of_patch * 2 ** exponents[self._staging.groups[:, 0]]
        self._scratch = aligned_zeros(self._triple.module.SCRATCH)

    def update(self, field: Floats) -> list[float]:
        """Set the `field`, and return the largest sampled modulus of each component on this rank.

        The field has the shape (components, ghosted position elements, p^axes), for p = degree + 1.
        """
        return self._splitter.split(field, self._parts)

    def _blend(self, others: Integers) -> tuple[Staging, Kernel, list[Any]]:
        """Return the tiles and buffer, the kernel and the kernel's arguments, as a `staging.Blend`.

        `others` has the memory offsets of the parts from 1 on, and then of the compounds' results.
        """
        staging = self._staging
        return staging, self._triple, [
            staging.groups, self._heights, staging.members, others, staging.buffer,
            staging.regions, self._parts, self._table, self._scratch,
        ]  # fmt: skip
