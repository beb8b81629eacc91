"""Weighted sums of a function over a lattice of points, taken in chunks of bounded size.

A *lattice* is a tensor product of 1D sets of points. `contract` turns a formula's samples on a
lattice into coefficients, which is how `skeleton.py` projects its interpolant. `coarsest` does so
with Gauss rules for the element at level 0, and `gauss_counts` chooses the sizes of those rules.

A *node* is the index of a level and a cell in the 1D basis, and `part` is any set of elements. In
shapes, p = degree + 1 and d is the number of axes. A *marginal* is the function integrated over all
axes but one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sgdg_mpi.approximation.projection.peaks import values_at
from sgdg_mpi.approximation.projection.quadrature import CHUNK, restrict_to_axes, rule
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space

_AT_ONCE = 1 << 20  # values in the largest temporary arrays
# A marginal is resolved once its last Legendre coefficients, divided by the integral of |f|, are
# below this. The relative error of the Gauss rule is about their square.
_MARGINAL_TOLERANCE = 2e-4


def contract(
    formula: Formula,
    axes: Sequence[Axis],
    points: Sequence[Floats],
    weights: Sequence[Floats],
    part: Space,
) -> Floats:
    """Return the coefficients on `part` as weighted sums of `formula` over a lattice.

    On the element with the nodes (n_1, ..., n_d), coefficient (a_1, ..., a_d) is

        sum over (i_1, ..., i_d) of f(x_1[i_1], ..., x_d[i_d]) prod_k w_k[n_k, a_k, i_k],

    where x_k = points[k], and w_k = weights[k] is indexed by the distinct nodes in ascending order.

    The axes are summed from the last to the first (sum factorisation). After the sum over axis k,
    the partial result lives on the restriction of `part` to the axes from k on.

    Args:
        points: For each axis, the lattice's coordinates in [0, 1].
        weights: For each axis, an array of shape (its distinct nodes in `part`, p, its points).

    Returns:
        An array of shape (elements, p^d).
    """
    count = len(axes)
    p = part.degree + 1
    sizes = [len(x) for x in points]
    # An element on the axes from k on is a node of axis k (its head) and an element on the axes
    # from k + 1 on (its suffix). The elements that share a suffix form a fibre along axis k.
    heads: list[Integers] = []  # by k, each element's index among the distinct nodes of axis k
    suffixes: list[Integers] = []  # by k, each element's index among the distinct suffixes
    dofs = []
    space = part
    for k in range(count):
        heads.append(np.unique(space.nodes[:, 0], return_inverse=True)[1])
        dofs.append(space.dofs)
        space, suffix = restrict_to_axes(space, range(1, count - k))
        suffixes.append(suffix)
    # fibres[k][i] holds the indices of the elements whose suffix is i.
    fibres = [
        np.split(suffix.argsort(kind="stable"), np.bincount(suffix).cumsum()[:-1])
        for suffix in suffixes
    ]

    def summed(fixed: tuple[Floats, ...]) -> Floats:
        """Sum over the axes after the leading ones, whose coordinates are `fixed`.

        The result has the shape (elements on the summed axes, coefficients).
        """
        k = len(fixed)
        largest = max(dofs[j] * math.prod(sizes[k:j]) for j in range(k, count))
        if k < count - 1 and max(largest, 2 * math.prod(sizes[k:])) > _AT_ONCE:
            # The lattice is too large to sample at once, so take axis k point by point.
            total = np.zeros((len(heads[k]), p, p ** (count - k - 1)))
            for i, x in enumerate(points[k]):
                rest = summed((*fixed, x))[suffixes[k]]
                for row in range(p):
                    total[:, row] += weights[k][heads[k], row, i, None] * rest
            return total.reshape(len(heads[k]), -1)
        # With the axes reversed, each sum is over the first index of what is left.
        lattice = np.ix_(*points[k:][::-1])[::-1]
        values = values_at(formula, axes, [*fixed, *lattice])[None, ..., None]
        for j in reversed(range(k, count)):
            # Sum over axis j: (suffixes, points of axis j, rest) becomes (elements, p, rest).
            values = values.reshape(len(values), sizes[j], -1)
            new = np.empty((len(heads[j]), p, values.shape[-1]))
            for old, fibre in zip(values, fibres[j], strict=True):
                matrix = weights[j][heads[j][fibre]].reshape(-1, sizes[j])
                new[fibre] = (matrix @ old).reshape(len(fibre), p, -1)
            # Move the p new coefficients behind the points that are still to be summed.
            values = new.reshape(len(new), p, math.prod(sizes[k:j]), -1)
            values = values.transpose(0, 2, 1, 3)
        return values.reshape(len(values), -1)

    return summed(())


@lru_cache(maxsize=16)
def coarsest(
    formula: Formula, axes: tuple[Axis, ...], degree: int, counts: tuple[int, ...]
) -> Floats:
    """Return the coefficients of the element at level 0, from Gauss rules of `counts` points."""
    rules = [rule(degree, count, wavelet=False) for count in counts]
    weights = [each.moments.T[None] for each in rules]
    part = Space(degree, len(axes), np.zeros(1, dtype=np.int64))
    return np.asarray(contract(formula, axes, [each.points for each in rules], weights, part)[0])


def gauss_counts(
    formula: Formula, axes: Sequence[Axis], budget: int
) -> tuple[tuple[int, ...], float]:
    """Return the numbers of Gauss points by axis that the integral needs, and its likely error.

    The numbers grow until the function's marginals are resolved, or the lattice would have more
    than `budget` points. A marginal can be far smoother than the function: the density of a beam is
    smooth however fast its drift changes. The error is relative to the integral of |f|.
    """
    counts = np.full(len(axes), 8)
    spent = 0  # samples so far
    while True:
        tails = _marginal_tails(formula, axes, counts.tolist())
        # An axis that lacks points adds noise to the others' marginals, so refine the worst first.
        growing = ~(tails < max(_MARGINAL_TOLERANCE, tails.max() / 4))
        more = np.where(growing, np.minimum(counts * 1.3 + 1, 256).astype(int), counts)
        spent += math.prod(counts.tolist())
        size = math.prod(more.tolist())
        if np.array_equal(more, counts) or size > budget:
            return tuple(counts.tolist()), float(tails.max() ** 2)
        if spent + size > 2 * budget:  # the search must not cost far more than the rule
            return tuple(more.tolist()), float(tails.max() ** 2)
        counts = more


def _marginal_tails(formula: Formula, axes: Sequence[Axis], counts: Sequence[int]) -> Floats:
    """Return, by axis, the larger of the marginal's last two Legendre coefficients.

    The coefficients come from Gauss rules of `counts` points, and are relative to the integral of
    |f|.
    """
    points, weights = zip(*map(legendre.gauss, counts), strict=True)
    marginals = [np.zeros(count) for count in counts]  # times the Gauss weights
    l1_norm = 0.0  # the integral of |f|
    # The first `lead` axes are taken point by point, and the others all at once.
    lead = next(k for k in range(len(counts)) if math.prod(counts[k:]) <= 8 * CHUNK)
    lattice = np.ix_(*points[lead:])
    volumes = math.prod(np.ix_(*weights[lead:]), start=np.ones(1))
    trailing = np.zeros(counts[lead:])  # f integrated over the first `lead` axes
    for index in np.ndindex(*counts[:lead]):
        values = values_at(formula, axes, [*(points[k][i] for k, i in enumerate(index)), *lattice])
        values = values * math.prod(weights[k][i] for k, i in enumerate(index))
        trailing += values
        total = np.vdot(values, volumes)
        l1_norm += float(np.vdot(np.abs(values, out=values), volumes))
        for k, i in enumerate(index):
            marginals[k][i] += total
    for k, count in enumerate(counts[lead:]):
        marginals[lead + k] = np.moveaxis(trailing * volumes, k, 0).reshape(count, -1).sum(axis=1)
    last = [
        m @ legendre.values(len(x) - 1, x)[:, -2:] for m, x in zip(marginals, points, strict=True)
    ]
    tails = abs(np.array(last)).max(axis=1)
    return np.asarray(tails / l1_norm if l1_norm > 0 else np.ones(len(counts)))
