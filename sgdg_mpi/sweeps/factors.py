"""The 1D operators that are the factors of a Kronecker product, on the unit interval.

The terms of an equation build their factors here, and put them into a `sweeps.chain.Chain`. The
main ones are `multiplication` by a *profile* (a function on the unit interval), the DG derivative
`flux`, and the local DG `gradient`. A factor only describes its operator, and serves any grid.

A `Factor` is a sum of sweeps. Each sweep names its kernel, and builds that kernel's table on demand
for the finest cells of a grid. A multiplication is the sum of two sweeps: `ascend` maps each
element to itself and to coarser levels, and `descend` maps it to finer levels. A DG derivative is a
`trace` sweep for its face terms, plus those two sweeps for its volume term if the speed varies.

A *node* is a 1D element, numbered as in `grid.space`. It has p = degree + 1 basis functions. A
*row* is an element's coefficients that belong to one of those functions. A node's *block* is the
(2p, 2p) matrix of an operator on the node's support, in the basis of p polynomials and p wavelets.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, tables, wavelets
from sgdg_mpi.basis.mesh import Mesh

Profile = Callable[[Floats], Floats]  # a function on the unit interval
Table = Callable[[Mesh], Floats]  # builds a table, given the finest cells along the axis

_QUADRATURE_LEVEL = 8  # a profile is integrated on at least 2^this cells
_INSET = 1e-11  # the distance from a face at which a one-sided limit is sampled


@dataclass(frozen=True, eq=False)
class Sweep:
    """A 1D operator that one kernel applies.

    Attributes:
        kernel: The name of the module in `kernels.sweep`.
        table: Builds the kernel's table.
        carried: The number of rows in each of the kernel's partial sums. It sets the size of the
            messages when several ranks share a fibre.
        periodic: Whether the two ends of the axis are the same point, for a trace sweep.
        is_ancestry: Whether this is a sweep of `ancestry`, for which the kernels have a fast path.
        then: A second sweep, which acts on the result of this one.
    """

    kernel: Literal["trace", "ascend", "descend"]
    table: Table
    carried: int = 1
    periodic: bool = False
    is_ancestry: bool = False
    then: Sweep | None = None


Factor = tuple[Sweep, ...]


def halves(ascend: Table, descend: Table, carried: int) -> Factor:
    """Return a cell-by-cell operator as two sweeps: towards coarser levels, and towards finer."""
    return Sweep("ascend", ascend, carried), Sweep("descend", descend, carried)


def _from_blocks(upward: Table, downward: Table, carried: int) -> Factor:
    """Return the `halves` of an operator, given the `tables.node_blocks` for each half."""
    return halves(
        cache(lambda mesh: tables.ascend_table(upward(mesh)[: mesh.cells], carried)),
        cache(lambda mesh: tables.descend_table(downward(mesh)[: mesh.cells], carried)),
        carried,
    )


def _samples(degree: int, profile: Profile, mesh: Mesh) -> Floats:
    """Return `profile` at the Gauss points of the cells of `mesh`, or of finer cells."""
    return profile(mesh.at_least(_QUADRATURE_LEVEL).points(degree + 2))


def _sides(profile: float | Profile, mesh: Mesh, periodic: bool) -> Floats:
    """Return the limits from the left and from the right at the cells' faces, (2, cells + 1)."""
    points = mesh.faces
    if not callable(profile):
        return np.full((2, len(points)), float(profile))
    with np.errstate(all="ignore"):
        sides = profile(np.clip(points + np.array([[-_INSET], [_INSET]]), _INSET, 1 - _INSET))
        # Prefer the value on the face, unless the profile jumps or is NaN, like sin(x) / x at 0.
        on_face = profile(points)
        is_close = abs(sides - on_face) <= _INSET**0.5 * abs(sides).max()
        sides = np.where(is_close, on_face, sides)
    if periodic:
        sides[0, 0] = sides[0, -1]
        sides[1, -1] = sides[1, 0]
    return sides


def end_values(profile: float | Profile) -> tuple[float, float]:
    """Return the limits of `profile` at the two ends of the interval, taken from inside."""
    sides = _sides(profile, Mesh(level=0), periodic=False)
    return float(sides[1, 0]), float(sides[0, 1])


def is_linear(degree: int, profile: Profile) -> bool:
    """Return whether `profile` is linear. This is judged to round-off, so machines may differ."""
    samples = _samples(degree, profile, Mesh(level=0))
    points = legendre.cell_points(_QUADRATURE_LEVEL, degree + 2)
    line = np.interp(points, points.flat[[0, -1]], samples.flat[[0, -1]])
    return bool(abs(samples - line).max() <= 1e-14 * abs(samples).max())


def is_continuous(profile: float | Profile, periodic: bool, patches: int) -> bool:
    """Return whether `profile` is continuous at the faces of 4,096 cells or more, of the `patches`.

    This is judged to round-off, so two machines may differ.
    """
    sides = _sides(profile, Mesh(0, patches).at_least(12), periodic)
    return bool(abs(np.diff(sides, axis=0)).max() < 1e-14)


