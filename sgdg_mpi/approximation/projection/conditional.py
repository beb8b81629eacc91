"""The projection of a function that is a sum of products once some variables are held fixed.

Such a function has the form f(x, v) = sum_r c_r(x) prod_k g_rk(x, v_k), where x stands for the
*given* axes (given as in a conditional distribution) and the v_k are the *free* axes. A local
Maxwellian is an example.

`conditional` looks for such a form, and `Conditional.integrate` projects it. `coupled.py` chooses
this method for a function that needs too many points for Gauss rules on all axes at once.

At each quadrature point of the given axes, every g_rk is projected along its own free axis. The
number of samples grows with the sum of the free axes' points, and not with their product.

A *density* is a number of Gauss points for a whole axis, as in `quadrature.py`. A *node* is the
index of a level and a cell in the 1D basis. A *run* is a stretch of consecutive nodes or elements,
and `part` is any set of elements. In shapes, p = degree + 1.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.approximation.projection.peaks import values_at
from sgdg_mpi.approximation.projection.quadrature import (
    CHUNK,
    QuadratureRule,
    node_rules,
    restrict_to_axes,
    supports,
    within,
)
from sgdg_mpi.approximation.projection.survey import survey
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.conditional import Factors, conditional_splits
from sgdg_mpi.formulas.formula import Formula, combine
from sgdg_mpi.grid.space import Space, ranges

_BUDGET = {1: 1 << 20, 2: 1 << 21, 3: 1 << 23}  # samples per level-block, by number of given axes
# The block at level 0 holds the mass, momentum and energy, so it gets this many times `_BUDGET`.
_LEVEL_0_BUDGET_FACTOR = 8
# The budget is for one patch. Each further patch along a given axis adds so much to the density
# that is allowed there.
_DENSITY_OF_A_PATCH = 24
_MAX_CANCELLATION = 1e4  # the largest allowed ratio of the sum of |products| to the function
_ONE = Formula.constant(1)


@dataclass(frozen=True, eq=False)
class Conditional:
    """A function as a sum of products once the axes `given` are fixed, with its quadrature.

    Attributes:
        given: The indices of the given axes.
        terms: For each product, its factors by the name of their free axis. The factor c_r has the
            name "".
        needed: By axis, the density of Gauss points that resolves the function.
        coarsest: By axis, the density that the budget allows the given axes' element at level 0.
        density: By axis, the density that the budget allows all other elements.
        cuts: By axis, the positions in [0, 1] of the function's jumps.
    """

    axes: tuple[Axis, ...]
    given: tuple[int, ...]
    terms: list[Factors]
    needed: tuple[int, ...]
    coarsest: tuple[int, ...]
    density: tuple[int, ...]
    cuts: tuple[tuple[float, ...], ...]

    @property
    def free(self) -> list[int]:
        """The indices of the axes that are not given."""
        return [k for k in range(len(self.axes)) if k not in self.given]

    def integrate(self, part: Space) -> Iterator[tuple[Integers, Floats]]:
        """Project on `part`. Yield batches of (indices into `part`, coefficients)."""
        given_grid, rows = restrict_to_axes(part, self.given)
        free_grid, columns = restrict_to_axes(part, self.free)
        # Element e of `part` is the product of element rows[e] of `given_grid` and element
        # columns[e] of `free_grid`. The elements of row r are order[bounds[r] : bounds[r + 1]].
        order = np.argsort(rows, kind="stable")
        bounds = np.searchsorted(rows[order], np.arange(len(given_grid) + 1))
        shape = (-1, *[part.degree + 1] * part.dimensions)
        to_axis_order = (0, *1 + np.argsort([*self.free, *self.given]))
        for batch, rules in self._batches(given_grid):
            counts = bounds[batch + 1] - bounds[batch]
            members = order[ranges(bounds[batch], counts)]
            wanted, in_wanted = np.unique(columns[members], return_inverse=True)
            values = self._products(given_grid.part(batch), rules, free_grid.part(wanted))
            values = values[np.arange(len(batch)).repeat(counts), in_wanted]
            values = values.reshape(shape).transpose(to_axis_order)
            yield members, values.reshape(len(members), -1)

    def _batches(self, given_grid: Space) -> Iterator[tuple[Integers, list[QuadratureRule]]]:
        """Yield batches of the elements on the given axes that share rules, with those rules."""
        has_jumps = any(self.cuts[k] for k in self.given)
        for levels, block in given_grid.blocks():
            allowed = self.density if any(levels) else self.coarsest
            while len(block):
                nodes = given_grid.nodes[block[0]]
                rules = []
                for k, node, patches in zip(self.given, nodes, given_grid.patches, strict=True):
                    for_patches = min(self.needed[k], _DENSITY_OF_A_PATCH * (patches - 1))
                    density = max(allowed[k], for_patches)
                    runs = node_rules(given_grid.degree, density, node[None], self.cuts[k], patches)
                    rules.append(next(runs)[1])
                count = 1 if has_jumps else 1024 // math.prod(len(each.points) for each in rules)
                batch, block = np.split(block, [max(count, 1)])
                yield batch, rules

    def _products(self, batch: Space, rules: Sequence[QuadratureRule], free_grid: Space) -> Floats:
        """Return the coefficients on the product of a `batch` on the given axes with `free_grid`.

        The shape is (batch, elements of `free_grid`, free coefficients, given coefficients).
        """
        lines = [
            _Line(self.axes[k], self.density[k], self.cuts[k], free_grid.degree, column, patches)
            for k, column, patches in zip(
                self.free, free_grid.nodes.T, free_grid.patches, strict=True
            )
        ]
        sizes = [len(each.points) for each in rules]
        longest = max(free_grid.dofs // 2, *(len(line.points) for line in lines))
        step = max(2 * CHUNK // (len(batch) * longest), 16)
        count = math.prod(sizes)  # of quadrature points on an element of the given axes
        result = np.zeros((len(batch), free_grid.dofs, (free_grid.degree + 1) ** len(rules)))
        for first in range(0, count, step):
            indices = np.unravel_index(np.arange(first, min(first + step, count)), sizes)
            at = {}
            basis = np.ones((len(indices[0]), 1))  # the weighted basis of the given axes
            for j, (k, each, index) in enumerate(zip(self.given, rules, indices, strict=True)):
                unit, width = supports(batch.nodes[:, j], each.points[index], batch.patches[j])
                at[self.axes[k].name] = self.axes[k].lower + self.axes[k].length * unit.ravel()
                basis = basis[:, :, None] * (each.moments[index, None] * math.sqrt(width))
                basis = basis.reshape(len(index), -1)
            values = self._at_points(at, lines).reshape(free_grid.dofs, len(batch), -1)
            result += values.transpose(1, 0, 2) @ basis
        return result.reshape(len(batch), len(free_grid), free_grid.element_size, -1)

    def _at_points(self, at: dict[str, Floats], lines: Sequence[_Line]) -> Floats:
        """Project along the free axes, at the points whose given coordinates are `at`.

        `at` maps each given axis's name to an array of shape (points,), and `lines` has the
        quadrature of each free axis.

        The result has the shape (elements on the free axes, their coefficients, points).
        """
        known: dict[tuple[str, Formula], Floats] = {}
        count = len(next(iter(at.values())))
        total = None
        for term in self.terms:
            values = np.broadcast_to(term.get("", _ONE)(**at), (1, 1, count))
            for line in lines:
                factor = term.get(line.axis.name, _ONE)
                key = line.axis.name, factor
                if key not in known:
                    known[key] = line.project(factor, at)
                values = values[:, :, None] * known[key][:, None]
                values = values.reshape(len(values), -1, values.shape[-1])
            total = values if total is None else np.add(total, values, out=total)
        return np.asarray(total)


def conditional(formula: Formula, axes: tuple[Axis, ...]) -> Conditional | None:
    """Return `formula` as a `Conditional` with the fewest given axes, or None if there is none.

    A candidate counts only if its products add up to the formula at test points in the box.
    """
    names = [axis.name for axis in axes]
    for fixed, terms in conditional_splits(formula, names):
        products = [combine("*", [*term.values()]) for term in terms]
        if not _is_valid_split(formula, products, axes, survey(formula, axes).anchors):
            continue
        # A survey finds the degree and the jumps along each axis, from samples near where the
        # function is large. Survey each product alone, since a survey of the sum could miss a faint
        # beam.
        found = [survey(each, axes) for each in (products if len(terms) > 1 else [formula])]
        given = tuple(map(names.index, fixed))
        # By axis, the Gauss points that the most demanding product needs, and the jumps of all.
        needed = [max(each.degrees[k] for each in found) // 2 + 1 for k in range(len(axes))]
        cuts = tuple(tuple(sorted({x for s in found for x in s.cuts[k]})) for k in range(len(axes)))
        # At each point of the given axes, every distinct g_rk is sampled along its free axis.
        # The budget therefore limits the points of the given axes, and never those of a free axis.
        factors = {(names.index(name), f) for term in terms for name, f in term.items() if name}
        samples_per_point = sum((needed[k] + 4) * (1 + len(cuts[k])) for k, _ in factors)
        points = _BUDGET[len(given)] // samples_per_point
        densities = []
        for budget in (_LEVEL_0_BUDGET_FACTOR * points, points):
            afforded = dict(zip(given, within([needed[k] for k in given], budget), strict=True))
            densities.append(tuple(afforded.get(k, each) for k, each in enumerate(needed)))
        coarsest, density = densities
        return Conditional(axes, given, terms, tuple(needed), coarsest, density, cuts)
    return None


def _is_valid_split(
    formula: Formula, products: list[Formula], axes: Sequence[Axis], points: Floats
) -> bool:
    """Return whether the products add up to the formula at `points`, with little cancellation."""
    points = points[:, np.isfinite(values_at(formula, axes, points))]
    exact = values_at(formula, axes, points)
    parts = np.array([values_at(each, axes, points) for each in products])
    scale = abs(exact).max(initial=0)
    adds_up = abs(parts.sum(axis=0) - exact).max(initial=0) <= 1e-11 * scale
    return bool(adds_up and abs(parts).sum(axis=0).max(initial=0) <= _MAX_CANCELLATION * scale)


class _Line:
    """The quadrature along one free axis, for elements that have the given `nodes` there."""

    def __init__(
        self, axis: Axis, density: int, cuts: Sequence[float], degree: int, nodes: Integers,
        patches: int,
    ) -> None:  # fmt: skip
        nodes, self._places = np.unique(nodes, return_inverse=True)
        self._runs: list[tuple[int, Floats]] = []  # per rule: its number of nodes, its weights
        points = []
        for run, each in node_rules(degree, density, nodes, cuts, patches):
            unit, width = supports(run, each.points, patches)
            points.append(unit.ravel())
            self._runs.append((len(unit), each.moments.T * math.sqrt(width)))
        self.axis = axis
        self.points = axis.lower + axis.length * np.concatenate(points)

    def project(self, factor: Formula, at: dict[str, Floats]) -> Floats:
        """Return a factor's coefficients along this axis, at the given coordinates `at`.

        The shape is (nodes, p, points), with a single point if the factor has no given variable.
        """
        values = np.atleast_2d(factor(**at, **{self.axis.name: self.points[:, None]}))
        values = np.broadcast_to(values, (len(self.points), values.shape[1]))
        parts = []
        first = 0
        for count, weights in self._runs:
            last = first + count * weights.shape[1]
            parts.append(weights @ values[first:last].reshape(count, weights.shape[1], -1))
            first = last
        return np.concatenate(parts)[self._places]
