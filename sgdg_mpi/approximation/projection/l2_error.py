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
*root* of a piece is the element (n_1, ..., n_k) that ends in its missing node, at level 0 along the
later axes.

With patches, all this holds within each patch: a piece covers only one patch of the later axes.

This is too much work for a function that couples many variables and needs many points along each.
Such a function usually has a large tail, which is then found as ||f||^2 - ||P f||^2.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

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
from sgdg_mpi.grid import refinement
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.teams import Teams

_VALUES = 1 << 18  # values in the largest temporary arrays
_SMALLEST_DIFFERENCE = 1e-7  # the least (||f||^2 - ||P f||^2) / ||P f||^2 that can be trusted
# The budget of quadrature points on a piece, by the number of variables.
_BUDGET = {4: 1 << 22, 5: 1 << 21, 6: 1 << 19}

# From elements on a group's axes to the Gram matrices of its factors: (elements, factors, factors).
_GramsOn = Callable[[Space], Floats]


def l2_error(
    formula: Formula,
    axes: Sequence[Axis],
    space: Space,
    part: Space,
    coefficients: Floats,
    comm: Communicator,
    teams: Teams | None = None,
) -> float:
    """Return ||u - formula|| in L2 of the physical box, as an absolute error. Collective.

    This rank holds u's `coefficients`, of shape (elements, p^d), for its `part` of `space`.
    `space` has all elements of the patches in whose `teams` the rank is. By default, the teams are
    those of patches that all cost the same.
    """
    if teams is None:
        teams = Teams.dealt(space.patches, comm.size)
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
        if costly:
            roots = part.part(part.coarsest)
            formula_squared = float(roots.mean(project(formula * formula, axes, roots)))
    totals = comm.sum([distance_squared, projection_squared, formula_squared])
    distance_squared, projection_squared, formula_squared = totals
    tail = formula_squared - projection_squared
    if not tail > _SMALLEST_DIFFERENCE * projection_squared:
        with comm.together(), np.errstate(all="ignore"):
            tail = _tail(formula, axes, space, teams, comm.rank)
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