def multiplication(degree: int, profile: Profile, linear: bool, quadrature: int = 0) -> Factor:
    """Return the factor that multiplies by `profile`.

    Args:
        linear: Whether the profile is linear. The sweeps then pass 1 row between levels, not p.
        quadrature: The profile is integrated on at least 2^quadrature cells.
    """

    @cache
    def blocks(mesh: Mesh) -> Floats:
        masses = tables.cell_masses(degree, _samples(degree, profile, mesh.at_least(quadrature)))
        return tables.node_blocks(masses, mesh.patches)[: mesh.cells].copy()

    return _from_blocks(blocks, blocks, 1 if linear else degree + 1)


def on_finest_cells(degree: int, matrices: Table) -> Factor:
    """Return the Galerkin form of an operator that acts on each fine cell, like `multiplication`.

    `matrices(mesh)` is the operator on the cells of that mesh or of a finer one, (cells, p, p).
    """

    @cache
    def blocks(mesh: Mesh) -> Floats:
        return tables.node_blocks(matrices(mesh), mesh.patches)[: mesh.cells].copy()

    return _from_blocks(blocks, blocks, degree + 1)


def on_own_cells(degree: int, matrices: Table) -> Factor:
    """Return the factor that applies a matrix on each cell of a fibre's own mesh, however coarse.

    A fibre's own mesh consists of the finest cells that its elements resolve.

    The operator is a telescoping sum, to which node n adds the matrices of its two halves minus its
    own matrix. Unlike a Galerkin form, such a term also maps the ancestors' polynomial to itself,
    which takes two more sweeps. The factor cannot be part of a Kronecker product.

    Args:
        matrices: For the finest mesh, a heap of shape (2 * cells, p, p). Entry B + b is the matrix
            of patch b of B, and entries 2n and 2n + 1 are those of the halves of entry n.
    """
    p = degree + 1
    to_halves = wavelets.two_scale(degree).reshape(2 * p, 2, p)

    @cache
    def blocks(mesh: Mesh) -> Floats:
        """Return what each node adds, as a matrix on its (polynomials, wavelets)."""
        heap = matrices(mesh)
        of_halves = heap.reshape(-1, 2, p, p)
        added = np.einsum("asi,nsij,bsj->nab", to_halves, of_halves, to_halves, optimize=True)
        added[:, :p, :p] -= heap[: mesh.cells]
        added[: mesh.patches] = 0
        added[: mesh.patches, p:, p:] = heap[mesh.patches : 2 * mesh.patches]
        return np.asarray(added)

    def between_polynomials(mesh: Mesh) -> Floats:
        """Return blocks that store each node's polynomial result in the place of its wavelets."""
        return np.roll(blocks(mesh), p, axis=1)

    def to_ancestors(mesh: Mesh) -> Floats:
        """Return blocks that read those stored results as polynomials, and so pass them upwards."""
        return np.tile(np.eye(2 * p, k=p), (mesh.cells, 1, 1))

    ascend, descend = _from_blocks(to_ancestors, between_polynomials, p)
    return *_from_blocks(blocks, blocks, p), replace(descend, then=ascend)


def mean_weights(degree: int, profile: Profile, mesh: Mesh, quadrature: int = 0) -> Floats:
    """Return the weights w, (nodes, p), for which the mean of `profile` times u is sum(w * u).

    They use the same quadrature as `multiplication`, whose arguments these are.
    """
    cells = legendre.cell_coefficients(degree, _samples(degree, profile, mesh.at_least(quadrature)))
    return wavelets.from_cells(cells, mesh.patches)[: mesh.cells].copy()


def flux(
    degree: int, speed: float | Profile, penalty: float | Profile, periodic: bool,
    ends: tuple[float, float] | None = None, jumps: bool = False,
) -> Factor:  # fmt: skip
    """Return the DG form of -(speed u)', with the numerical flux `{speed u} + [penalty u] / 2`.

    Here { } is the mean of the two sides of a face, and [ ] is the left side minus the right.

    Args:
        ends: Replaces the penalty at the two ends of an axis that is not periodic.
        jumps: Whether the penalty is discontinuous. The volume term then takes sweeps of its own,
            even if the speed is constant.
    """

    def at_edges(mesh: Mesh) -> tuple[Floats, Floats]:
        """Return a speed s and a penalty q for each face of the cells, (cells + 1,) each.

        The given speed and penalty may jump at a face. The numerical flux is s {u} + q [u] / 2.
        """
        a = _sides(speed, mesh, periodic)
        alpha = _sides(penalty, mesh, periodic)
        if ends is not None:
            alpha[:, 0], alpha[:, -1] = ends
        from_left, from_right = (a[0] + alpha[0]) / 2, (a[1] - alpha[1]) / 2
        return from_left + from_right, from_left - from_right

    is_constant = not callable(speed) and not jumps

    @cache
    def traces(mesh: Mesh) -> Floats:
        """Return the table of the face terms, with the volume term if the speed is constant."""
        volume_speed = speed if is_constant and not callable(speed) else 0.0
        return tables.trace_table(
            degree, *at_edges(mesh), volume_speed, periodic, patches=mesh.patches
        )

    between_cells = Sweep("trace", traces, periodic=periodic)
    if is_constant:
        return (between_cells,)

    @cache
    def volume(mesh: Mesh) -> list[Floats]:
        """Return the node blocks of the volume term: for the ascend sweep, and for the descend."""
        profile = speed if callable(speed) else lambda x: np.full_like(x, speed)
        face_speeds = at_edges(mesh.at_least(_QUADRATURE_LEVEL))[0]
        forms = tables.cell_derivatives(degree, _samples(degree, profile, mesh), face_speeds)
        return [tables.node_blocks(form, mesh.patches) for form in forms]

    within_cells = _from_blocks(
        lambda mesh: volume(mesh)[0], lambda mesh: volume(mesh)[1], degree + 1
    )
    return between_cells, *within_cells


