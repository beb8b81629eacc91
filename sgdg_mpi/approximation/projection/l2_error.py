"""The L2 distance between a discrete solution u and a formula f.

`solver.solver` calls `l2_error` to compare a run with an exact solution.

With P the projection on the space, ||u - f||^2 = ||u - P f||^2 + ||f - P f||^2. We call the last
term the *tail*. Both terms come from differences that are taken before squaring, so a small error
keeps its digits.

The tail is a sum over the infinitely many elements outside the space. An element is a tuple
(n_1, ..., n_d) of *nodes*, which are indices into the tree of the 1D basis, with p = degree + 1
functions each. For an element outside, there is a first k such that no element of the space starts
with (n_1, ..., n_k). So the outside falls into finitely many *pieces* of the form

    (nodes on the earlier axes) x (a missing node and its descendants) x (all on the later axes).

A node and its descendants span everything that is orthogonal to the polynomials on the node's
support. So the norm of f on a piece is that of a residual, which one quadrature gives with no level
left out. If f is a sum of products, the norm comes from the Gram matrices of their factors. The
*root* of a piece is the tuple (n_1, ..., n_k) that ends in its missing node.

This is too much work for a function that couples many variables and needs many points along each.
Such a function usually has a large tail, which is then found as ||f||^2 - ||P f||^2.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.approximation.projection import quadrature
from sgdg_mpi.approximation.projection.coupled import method
from sgdg_mpi.approximation.projection.project import distinct, project, project_factor
from sgdg_mpi.approximation.projection.quadrature import QuadratureRule, restrict_to_axes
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

_VALUES = 1 << 18  # values in the largest temporary arrays
_SMALLEST_DIFFERENCE = 1e-7  # the least (||f||^2 - ||P f||^2) / ||P f||^2 that can be trusted
# The budget of quadrature points on a piece, by the number of variables.
_BUDGET = {4: 1 << 22, 5: 1 << 21, 6: 1 << 19}


def l2_error(
    formula: Formula,
    axes: Sequence[Axis],
    space: Space,
    part: Space,
    coefficients: Floats,
    comm: Communicator,
) -> float:
    """Return ||u - formula|| in L2 of the physical box, as an absolute error. Collective.

    This rank holds u's `coefficients`, of shape (elements, p^d), for its `part` of `space`.
    """
    with comm.together(), np.errstate(all="ignore"):
        costly = _is_costly(formula, axes)
        distance_squared = 0.0  # ||u - P f||^2
        projection_squared = 0.0  # ||P f||^2
        fewest = RUN if costly else _VALUES  # a costly factor is sampled anew for each run
        step = max(fewest // space.element_size, len(coefficients) // 16, 1)
        for start in range(0, len(coefficients), step):
            some = slice(start, start + step)
            gap = project(formula, axes, part.part(some))  # P f, until u is subtracted in place
            projection_squared += float(np.vdot(gap, gap))
            gap -= coefficients[some]
            distance_squared += float(np.vdot(gap, gap))
        formula_squared = 0.0  # ||f||^2, or 0 to have the tail integrated directly
        if costly and comm.rank == 0:
            formula_squared = float(project(formula * formula, axes, space.part(slice(1)))[0, 0])
    totals = comm.sum([distance_squared, projection_squared, formula_squared])
    distance_squared, projection_squared, formula_squared = totals
    tail = formula_squared - projection_squared
    if not tail > _SMALLEST_DIFFERENCE * projection_squared:
        with comm.together(), np.errstate(all="ignore"):
            tail = _tail(formula, axes, space, slice(comm.rank, None, comm.size))
        tail = comm.sum(tail)
    return float(np.sqrt(volume(axes) * np.maximum(distance_squared + tail, 0)))


def _is_costly(formula: Formula, axes: Sequence[Axis]) -> bool:
    """Return whether to try ||f||^2 - ||P f||^2 for the tail, as quadrature would be too costly."""
    methods = []
    for factor in dict.fromkeys(f for term in separate(formula) for f in term.factors):
        own = tuple(axis for axis in axes if axis.name in factor.names)
        if len(own) > 2 and quadrature.is_capped(quadrature.densities(factor, own)):
            methods.append(method(factor, own))
    if methods:
        # A factor with a curved jump has the method None. Its norms are too inexact to subtract.
        return all(methods)
    groups = (group for group in _groups(formula, axes)[1] if len(group.axes) > 3)
    return any(quadrature.is_capped(_density(group)) for group in groups)


@dataclass(frozen=True)
class _Group:
    """A set of axes that the formula's factors couple.

    Attributes:
        factors: The distinct factors that the formula's products have on these axes.
        choice: For each product, the index of its factor in `factors`.
    """

    axes: tuple[Axis, ...]
    factors: list[Formula]
    choice: Integers


def _groups(formula: Formula, axes: Sequence[Axis]) -> tuple[Floats, list[_Group]]:
    """Write f as sum_r c_r prod_g (a factor on group g). Return the c_r and the groups."""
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
    """Return a share of ||f - P f||^2 on the unit cube.

    `share` selects the elements whose missing children this rank integrates.

    Let f = sum_r c_r prod_g f_rg over the groups g. On one piece the squared norm is

        sum_rs c_r c_s prod_g <f_rg, f_sg>.

    The inner products of the group that has the missing node come from `_residual_grams`, those of
    the later groups from `_global_gram`, and those of the earlier groups from `_fold`.
    """
    coefficients, groups = _groups(formula, axes)
    order = [axes.index(axis) for group in groups for axis in group.axes]
    # c_r c_s times the inner products of the products r and s over all the later groups.
    later = np.outer(coefficients, coefficients)
    step = max(_VALUES // later.size, 1)
    total = 0.0
    end = len(order)
    for g, group in reversed(list(enumerate(groups))):
        start = end - len(group.axes)  # this group's axes are order[start:end]
        for count in range(start + 1, end + 1):  # the missing node is on axis order[count - 1]
            keys = _missing_children(space.restrict_to_axes(order[:count]), share).keys
            for first in range(0, len(keys), step):
                roots = Space(space.degree, count, keys[first : first + step])
                group_roots, indices = restrict_to_axes(roots, range(start, count))
                grams = _residual_grams(group, group_roots)[indices]
                total += float(np.vdot(later, _fold(grams, group.choice, roots, groups[:g])))
        if g:
            later *= _global_gram(group, space.degree)[np.ix_(group.choice, group.choice)]
        end = start
    return total


def _missing_children(space: Space, share: slice) -> Space:
    """Return the children along the last axis that `space` lacks, for a share of its elements."""
    children = np.repeat(space.part(share).nodes, 2, axis=0)
    children[:, -1] *= 2
    children[1::2, -1] += 1
    return Space.of(space.degree, children[space.find(children) < 0])


def _fold(grams: Floats, choice: Integers, elements: Space, earlier: Sequence[_Group]) -> Floats:
    """Return the Gram matrix of the products over the groups so far, summed over `elements`.

    Summing over one group at a time keeps the matrices small while the elements are many.

    Args:
        grams: The Gram matrix of the current group's factors on each of `elements`.
        choice: For each product, the index of its factor in the current group.
        elements: The roots of the pieces, on the earlier groups' axes and some of the current's.
        earlier: The earlier groups, on which the factors are projected.
    """
    end = sum(len(group.axes) for group in earlier)
    for group in reversed(earlier):
        # Add up the Gram matrices of the elements that differ only on the axes after this group.
        elements, indices = restrict_to_axes(elements, range(end))
        summed = np.zeros((len(elements), *grams.shape[1:]))
        np.add.at(summed, indices, grams)

        # The Gram matrix of this group's projected factors, on each element.
        on_group, indices = restrict_to_axes(elements, range(end - len(group.axes), end))
        values = np.stack([project_factor(f, group.axes, on_group) for f in group.factors], axis=1)
        inner = (values @ values.transpose(0, 2, 1))[indices]

        # Each distinct pair (factor i of this group, factor j so far) becomes one factor, with
        # <(i, j), (i', j')> = inner[i, i'] * summed[j, j'].
        pairs, choice = distinct(zip(group.choice.tolist(), choice.tolist(), strict=True))
        i, j = np.array(pairs).T
        grams = inner[:, i[:, None], i] * summed[:, j[:, None], j]
        end -= len(group.axes)
    return np.asarray(grams.sum(axis=0)[np.ix_(choice, choice)])


def _density(group: _Group) -> list[int]:
    """Return, by axis, the number of Gauss points on the whole axis that suits all the factors."""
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
    """Return a Gauss rule for the square of a residual, on a cell of `width` along `axis`."""
    return quadrature.rule(
        degree, degree + 4 + quadrature.extra_points(density, axis, width), wavelet=False
    )


def _global_gram(group: _Group, degree: int) -> Floats:
    """Return the inner products of a group's factors over the whole of the group's axes."""
    density = _density(group)
    rules = [_square_rule(degree, density, k, width=1) for k in range(len(density))]
    nodes = np.zeros((1, len(group.axes)), dtype=np.int64)
    return np.asarray(_grams(group, nodes, rules, along=None)[0])


def _residual_grams(group: _Group, roots: Space) -> Floats:
    """Return the inner products of a group's factors within each piece of the outside.

    `roots` has an element for each piece. It lies on the group's leading axes, and its last node is
    the missing one. The result has the shape (pieces, factors, factors).
    """
    degree = roots.degree
    along = roots.dimensions - 1
    density = _density(group)
    result = np.empty((len(roots), len(group.factors), len(group.factors)))
    starts = roots.block_starts.tolist()
    for block, levels in enumerate(roots.block_levels.tolist()):
        rules = quadrature.element_rules(degree, levels[:-1], density)
        rules.append(_square_rule(degree, density, along, 0.5 ** (levels[-1] - 1)))
        rules += [_square_rule(degree, density, k, width=1) for k in range(along + 1, len(density))]
        size = len(group.factors) * math.prod(len(each.points) for each in rules)
        for run, nodes in quadrature.batches(roots, starts[block], starts[block + 1], size):
            padded = np.pad(nodes, ((0, 0), (0, len(rules) - roots.dimensions)))
            result[run] = _grams(group, padded, rules, along)
    return result


def _grams(
    group: _Group, nodes: Integers, rules: Sequence[QuadratureRule], along: int | None
) -> Floats:
    """Return the factors' inner products on the supports of `nodes`: (elements, factors, factors).

    `nodes` has the shape (elements, group's axes), and `rules` has one rule for each of those axes.
    Unless `along` is None, each factor is first projected on the nodes of the axes before `along`,
    and its polynomial part along that axis is subtracted.
    """
    reduced = along or 0
    each = [quadrature.chunks(f, group.axes, nodes, rules, reduced) for f in group.factors]
    chunks = (np.stack(parts, axis=1) for parts in zip(*each, strict=True))
    result = np.zeros((len(nodes), len(each), len(each)))
    done = 0  # points of the last axis so far
    # Subtracting the polynomial part along the last axis needs all its points at once.
    batches = [np.concatenate([*chunks], axis=-1)] if reduced == len(rules) - 1 else chunks
    for values in batches:
        weights: Floats = np.ones(1)
        for rule in rules[reduced:-1]:
            weights = np.outer(weights, rule.weights)
        weights = np.outer(weights, rules[-1].weights[done : done + values.shape[-1]]).ravel()
        done += values.shape[-1]
        if along is not None:
            points = rules[along].points
            moments = rules[along].moments
            polynomials = legendre.values(moments.shape[1] - 1, points)
            lines = values.reshape(-1, len(points), len(weights) // len(points))
            values = lines - polynomials @ (moments.T @ lines)
        scaled = values.reshape(*result.shape[:2], -1, len(weights)) * np.sqrt(weights)
        scaled = scaled.reshape(*result.shape[:2], -1)
        result += scaled @ scaled.transpose(0, 2, 1)
    return result
