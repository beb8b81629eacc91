"""The L2 distance between a discrete solution and a formula.

Its square is the distance to the formula's projection plus the formula's tail outside the space.
Both come from differences taken before squaring, so small errors keep their digits.

An element outside the space has a first axis along which it leaves the space's shadow. So the
outside falls into pieces (nodes on the earlier axes) x (a missing node and all its descendants) x
(everything on the later axes). Such a subtree spans whatever is orthogonal to the polynomials on
its root's support, so each piece is a residual that one quadrature gives, with no level left out.

That is too much work for a function that couples many variables and needs many points along each.
But its tail is large, so there the projection's squared norm is taken from the function's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.approximation.projection import quadrature
from sgdg_mpi.approximation.projection.coupled import method
from sgdg_mpi.approximation.projection.project import distinct, project, project_factor
from sgdg_mpi.approximation.projection.quadrature import QuadratureRule, position_grid
from sgdg_mpi.approximation.projection.skeleton import RUN
from sgdg_mpi.approximation.projection.survey import FINEST, survey
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre
from sgdg_mpi.config.problem import Axis, volume
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.products import Product, connected
from sgdg_mpi.formulas.separate import separate
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.mpi.communicator import Communicator

_VALUES = 1 << 18  # in the largest temporary arrays
_SMALLEST_DIFFERENCE = 1e-7  # of squared norms, relative to them, that quadrature gets right
_BUDGET = {4: 1 << 22, 5: 1 << 21, 6: 1 << 19}  # points on a piece of the outside


def l2_error(
    formula: Formula,
    axes: Sequence[Axis],
    space: Space,
    part: Space,
    coefficients: Floats,
    comm: Communicator,
) -> float:
    """The norm over the physical box of the discrete function minus `formula`. Collective.

    This rank holds `coefficients`, of shape (elements, p^d), for its `part` of the space.
    """
    with comm.together(), np.errstate(all="ignore"):
        costly = _is_costly(formula, axes)
        square = held = 0.0
        fewest = RUN if costly else _VALUES  # a costly factor is sampled anew for each run
        step = max(fewest // space.element_size, len(coefficients) // 16, 1)
        for start in range(0, len(coefficients), step):
            some = slice(start, start + step)
            gap = project(formula, axes, part.part(some))
            held += float(np.vdot(gap, gap))
            gap -= coefficients[some]
            square += float(np.vdot(gap, gap))
        whole = 0.0
        if costly and comm.rank == 0:
            whole = float(project(formula * formula, axes, space.part(slice(1)))[0, 0])
    square, held, whole = comm.sum([square, held, whole])
    tail = whole - held
    if not tail > _SMALLEST_DIFFERENCE * held:
        with comm.together(), np.errstate(all="ignore"):
            tail = _tail(formula, axes, space, slice(comm.rank, None, comm.size))
        tail = comm.sum(tail)
    return float(np.sqrt(volume(axes) * np.maximum(square + tail, 0)))


def _is_costly(formula: Formula, axes: Sequence[Axis]) -> bool:
    """Whether the tail needs more points than Gauss rules on its pieces can be given."""
    methods = [
        method(factor, own)
        for factor in dict.fromkeys(f for term in separate(formula) for f in term.factors)
        if len(own := tuple(axis for axis in axes if axis.name in factor.names)) > 2
        and quadrature.is_capped(quadrature.densities(factor, own))
    ]
    if methods:  # with a curved jump there is none, and the norms are too rough to subtract
        return all(methods)
    groups = (group for group in _groups(formula, axes)[1] if len(group.axes) > 3)
    return any(quadrature.is_capped(_density(group)) for group in groups)


@dataclass(frozen=True)
class _Group:
    """Axes that some factor ties together, their distinct factors, and each product's choice."""

    axes: tuple[Axis, ...]
    factors: list[Formula]
    choice: Integers


def _groups(formula: Formula, axes: Sequence[Axis]) -> tuple[Floats, list[_Group]]:
    """The formula as numbers times products of one factor per group."""
    terms = separate(formula)
    variables = [Formula.variable(axis.name) for axis in axes]
    linked = connected([*variables, *(factor for term in terms for factor in term.factors)])
    if len(linked) == 1 or not terms:
        terms = [Product(1.0, (formula,))]
    groups = []
    for members in linked:
        names = frozenset().union(*(member.names for member in members))
        parts = [Product(1.0, tuple(f for f in t.factors if f.names <= names)) for t in terms]
        own = tuple(axis for axis in axes if axis.name in names)
        groups.append(_Group(own, *distinct(part.formula for part in parts)))
    return np.array([term.coefficient for term in terms]), groups


