"""One-dimensional operators on the unit interval, as the tables that the sweep kernels read.

The operators are multiplication by a function (`ascend_table` and `descend_table`), the DG
derivative (`trace_table`), and the integral of three functions (`triple_table`). The package
`sweeps` requests the tables, and each kernel's docstring gives the layout of its table.

A sweep's table has a fixed number of entries per node, not a block per pair of nodes, so its size
and cost grow only with the number of cells. The exception is a small dense matrix at the head of
`trace_table`.

Throughout, u is a trial function, w a test function, g a given coefficient, and p = degree + 1. A
*node* is a 1D element, numbered as in `basis.wavelets`: p wavelets on one cell of one level. Its
*polynomials* are the p Legendre polynomials on that cell. The *two-scale matrix* maps the Legendre
coefficients on the cell's two halves to the node's (polynomials, wavelets).
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre
from sgdg_mpi.basis.mesh import supports_of
from sgdg_mpi.basis.wavelets import two_scale


@cache
def _weighted_products(degree: int, count: int) -> Floats:
    """Return weight_q phi_i(x_q) phi_j(x_q) for a Gauss rule, with the shape (count, p^2)."""
    points, weights = legendre.gauss(count)
    values = legendre.values(degree, points)
    return np.asarray(np.einsum("q,qi,qj->qij", weights, values, values)).reshape(count, -1)


def cell_masses(degree: int, samples: Floats) -> Floats:
    """Return the integrals of g w u on each cell, with the shape (cells, p, p).

    `samples` holds g at the cells' Gauss points, with the shape (cells, points).
    """
    products = samples @ _weighted_products(degree, samples.shape[1])
    return np.asarray(products.reshape(-1, degree + 1, degree + 1))


def cell_derivatives(degree: int, samples: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Return the weak and the strong form of the volume term of -(g u)' on each cell.

    Args:
        samples: g at the cells' Gauss points, with the shape (cells, points).
        edges: g at the ends of the cells, with the shape (cells + 1,).

    Returns:
        The integrals of g u w', and those of -(g u)' w, both with the shape (cells, p, p). The
        second form is computed as the first minus the boundary terms g u w, so this holds exactly.
    """
    count = len(samples)
    weak = count * legendre.derivative(degree) @ cell_masses(degree, samples)
    left, right = (count * np.outer(end, end) for end in legendre.values(degree, [0, 1]))
    strong = weak + edges[:-1, None, None] * left - edges[1:, None, None] * right
    return weak, strong


@cache
def _restriction(degree: int) -> Floats:
    """Return the map from the blocks (A, B) of two sibling cells to T diag(A, B) T^T, flattened.

    T is the two-scale matrix. The map has the shape (2 p^2, 4 p^2).
    """
    halves = two_scale(degree).reshape(2 * degree + 2, 2, degree + 1)
    pairs: Floats = np.einsum("asi,bsj->sijab", halves, halves)
    return pairs.reshape(2 * (degree + 1) ** 2, -1)


def node_blocks(cells: Floats, patches: int = 1) -> Floats:
    """Express a block-diagonal operator in each node's basis of (polynomials, wavelets).

    `cells` holds the operator's blocks on the n finest cells, with the shape (n, p, p). The
    result has the shape (n, 2p, 2p). Level 0 counts as having wavelets but no polynomials.
    """
    count, p, _ = cells.shape
    blocks = np.zeros((count, 2 * p, 2 * p))
    while count > patches:
        count //= 2
        level = blocks[count : 2 * count]
        np.matmul(cells.reshape(count, -1), _restriction(p - 1), out=level.reshape(count, -1))
        cells = level[:, :p, :p]
    blocks[:patches, p:, p:] = cells
    return blocks