def gradient(
    degree: int, length: float, periodic: bool, closed: tuple[bool, bool],
    swapped: Collection[float] = (),
) -> tuple[Factor, Factor]:  # fmt: skip
    """Return minus the gradient of the local DG method, and minus the matching divergence.

    The fluxes alternate: the gradient takes its values on a face from the left, and the divergence
    from the right. So the divergence is minus the adjoint of the gradient.

    Args:
        length: The length of the axis.
        closed: For each end, whether nothing passes through it. Beyond an open end the value is 0.
        swapped: The faces, as points of the unit interval, at which left and right are exchanged.
    """

    def derivative(sign: int) -> Factor:
        @cache
        def traces(mesh: Mesh) -> Floats:
            faces = mesh.faces
            is_swapped = np.isin(faces.round(12), np.round([*swapped], 12))
            from_left = np.where(is_swapped, -1.0, 1.0)
            if not periodic:
                from_left[0] = -1.0 if closed[0] else 1.0
                from_left[-1] = 1.0 if closed[1] else -1.0
            speed = np.full(len(faces), 1 / length)
            penalty = sign * from_left * speed
            return tables.trace_table(
                degree, speed, penalty, 1 / length, periodic, patches=mesh.patches
            )

        return (Sweep("trace", traces, periodic=periodic),)

    return derivative(1), derivative(-1)


def second_derivative(degree: int, length: float, periodic: bool, is_closed: bool) -> Factor:
    """Return the local DG second derivative: the two factors of `gradient`, one after the other."""
    (first,), (second,) = gradient(degree, length, periodic, (is_closed, is_closed))
    return (replace(first, then=second),)


@cache
def gradient_bound(degree: int) -> float:
    """Return a bound on the squared norm of `gradient`, on cells of unit length, with any ends.

    It is the largest squared norm on 8 cells, over three kinds of ends, plus a margin of 3%.
    """
    p = degree + 1
    left, right = legendre.values(degree, [0, 1])
    volume_term = -legendre.derivative(degree)
    from_previous_cell = np.kron(np.eye(8, k=-1), np.outer(left, right))

    # Each face takes its value from the left, which at the lower end is 0.
    one_sided = np.kron(np.eye(8), volume_term + np.outer(right, right)) - from_previous_cell
    # The value is 0 at the upper end too.
    both_open = one_sided.copy()
    both_open[-p:, -p:] = volume_term
    # Both ends take their values from inside.
    both_closed = one_sided.copy()
    both_closed[:p, :p] -= np.outer(left, left)

    norms = [float(np.linalg.norm(each, 2)) for each in (one_sided, both_open, both_closed)]
    return 1.03 * max(norms) ** 2


@cache
def identity(degree: int) -> Factor:
    """Return the identity, as a factor of one trace sweep."""

    def table(mesh: Mesh) -> Floats:
        zeros = np.zeros(mesh.cells + 1)
        return tables.trace_table(
            degree,
            zeros,
            zeros,
            volume_speed=0.0,
            periodic=False,
            diagonal=1.0,
            patches=mesh.patches,
        )

    return (Sweep("trace", cache(table)),)


@cache
def ancestry(degree: int) -> Factor:
    """Return the factor whose descend sweep gives each element the polynomial of its ancestors.

    The ascend sweep is the transpose. The descend sweep can only fill a new temporary vector, and
    the ascend sweep can only add to a vector.
    """
    p = degree + 1
    no_blocks = np.empty((0, 2 * p, 2 * p))
    upward, downward = tables.ascend_table(no_blocks, p), tables.descend_table(no_blocks, p)
    ascend = Sweep("ascend", lambda _: upward, p, is_ancestry=True)
    descend = Sweep("descend", lambda _: downward, p, is_ancestry=True)
    return ascend, descend