def _tail(formula: Formula, axes: Sequence[Axis], space: Space, teams: Teams, rank: int) -> float:
    """Return one rank's share of ||f - P f||^2 on the unit cube.

    Let f = sum_r c_r prod_g f_rg over the groups g. On one piece the squared norm is

        sum_rs c_r c_s prod_g <f_rg, f_sg>.

    The inner products of the group that has the missing node come from `_residual_grams`, those of
    the earlier groups from `_projected_grams`, and those of the later groups from `_patch_grams`.
    """
    coefficients, groups = _groups(formula, axes)
    places = [[axes.index(axis) for axis in group.axes] for group in groups]
    order = [k for each in places for k in each]
    earlier = [(group, partial(_projected_grams, group)) for group in groups]
    later = [
        (group, _patch_grams(group, space.part(space.coarsest).restrict_to_axes(own)))
        for group, own in zip(groups[1:], places[1:], strict=True)
    ]
    step = max(_VALUES // len(coefficients) ** 2, 1)
    total = 0.0
    for g, group in enumerate(groups):
        # `_fold` sums over the last axes first. The later groups have the fewest elements, so their
        # axes go in front.
        others: list[tuple[_Group, _GramsOn]] = [*later[g:], *earlier[:g]]
        rearranged = [k for each in [*places[g + 1 :], *places[: g + 1]] for k in each]
        own = range(len(axes) - len(group.axes), len(axes))
        for along, axis in enumerate(places[g]):
            missing = _missing_children(space, order[order.index(axis) :], teams, rank)
            missing, _ = restrict_to_axes(missing, rearranged)
            for first in range(0, len(missing), step):
                roots = missing.part(slice(first, first + step))
                group_roots, indices = restrict_to_axes(roots, own)
                grams = _residual_grams(group, group_roots, along)[indices]
                gram = _fold(grams, group.choice, roots, others)
                total += float(coefficients @ gram @ coefficients)
    return total


def _missing_children(space: Space, axes: Sequence[int], teams: Teams, rank: int) -> Space:
    """Return a rank's share of the roots of the pieces whose missing node is along `axes[0]`.

    The other `axes` are the later ones. The ranks of a patch's team take its elements in turn.
    """
    axis, *later = axes
    parents = space.part(np.flatnonzero(~space.local_nodes[:, later].any(axis=1)))
    patch = parents.patch_of
    turns = np.arange(len(parents)) - patch.searchsorted(patch)
    team_sizes = teams.last[patch] - teams.first[patch] + 1
    nodes = parents.nodes[teams.first[patch] + turns % team_sizes == rank]
    max_levels = [level + 1 for level in space.finest]
    is_along = np.arange(space.dimensions) == axis
    children = refinement.children(nodes, max_levels, space.patches, is_along)
    return Space.of(space.degree, children[space.find(children) < 0], space.patches)


def _fold(
    grams: Floats, choice: Integers, elements: Space, others: Sequence[tuple[_Group, _GramsOn]]
) -> Floats:
    """Return the Gram matrix of the products over all the groups, summed over `elements`.

    Summing over one group at a time keeps the matrices small while the elements are many.

    Args:
        grams: The Gram matrix of the current group's factors on each of `elements`.
        choice: For each product, the index of its factor in the current group.
        elements: The roots of the pieces, on the axes of `others` and then the current group's.
        others: The other groups, each with the function that gives its Gram matrices.
    """
    end = sum(len(group.axes) for group, _ in others)
    for group, grams_on in reversed(others):
        # Add up the Gram matrices of the elements that differ only on the axes after this group.
        elements, indices = restrict_to_axes(elements, range(end))
        summed = np.zeros((len(elements), *grams.shape[1:]))
        np.add.at(summed, indices, grams)

        # The Gram matrix of this group's factors, on each element.
        on_group, indices = restrict_to_axes(elements, range(end - len(group.axes), end))
        inner = grams_on(on_group)[indices]

        # Each distinct pair (factor i of this group, factor j so far) becomes one factor, with
        # <(i, j), (i', j')> = inner[i, i'] * summed[j, j'].
        pairs, choice = distinct(zip(group.choice.tolist(), choice.tolist(), strict=True))
        i, j = np.array(pairs).T
        grams = inner[:, i[:, None], i] * summed[:, j[:, None], j]
        end -= len(group.axes)
    return np.asarray(grams.sum(axis=0)[np.ix_(choice, choice)])


def _projected_grams(group: _Group, elements: Space) -> Floats:
    """Return the inner products of a group's factors, projected on each of `elements`."""
    values = np.stack([project_factor(f, group.axes, elements) for f in group.factors], axis=1)
    return np.asarray(values @ values.transpose(0, 2, 1))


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


def _square_rule(roots: Space, density: Sequence[int], axis: int, level: int = 0) -> QuadratureRule:
    """Return a Gauss rule for the square of a residual, on a cell of `level` along `axis`."""
    extra = quadrature.extra_points(density, axis, level, roots.patches[axis])
    return quadrature.rule(roots.degree, roots.degree + 4 + extra, wavelet=False)


def _patch_grams(group: _Group, roots: Space) -> _GramsOn:
    """Integrate the products of a group's factors over the whole patch of each of `roots`.

    `roots` are elements at level 0. The result is a function that looks up any of them.
    """
    density = _density(group)
    rules = [_square_rule(roots, density, k) for k in range(len(density))]
    table = np.empty((len(roots), len(group.factors), len(group.factors)))
    for batch in _batches(group, np.arange(len(roots)), rules):
        table[batch] = _grams(group, roots.nodes[batch], roots.patches, rules, along=None)
    return lambda elements: table[roots.find_keys(elements.keys)]


def _residual_grams(group: _Group, roots: Space, along: int) -> Floats:
    """Return the inner products of a group's factors within each piece of the outside.

    `roots` has an element on the group's axes for each piece, and its node on the axis `along` is
    the missing one. The result has the shape (pieces, factors, factors).
    """
    density = _density(group)
    result = np.empty((len(roots), len(group.factors), len(group.factors)))
    for levels, block in roots.blocks():
        rules = quadrature.element_rules(roots.degree, levels[:along], density, roots.patches)
        rules.append(_square_rule(roots, density, along, levels[along] - 1))
        rules += [_square_rule(roots, density, k) for k in range(along + 1, len(density))]
        for batch in _batches(group, block, rules):
            result[batch] = _grams(group, roots.nodes[batch], roots.patches, rules, along)
    return result


def _batches(
    group: _Group, elements: Integers, rules: Sequence[QuadratureRule]
) -> Iterator[Integers]:
    """Yield `elements` in batches on which all the group's factors can be sampled at once."""
    size = len(group.factors) * math.prod(len(each.points) for each in rules)
    return quadrature.batches(elements, size)


def _grams(
    group: _Group, nodes: Integers, patches: Sequence[int], rules: Sequence[QuadratureRule],
    along: int | None,
) -> Floats:  # fmt: skip
    """Return the factors' inner products on the supports of `nodes`: (elements, factors, factors).

    `nodes` has the shape (elements, group's axes), and `rules` has one rule for each of those axes.
    Unless `along` is None, each factor is first projected on the nodes of the axes before `along`,
    and its polynomial part along that axis is subtracted.
    """
    reduced = along or 0
    each = [quadrature.chunks(f, group.axes, nodes, patches, rules, reduced) for f in group.factors]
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