@cache
def child_polynomials(p: int, carried: int) -> Floats:
    """Return the matrices from a node's (polynomials, wavelets) to the polynomials of a child.

    There are three matrices: for a left child, a right child, and node 0's only child. Only the
    last `carried` polynomials pass between levels, so the shape is (3, carried, carried + p).

    A general g needs all p polynomials, but a linear g needs only the last. The wavelets are
    orthogonal to all degrees below p, and g phi_i reaches degree p only for i = p - 1. Nor do the
    first polynomials of a node contribute to the last ones of its child, whose degrees are higher.
    """
    left, right = np.vsplit(two_scale(p - 1).T, 2)
    return np.stack([left, right, np.eye(p, 2 * p, p)])[:, p - carried :, p - carried :]


def ascend_table(blocks: Floats, carried: int) -> Floats:
    """Return the flat table of `kernels.sweep.ascend`, given the `node_blocks` of an operator.

    `carried` is the number of polynomials that pass between levels, as in `child_polynomials`.
    """
    p = blocks.shape[1] // 2
    transfers = child_polynomials(p, carried).transpose(0, 2, 1)
    return np.concatenate([transfers.ravel(), blocks[:, p - carried :, p:].ravel()])


def descend_table(blocks: Floats, carried: int) -> Floats:
    """Return the table of `kernels.sweep.descend`. The arguments are as in `ascend_table`."""
    p = blocks.shape[1] // 2
    transfers = child_polynomials(p, carried)
    return np.concatenate([transfers.ravel(), blocks[:, p:, p - carried : p].ravel()])


def trace_table(
    degree: int,
    speed: Floats,
    penalty: Floats,
    volume_speed: float,
    periodic: bool,
    diagonal: float = 0.0,
    patches: int = 1,
) -> Floats:
    """Return the table of `kernels.sweep.trace`, for the flux `speed {u} + penalty [u] / 2`.

    {u} is the mean of the two values at a cell's end, and [u] is the left value minus the right.
    Beyond an end of the axis that is not periodic, u and w count as 0. The operator's form is

        volume_speed * (integral of u w') - (sum over the cells' ends of flux [w])
            + diagonal * (integral of u w).

    Args:
        speed, penalty: Their values at the ends of the finest cells, (cells + 1,).
        volume_speed: The constant c of the volume term, c times the integral of u w', which the
            table includes. Give the speed if it is constant, or 0 if other sweeps apply that term.
        periodic: Whether the two ends of the axis are the same point.
        diagonal: The multiple of the identity that is added to the operator.
        patches: The number of patches of the axis, each of which has a node of level 0.
    """
    p = degree + 1
    count = len(speed) - 1
    # The flux is from_left * (the value on the left) + from_right * (the value on the right).
    from_left = (speed + penalty) / 2
    from_right = (speed - penalty) / 2

    # The ends and the midpoint of each node's support, as indices into `speed`.
    index, supports = supports_of(np.arange(count), patches)
    width = count // supports
    start = index * width
    middle = start + width // 2
    end = start + width

    # The jumps of each node's functions at its start, end and midpoint: (nodes, 3, p).
    at_zero, at_one = legendre.values(degree, [0, 1])
    left, right = np.hsplit(two_scale(degree)[p:], 2)  # the wavelets on the two halves
    before_middle = np.sqrt(2) * left @ at_one
    after_middle = np.sqrt(2) * right @ at_zero
    unit_jumps = np.stack(
        [-np.sqrt(2) * left @ at_zero, np.sqrt(2) * right @ at_one, before_middle - after_middle]
    )
    jumps = np.sqrt(supports)[:, None, None] * unit_jumps
    jumps[:patches] = np.sqrt(patches) * np.array([-at_zero, at_one, np.zeros(p)])

    # The action of each node on itself, by the volume term and its midpoint's flux: (nodes, p, p).
    derivative = legendre.derivative(degree)
    flux = from_left[middle, None] * before_middle + from_right[middle, None] * after_middle
    volume_term = 2 * volume_speed * (left @ derivative @ left.T + right @ derivative @ right.T)
    midpoint_term = unit_jumps[2, :, None] * flux[:, None, :]
    on_itself = supports[:, None, None] * (volume_term - midpoint_term)
    on_itself[:patches] = patches * volume_speed * derivative
    on_itself += diagonal * np.eye(p)

    # The flux at a node's (start, end) for a unit jump there, of a coarser node and of the node
    # itself: (nodes, 2) each.
    coarser_weights = np.column_stack([from_left[start], -from_right[end]])
    self_weights = np.column_stack([-from_right[start], from_left[end]])

    # The map from a node's p coefficients and its three fluxes to its result: (nodes, p, p + 3).
    to_result = np.concatenate([on_itself, -jumps.transpose(0, 2, 1)], axis=2)
    parts = [jumps, coarser_weights, self_weights, to_result]
    per_node = np.hstack([part.reshape(count, -1) for part in parts])

    points = np.column_stack([start, end % count if periodic else end, middle])
    head = _dense_head(points, jumps, coarser_weights, self_weights, on_itself)
    return np.concatenate([head, per_node], axis=None)


