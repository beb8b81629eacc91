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
from typing import Any

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, tables, wavelets
from sgdg_mpi.grid.space import Space, level_of
from sgdg_mpi.kernels.cache import Kernel, specialise, target_cpu
from sgdg_mpi.kernels.layout import lanes_for
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import SOURCE, TARGET, Chain, Step
from sgdg_mpi.sweeps.factors import Factor, ancestry
from sgdg_mpi.sweeps.line_product import peak_points


class FieldProduct:
    """Multiplication by a field whose `components` are functions of the leading `axes` axes."""

    def __init__(self, degree: int, axes: int, components: int) -> None:
        self._degree, self._axes, self._components, p = degree, axes, components, degree + 1
        self._ascend, self._descend = ancestry(degree)
        transfers = np.roll(tables.child_polynomials(p, p), p, axis=2)  # wavelets first
        self._transfers = np.concatenate([transfers, transfers.swapaxes(1, 2)], axis=None)
        digits = np.array(list(product(range(p), repeat=axes - 1)))
        weights = (p * p) ** np.arange(axes - 1, 0, -1)
        self._pairs = np.add.outer(p * digits @ weights, digits @ weights)
        self._scratch = np.zeros((2**axes + 2) * ((2 * p) ** axes + p ** (2 * axes)))
        halves = np.roll(wavelets.two_scale(degree), p, axis=0).reshape(2 * p, 2, p)
        values = legendre.values(degree, peak_points(degree)).T
        # From an element's parts to its values: on level 0, and in both halves on the others.
        coarsest = np.pad(np.hstack([values, values]), [(0, p), (0, 0)])
        self._sampling = np.concatenate([coarsest, halves @ values], axis=None)

    def extend(self, chain: Chain, derivatives: Sequence[tuple[int, Factor]]) -> None:
        """Add to `chain` the sum of each component times its derivative, given with its axis."""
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
            for c, (along, (derivative,)) in enumerate(derivatives):
                flux = chain.temporary()
                chain.steps.append(Step(partial(self._multiply, c, part), tuple(parts), flux))
                chain.steps.append(Step(derivative, (flux,), target, along, 1.0, axes_of(part)))

        gather(0, 0, TARGET)

    def work(self, space: Space) -> Floats:
        """The cost of the products on each element, in sweeps. One sweep does about 20 of them."""
        count, p = self._axes, self._degree + 1
        parts = 2.0 ** (space.nodes[:, :count] > 0).sum(axis=1)
        return np.asarray(parts**2 * self._components * p**count / 20)

    def bind(self, subdomain: Subdomain, space: Space) -> None:
        """Prepare for states on `subdomain`, and fields on `space`, that of its leading axes."""
        p, count = self._degree + 1, self._axes
        width = subdomain.space.element_size // space.element_size
        # As many sums at once as the registers hold.
        lanes = 16 if p == 4 and "+avx512f" in target_cpu() else lanes_for(p, width)
        self._triple = specialise("triple", p=p, axes=count, lanes=lanes, width=width)
        self._split = specialise("parts", p=p, axes=count)
        self._parts = np.zeros((self._components, len(space) * (2 * p) ** count))

        nodes, levels = space.nodes, level_of(space.nodes)
        parents = space.parents.T.astype(np.int64, order="C")
        kinds = np.where(nodes > 1, nodes % 2, 3 * nodes - 1)
        heights = space.is_leaf * 2 ** (levels.sum(axis=1) / 2)
        self._tree = parents, kinds, self._transfers, heights, self._sampling

        group = space.find(subdomain.part.nodes[:, :count])
        members = np.argsort(group, kind="stable")
        used, starts = np.unique(group[members], return_index=True)
        groups, starts = np.column_stack([used, levels[used]]), np.append(starts, len(group))
        triples = tables.triple_table(self._degree, max(space.finest))
        self._fixed = groups, len(groups), members, starts, triples, self._pairs, self._scratch

    def update(self, field: Floats) -> list[float]:
        """Set the `field`, (components, elements, p^axes), and return each component's peak."""
        return [
            self._split(component.ravel(), *self._tree, parts, self._scratch)
            for component, parts in zip(field, self._parts, strict=True)
        ]

    def _multiply(self, component: int, part: int, others: Integers) -> tuple[Kernel, list[Any]]:
        return self._triple, [others, part, self._parts[component], *self._fixed]