def _tail(formula: Formula, axes: Sequence[Axis], space: Space, share: slice) -> float:
    """A share of the squared norm, on the unit cube, of what `space` cannot hold."""
    numbers, groups = _groups(formula, axes)
    order = [axes.index(axis) for group in groups for axis in group.axes]
    later = np.outer(numbers, numbers)  # with the products' Gram matrices over the later groups
    step = max(_VALUES // later.size, 1)
    total, end = 0.0, len(order)
    for g, group in reversed(list(enumerate(groups))):
        start = end - len(group.axes)
        for count in range(start + 1, end + 1):
            keys = _missing_children(space.position_grid(order[:count]), share).keys
            for first in range(0, len(keys), step):
                roots = Space(space.degree, count, keys[first : first + step])
                own, places = position_grid(roots, range(start, count))
                grams = _residual_grams(group, own)[places]
                total += float(np.vdot(later, _fold(grams, group.choice, roots, groups[:g])))
        if g:
            later *= _whole_gram(group, space.degree)[np.ix_(group.choice, group.choice)]
        end = start
    return total


def _missing_children(space: Space, share: slice) -> Space:
    """The children along the last axis that `space` lacks, of a share of its elements."""
    children = np.repeat(space.part(share).nodes, 2, axis=0)
    children[:, -1] *= 2
    children[1::2, -1] += 1
    return Space.of(space.degree, children[space.find(children) < 0])


def _fold(grams: Floats, choice: Integers, elements: Space, earlier: Sequence[_Group]) -> Floats:
    """The Gram matrix of all the products, summed over `elements`, from that of their last factors.

    Summing over one group at a time keeps the matrices small while the elements are many.
    """
    end = sum(len(group.axes) for group in earlier)
    for group in reversed(earlier):
        elements, places = position_grid(elements, range(end))
        summed = np.zeros((len(elements), *grams.shape[1:]))
        np.add.at(summed, places, grams)
        own, places = position_grid(elements, range(end - len(group.axes), end))
        values = np.stack([project_factor(f, group.axes, own) for f in group.factors], axis=1)
        inner = (values @ values.transpose(0, 2, 1))[places]
        pairs, choice = distinct(zip(group.choice.tolist(), choice.tolist(), strict=True))
        i, j = np.array(pairs).T
        grams = inner[:, i[:, None], i] * summed[:, j[:, None], j]
        end -= len(group.axes)
    return np.asarray(grams.sum(axis=0)[np.ix_(choice, choice)])


def _density(group: _Group) -> list[int]:
    each = [quadrature.densities(factor, group.axes) for factor in group.factors]
    density = [max(column) for column in zip(*each, strict=True)]
    if len(density) < 4 or not quadrature.is_capped(density):
        return density
    each = [survey(factor, group.axes).degrees for factor in group.factors]
    needed = [max(column) // 2 + 1 for column in zip(*each, strict=True)]
    if max(needed) > FINEST // 2:  # a jump, to which more points make little difference
        return density
    return list(map(max, density, quadrature.within(needed, _BUDGET[len(needed)])))


def _square_rule(degree: int, density: Sequence[int], axis: int, width: float) -> QuadratureRule:
    """A rule for the square of a residual on a cell."""
    return quadrature.rule(
        degree, degree + 4 + quadrature.extra_points(density, axis, width), False
    )


def _whole_gram(group: _Group, degree: int) -> Floats:
    """The inner products of a group's factors over its whole box."""
    density = _density(group)
    rules = [_square_rule(degree, density, k, 1) for k in range(len(density))]
    nodes = np.zeros((1, len(group.axes)), dtype=np.int64)
    return np.asarray(_grams(group, nodes, rules, None)[0])


def _residual_grams(group: _Group, roots: Space) -> Floats:
    """The inner products of a group's factors within each piece of the outside.

    `roots` lies on the group's leading axes, and its last node is the missing one.
    """
    degree, along, density = roots.degree, roots.dimensions - 1, _density(group)
    result = np.empty((len(roots), len(group.factors), len(group.factors)))
    starts = roots.block_starts.tolist()
    for block, levels in enumerate(roots.block_levels.tolist()):
        rules = quadrature.element_rules(degree, levels[:-1], density)
        rules.append(_square_rule(degree, density, along, 0.5 ** (levels[-1] - 1)))
        rules += [_square_rule(degree, density, k, 1) for k in range(along + 1, len(density))]
        size = len(group.factors) * math.prod(len(each.points) for each in rules)
        for run, nodes in quadrature.batches(roots, starts[block], starts[block + 1], size):
            padded = np.pad(nodes, ((0, 0), (0, len(rules) - roots.dimensions)))
            result[run] = _grams(group, padded, rules, along)
    return result


def _grams(
    group: _Group, nodes: Integers, rules: Sequence[QuadratureRule], along: int | None
) -> Floats:
    """Inner products on the supports of `nodes`, of shape (elements, factors, factors).

    The factors are first projected on the axes before `along`, and lose their polynomials along it.
    """
    reduced = along or 0
    each = [quadrature.chunks(f, group.axes, nodes, rules, reduced) for f in group.factors]
    chunks = (np.stack(parts, axis=1) for parts in zip(*each, strict=True))
    result, done = np.zeros((len(nodes), len(each), len(each))), 0
    for values in [np.concatenate([*chunks], axis=-1)] if reduced == len(rules) - 1 else chunks:
        weights: Floats = np.ones(1)
        for rule in rules[reduced:-1]:
            weights = np.outer(weights, rule.weights)
        weights = np.outer(weights, rules[-1].weights[done : done + values.shape[-1]]).ravel()
        done += values.shape[-1]
        if along is not None:
            points, moments = rules[along].points, rules[along].moments
            polynomials = legendre.values(moments.shape[1] - 1, points)
            lines = values.reshape(-1, len(points), len(weights) // len(points))
            values = lines - polynomials @ (moments.T @ lines)
        scaled = values.reshape(*result.shape[:2], -1, len(weights)) * np.sqrt(weights)
        scaled = scaled.reshape(*result.shape[:2], -1)
        result += scaled @ scaled.transpose(0, 2, 1)
    return result