def _dense_head(
    points: Integers, jumps: Floats, coarser_weights: Floats, self_weights: Floats,
    on_itself: Floats,
) -> Floats:  # fmt: skip
    """Return the operator of `trace_table` on the first four nodes, as (4, 4) blocks of (p, p).

    The kernel uses this matrix for short fibres. A *fibre* is a set of elements that differ only
    along the axis of the sweep. Node n acts on node m at each point that they share, by

        -outer(jump of m, jump of n) * (m's coarser weight if n < m, else n's self weight).

    Args:
        points: (nodes, 3): each node's start, end and midpoint.
        jumps: (nodes, 3, p): the jumps of each node's functions at those points.
        coarser_weights, self_weights: (nodes, 2): the flux at a node's start and end for a unit
            jump there, of a coarser node and of the node itself.
        on_itself: (nodes, p, p): each node's action on itself, without the fluxes at its ends.
    """
    nodes = np.minimum(np.arange(4), len(points) - 1)  # with fewer than four, the last is repeated
    with_midpoint = [(0, 0), (0, 1)]  # pads the weights with 0 for the midpoint
    if_earlier = np.pad(coarser_weights[nodes], with_midpoint)
    otherwise = np.pad(self_weights[nodes], with_midpoint)

    # The indices are node m, its point a, node n, and its point b.
    is_earlier = np.tri(4, k=-1, dtype=bool)[:, None, :, None]
    is_same_point = np.equal.outer(points[nodes], points[nodes])
    couplings = is_same_point * np.where(is_earlier, if_earlier[..., None, None], otherwise)
    blocks: Floats = -np.einsum("mai,manb,nbj->mnij", jumps[nodes], couplings, jumps[nodes])
    blocks[range(4), range(4)] += on_itself[nodes]
    return blocks


@cache
def triple_table(degree: int, finest: int) -> Floats:
    """Return what each level adds to the integral of a product of three functions.

    A node has 2p functions here: its wavelets, and then the polynomials on its support. The result
    is a flattened array of shape (finest + 1, 2, 2, 2p, p, p). Its indices are the level, whether
    the second and the third function are wavelets (0) or polynomials (1), and the three functions.
    At level 0 the polynomials take the place of the wavelets.

    `sweeps.triple_table` repacks these numbers for the kernel `kernels.field.triple`.
    """
    p = degree + 1
    points, weights = legendre.gauss(2 * p)
    values = legendre.values(degree, points)
    polynomials = np.einsum("q,qa,qi,qj->aij", weights, values, values, values)
    halves = np.roll(two_scale(degree), p, axis=0).reshape(2 * p, 2, p)  # wavelets first
    both = np.sqrt(2) * np.einsum("Asa,Isi,Jsj,aij->AIJ", halves, halves, halves, polynomials)
    both[p:, p:, p:] = 0  # the level above has counted three polynomials
    table = np.zeros((finest + 1, 2, 2, 2 * p, p, p))
    table[0, 0, 0, :p] = polynomials
    on_unit_support = both.reshape(-1, 2, p, 2, p).transpose(1, 3, 0, 2, 4)
    for level in range(1, finest + 1):
        table[level] = 2 ** ((level - 1) / 2) * on_unit_support
    return table.ravel()
