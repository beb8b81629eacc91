"""The L2 projection of a formula on any set of elements, without communication.

`project` is the entry point, for initial states, sources, backgrounds and the weights of
diagnostics. Its argument `part` is any set of elements, such as those of one rank. The basis is
orthonormal on the unit cube, so a coefficient is the mean over the box of the formula times a basis
function.

The formula is first split exactly into a sum of products, whose factors depend on disjoint groups
of axes. The basis is a tensor product, so a product's coefficients on an element are the tensor
product of its factors' coefficients. A factor of one variable is projected by `line.py`, and any
other by the method that `coupled.py` chooses.

In shapes, p = degree + 1 and d is the number of axes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from sgdg_mpi.approximation.projection.coupled import integrate
from sgdg_mpi.approximation.projection.line import project_line
from sgdg_mpi.approximation.projection.quadrature import CHUNK, restrict_to_axes
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.products import Product
from sgdg_mpi.formulas.separate import MAX_PRODUCTS, separate
from sgdg_mpi.grid.space import Space

Group = tuple[int, ...]  # the axes that one factor depends on
Term = tuple[float, tuple[Formula, ...]]  # a number, and one factor for each group
T = TypeVar("T", bound=Hashable)

_ONE = Formula.constant(1)
# The most coefficients of factors that are cached for the next call on the same elements.
_MAX_CACHED = 1 << 21


def project(
    formula: Formula,
    axes: Sequence[Axis],
    part: Space,
    out: Floats | None = None,
    time: float | None = None,
) -> Floats:
    """Return the coefficients of `formula` on `part`, with the shape (elements, p^d).

    Args:
        out: An array to overwrite with the result.
        time: The value of t, if the formula holds t. For repeated projections on one `part` this is
            cheaper than substituting t: the formula is split once, and the factors without t are
            cached.
    """
    if out is None:
        out = np.empty((len(part), part.element_size))
    out[...] = 0
    if not len(part):
        return out
    if part not in _caches:
        _caches[part] = _FactorCache()
    with np.errstate(all="ignore"):
        for groups, terms in _by_groups(_products(formula, time), axes).items():
            if len(groups) == 1 and part.dofs > _MAX_CACHED and part.dimensions > 1:
                # A factor of all the axes is too large to cache, so add it in batches.
                for number, (factor,) in terms:
                    for run, values in integrate(factor, tuple(axes), part):
                        out[run] += number * values
            else:
                _add_products(terms, groups, axes, part, out)
    return out


def project_factor(factor: Formula, axes: tuple[Axis, ...], part: Space) -> Floats:
    """Return the coefficients on `part` of a formula that is not to be split any further."""
    if len(axes) == 1:
        return project_line(factor, axes[0], part.degree, part.nodes[:, 0], *part.patches)
    result = np.empty((len(part), part.element_size))
    for run, values in integrate(factor, axes, part):
        result[run] = values
    return result


def distinct(items: Iterable[T]) -> tuple[list[T], Integers]:
    """Return the distinct items in order of appearance, and each item's index among them."""
    seen: dict[T, int] = {}
    indices = [seen.setdefault(item, len(seen)) for item in items]
    return list(seen), np.array(indices, dtype=np.int64)


class _FactorCache:
    """The factors most recently projected for one set of elements.

    Attributes:
        restricted_grids: By group of axes, the elements' restriction to those axes, and the index
            of each element in that restriction.
        factors: The factors' coefficients, with the least recently used first.
        size: The number of coefficients in `factors`.
    """

    def __init__(self) -> None:
        self.restricted_grids: dict[Group, tuple[Space, Integers]] = {}
        self.factors: dict[tuple[Formula, Group, tuple[Axis, ...]], Floats] = {}
        self.size = 0

    def table(
        self, factors: Sequence[Formula], group: Group, axes: Sequence[Axis], part: Space
    ) -> tuple[Floats, Integers]:
        """Project `factors` on the restriction of `part` to the axes `group`.

        Returns:
            A table of shape (restricted elements, factors, coefficients), and the row in that table
            of each element of `part`.
        """
        if group not in self.restricted_grids:
            self.restricted_grids[group] = restrict_to_axes(part, group)
        space, rows = self.restricted_grids[group]
        own = tuple(axes[k] for k in group)
        table = np.empty((len(space), len(factors), space.element_size))
        for column, factor in enumerate(factors):
            values = self.factors.pop((factor, group, own), None)
            if values is None:
                values = project_factor(factor, own, space)
                self.size += values.size
            table[:, column] = self.factors[factor, group, own] = values
            while self.size > _MAX_CACHED or len(self.factors) > MAX_PRODUCTS:
                self.size -= self.factors.pop(next(iter(self.factors))).size
        return table, rows


