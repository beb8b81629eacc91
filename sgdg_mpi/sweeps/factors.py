"""The 1D factors of a Kronecker product, on the unit interval, as sums of sweeps."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, tables, wavelets

Profile = Callable[[Floats], Floats]
Table = Callable[[int], Floats]  # given the finest level along the axis

_QUADRATURE_LEVEL = 8  # coarser grids still integrate a profile on this many levels
_INSET = 1e-11


@dataclass(frozen=True, eq=False)
class Sweep:
    """A 1D operator that one kernel applies. A cut fibre exchanges `carried` rows per slot.

    `is_ancestry` marks the two sweeps of `ancestry`, for which the kernels have a shorter way.
    The operator may have a second sweep, `then`, which acts on the result.
    """

    kernel: Literal["trace", "ascend", "descend"]
    table: Table
    carried: int = 1
    periodic: bool = False
    is_ancestry: bool = False
    then: Sweep | None = None


Factor = tuple[Sweep, ...]


def halves(ascend: Table, descend: Table, carried: int) -> Factor:
    """A cell-by-cell operator as two sweeps: towards coarser levels, and towards finer ones."""
    return Sweep("ascend", ascend, carried), Sweep("descend", descend, carried)


def _from_blocks(upward: Table, downward: Table, carried: int) -> Factor:
    return halves(
        cache(lambda level: tables.ascend_table(upward(level)[: 1 << level], carried)),
        cache(lambda level: tables.descend_table(downward(level)[: 1 << level], carried)),
        carried,
    )


def _samples(degree: int, profile: Profile, level: int) -> Floats:
    return profile(legendre.cell_points(max(level, _QUADRATURE_LEVEL), degree + 2))


def _sides(profile: float | Profile, level: int, periodic: bool) -> Floats:
    """The limits from the left and from the right at the ends of the cells, (2, cells + 1)."""
    points = np.linspace(0, 1, (1 << level) + 1)
    if not callable(profile):
        return np.full((2, len(points)), float(profile))
    with np.errstate(all="ignore"):
        sides = profile(np.clip(points + np.array([[-_INSET], [_INSET]]), _INSET, 1 - _INSET))
        there = profile(points)  # unless it jumps, or is NaN like sin(x) / x at 0
        sides = np.where(abs(sides - there) <= _INSET**0.5 * abs(sides).max(), there, sides)
    if periodic:
        sides[0, 0], sides[1, -1] = sides[0, -1], sides[1, 0]
    return sides


def end_values(profile: float | Profile) -> tuple[float, float]:
    """The limits of `profile` from within, at the two ends of the interval."""
    sides = _sides(profile, 0, periodic=False)
    return float(sides[1, 0]), float(sides[0, 1])


def is_linear(degree: int, profile: Profile) -> bool:
    """Whether `profile` is linear. This is judged to round-off, so two machines may differ."""
    samples = _samples(degree, profile, 0)
    points = legendre.cell_points(_QUADRATURE_LEVEL, degree + 2)
    line = np.interp(points, points.flat[[0, -1]], samples.flat[[0, -1]])
    return bool(abs(samples - line).max() <= 1e-14 * abs(samples).max())


def is_continuous(profile: float | Profile, periodic: bool) -> bool:
    """Whether `profile` is continuous at the ends of the cells.

    This is judged to round-off, so two machines may differ.
    """
    return bool(abs(np.diff(_sides(profile, 12, periodic), axis=0)).max() < 1e-14)


def multiplication(degree: int, profile: Profile, linear: bool, quadrature: int = 0) -> Factor:
    """The factor that multiplies by `profile`, integrated on at least `quadrature` levels.

    A `linear` one links the levels by one coefficient, not p.
    """

    @cache
    def blocks(level: int) -> Floats:
        samples = _samples(degree, profile, max(level, quadrature))
        return tables.node_blocks(tables.cell_masses(degree, samples))[: 1 << level].copy()

    return _from_blocks(blocks, blocks, 1 if linear else degree + 1)


def on_finest_cells(degree: int, matrices: Table) -> Factor:
    """The Galerkin form of a cell-by-cell operator, like `multiplication`.

    `matrices(level)` has the operator on the cells of that level or of a finer one, (cells, p, p).
    """

    @cache
    def blocks(level: int) -> Floats:
        return tables.node_blocks(matrices(level))[: 1 << level].copy()

    return _from_blocks(blocks, blocks, degree + 1)


def on_own_cells(degree: int, matrices: Table) -> Factor:
    """The factor that applies a matrix on each cell of a fibre's own mesh, however coarse that is.

    `matrices(level)` is a heap, (2^(level + 1), p, p): entry 1 is for the whole interval, and
    entries 2n and 2n + 1 for the halves of n. The operator is a telescoping sum, to which node n
    adds the matrices of its halves, less its own. Unlike a Galerkin form, that takes the ancestors'
    polynomial to itself too, by two more sweeps. The factor cannot join a Kronecker product.
    """
    p = degree + 1
    to_halves = wavelets.two_scale(degree).reshape(2 * p, 2, p)

    @cache
    def blocks(level: int) -> Floats:
        """What each node adds, on its (polynomials, wavelets)."""
        heap = matrices(level)
        of_halves = heap.reshape(-1, 2, p, p)
        added = np.einsum("asi,nsij,bsj->nab", to_halves, of_halves, to_halves, optimize=True)
        added[:, :p, :p] -= heap[: 1 << level]
        added[0] = 0
        added[0, p:, p:] = heap[1]
        return np.asarray(added)

    def between_polynomials(level: int) -> Floats:
        """These results wait in the places of the wavelets, for `to_ancestors`."""
        return np.roll(blocks(level), p, axis=1)

    def to_ancestors(level: int) -> Floats:
        return np.tile(np.eye(2 * p, k=p), (1 << level, 1, 1))

    ascend, descend = _from_blocks(to_ancestors, between_polynomials, p)
    return *_from_blocks(blocks, blocks, p), replace(descend, then=ascend)


def mean_weights(degree: int, profile: Profile, level: int, quadrature: int = 0) -> Floats:
    """The first row of `multiplication`, (nodes, p): it gives the mean of the product."""
    samples = _samples(degree, profile, max(level, quadrature))
    return wavelets.from_cells(legendre.cell_coefficients(degree, samples))[: 1 << level].copy()


def flux(
    degree: int, speed: float | Profile, penalty: float | Profile, periodic: bool,
    ends: tuple[float, float] | None = None, jumps: bool = False,
) -> Factor:  # fmt: skip
    """The DG form of -(speed u)', with the flux `{speed u} + [penalty u] / 2`.

    `ends` replaces the penalty at the two ends of an axis that is not periodic. `jumps` says that
    the penalty is not continuous.
    """

    def at_edges(level: int) -> tuple[Floats, Floats]:
        """The single speed and penalty that give this flux where the two sides differ."""
        a, alpha = _sides(speed, level, periodic), _sides(penalty, level, periodic)
        if ends is not None:
            alpha[:, 0], alpha[:, -1] = ends
        from_left, from_right = (a[0] + alpha[0]) / 2, (a[1] - alpha[1]) / 2
        return from_left + from_right, from_left - from_right

    is_constant = not callable(speed) and not jumps

    @cache
    def traces(level: int) -> Floats:
        volume = speed if is_constant and not callable(speed) else 0.0
        return tables.trace_table(degree, *at_edges(level), volume, periodic)

    between_cells = Sweep("trace", traces, periodic=periodic)
    if is_constant:
        return (between_cells,)

    @cache
    def volume(level: int) -> list[Floats]:
        profile = speed if callable(speed) else lambda x: np.full_like(x, speed)
        edges = at_edges(max(level, _QUADRATURE_LEVEL))[0]
        forms = tables.cell_derivatives(degree, _samples(degree, profile, level), edges)
        return [tables.node_blocks(form) for form in forms]

    within = _from_blocks(lambda n: volume(n)[0], lambda n: volume(n)[1], degree + 1)
    return between_cells, *within


def gradient(
    degree: int, length: float, periodic: bool, closed: tuple[bool, bool],
    swapped: Collection[float] = (),
) -> tuple[Factor, Factor]:  # fmt: skip
    """Minus the gradient of the local DG method, and minus the divergence that is its adjoint.

    The first takes values from the left, and the second from the right, except on the faces at the
    points `swapped`. Nothing passes an end that is `closed`, and beyond any other the value is 0.
    """

    def derivative(sign: int) -> Factor:
        @cache
        def traces(level: int) -> Floats:
            faces = np.linspace(0, 1, (1 << level) + 1)
            from_left = np.where(np.isin(faces, [*swapped]), -1.0, 1.0)
            if not periodic:
                from_left[0] = -1.0 if closed[0] else 1.0
                from_left[-1] = 1.0 if closed[1] else -1.0
            speed = np.full(len(faces), 1 / length)
            return tables.trace_table(degree, speed, sign * from_left * speed, 1 / length, periodic)

        return (Sweep("trace", traces, periodic=periodic),)

    return derivative(1), derivative(-1)


def second_derivative(degree: int, length: float, periodic: bool, is_closed: bool) -> Factor:
    """The two factors of `gradient`, one after the other."""
    (first,), (second,) = gradient(degree, length, periodic, (is_closed, is_closed))
    return (replace(first, then=second),)


@cache
def gradient_bound(degree: int) -> float:
    """A bound on the squared norm of `gradient`, on cells of unit length and with any ends."""
    p, (left, right) = degree + 1, legendre.values(degree, [0, 1])
    inner, before = -legendre.derivative(degree), np.kron(np.eye(8, k=-1), np.outer(left, right))
    matrix = np.kron(np.eye(8), inner + np.outer(right, right)) - before
    fixed, closed = matrix.copy(), matrix.copy()
    fixed[-p:, -p:] = inner
    closed[:p, :p] -= np.outer(left, left)
    return 1.03 * max(float(np.linalg.norm(each, 2)) for each in (matrix, fixed, closed)) ** 2


@cache
def identity(degree: int) -> Factor:
    """The factor that copies, as a trace sweep."""

    def table(level: int) -> Floats:
        none = np.zeros((1 << level) + 1)
        return tables.trace_table(degree, none, none, 0.0, False, diagonal=1.0)

    return (Sweep("trace", cache(table)),)


@cache
def ancestry(degree: int) -> Factor:
    """The factor whose descend sweep gives each element the polynomial of its ancestors.

    Its ascend sweep is the transpose. The first can only fill a new temporary, and the second can
    only add to a vector.
    """
    p = degree + 1
    none = np.empty((0, 2 * p, 2 * p))
    upward, downward = tables.ascend_table(none, p), tables.descend_table(none, p)
    return (
        Sweep("ascend", lambda _: upward, p, is_ancestry=True),
        Sweep("descend", lambda _: downward, p, is_ancestry=True),
    )