_caches: WeakKeyDictionary[Space, _FactorCache] = WeakKeyDictionary()


def _products(formula: Formula, time: float | None) -> Iterator[Product]:
    """Yield the formula's products at `time`. A factor may split further once t is a number."""
    for term in separate(formula):
        unsteady_factor = next((factor for factor in term.factors if "t" in factor.names), None)
        if unsteady_factor is None or time is None:
            yield term
            continue
        steady_factors = tuple(factor for factor in term.factors if factor is not unsteady_factor)
        if len(unsteady_factor.names) == 1:
            yield Product(term.coefficient * float(unsteady_factor(t=time)), steady_factors)
        else:
            for now in separate(unsteady_factor.substitute(t=time)):
                yield Product(term.coefficient * now.coefficient, steady_factors + now.factors)


def _by_groups(
    products: Iterable[Product], axes: Sequence[Axis]
) -> dict[tuple[Group, ...], list[Term]]:
    """Sort the products by how their factors divide up the axes.

    An axis on which a product does not depend becomes a group of its own, with the factor 1.
    """
    axis_index = {axis.name: k for k, axis in enumerate(axes)}
    result: dict[tuple[Group, ...], list[Term]] = defaultdict(list)
    for term in products:
        factors = {tuple(sorted(axis_index[name] for name in f.names)): f for f in term.factors}
        used = {k for group in factors for k in group}
        factors |= {(k,): _ONE for k in range(len(axes)) if k not in used}
        groups = tuple(sorted(factors))
        result[groups].append((term.coefficient, tuple(factors[group] for group in groups)))
    return result


def _add_products(
    terms: Sequence[Term], groups: Sequence[Group], axes: Sequence[Axis], part: Space, out: Floats
) -> None:
    """Add to `out` the projection of products that all have the same `groups` of axes.

    On each element their sum is the matrix product left^T weights right. The rows of `left` are the
    distinct tensor products over the first half of the groups, and the rows of `right` are those
    over the second half. This saves work: the 32 products of a sine in 6D need only 8 rows in each.
    """
    tables = []
    columns = []  # by group, the column of each term's factor in the group's table
    for g, group in enumerate(groups):
        factors, column = distinct(term[g] for _, term in terms)
        tables.append(_caches[part].table(factors, group, axes, part))
        columns.append(column.tolist())
    half = len(groups) // 2
    lefts, i = distinct(row[:half] for row in zip(*columns, strict=True))
    rights, j = distinct(row[half:] for row in zip(*columns, strict=True))
    weights = np.zeros((len(lefts), len(rights)))
    np.add.at(weights, (i, j), [number for number, _ in terms])

    shape = (-1, *[part.degree + 1] * part.dimensions)
    order = (0, *1 + np.argsort([k for group in groups for k in group]))
    step = max(8 * CHUNK // (part.element_size * max(max(weights.shape) // 4, 1)), 1)
    for first in range(0, len(part), step):
        run = slice(first, first + step)
        rows = [table[indices[run]] for table, indices in tables]
        values = weights @ _outer(rows[half:], rights)
        if half:
            values = _outer(rows[:half], lefts).transpose(0, 2, 1) @ values
        out[run] += values.reshape(shape).transpose(order).reshape(len(values), -1)


def _outer(rows: Sequence[Floats], choices: Sequence[tuple[int, ...]]) -> Floats:
    """Return the tensor product of the factors, for each element and each of `choices`.

    `rows` has an array of shape (elements, factors, coefficients) for each group, and a choice
    names one factor per group. The result has the shape (elements, choices, coefficients).
    """
    result, *others = (
        values[:, list(column)]
        for values, column in zip(rows, zip(*choices, strict=True), strict=True)
    )
    for values in others:
        result = (result[..., None] * values[..., None, :]).reshape(*values.shape[:2], -1)
    return result
