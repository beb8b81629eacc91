"""One-dimensional operators on the unit interval, as the tables that the sweep kernels read.

Each kernel's docstring gives the layout of its table. A table has a line per node and never
couples two nodes directly, so its size and cost grow only with the number of cells.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre
from sgdg_mpi.basis.wavelets import two_scale


@cache
def _weighted_products(degree: int, count: int) -> Floats:
    points, weights = legendre.gauss(count)
    values = legendre.values(degree, points)
    return np.asarray(np.einsum("q,qi,qj->qij", weights, values, values)).reshape(count, -1)


def cell_masses(degree: int, samples: Floats) -> Floats:
    """The integrals of g w u on each cell, (cells, p, p), from g at the cells' Gauss points."""
    products = samples @ _weighted_products(degree, samples.shape[1])
    return np.asarray(products.reshape(-1, degree + 1, degree + 1))


def cell_derivatives(degree: int, samples: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """The integrals of g u w' on each cell, as they stand and after integration by parts.

    `edges` is g at the ends of the cells. The two forms differ by exactly the terms there.
    """
    weak = len(samples) * legendre.derivative(degree) @ cell_masses(degree, samples)
    left, right = (len(samples) * np.outer(end, end) for end in legendre.values(degree, [0, 1]))
    return weak, weak + edges[:-1, None, None] * left - edges[1:, None, None] * right


@cache
def _restriction(degree: int) -> Floats:
    halves = two_scale(degree).reshape(2 * degree + 2, 2, degree + 1)
    pairs: Floats = np.einsum("asi,bsj->sijab", halves, halves)
    return pairs.reshape(2 * (degree + 1) ** 2, -1)


def node_blocks(cells: Floats) -> Floats:
    """A cell-by-cell operator on each node's (polynomials, wavelets), of shape (nodes, 2p, 2p).

    Node 0 counts as wavelets without polynomials.
    """
    count, p, _ = cells.shape
    blocks = np.zeros((count, 2 * p, 2 * p))
    while count > 1:
        count //= 2
        level = blocks[count : 2 * count]
        np.matmul(cells.reshape(count, -1), _restriction(p - 1), out=level.reshape(count, -1))
        cells = level[:, :p, :p]
    blocks[0, p:, p:] = cells[0]
    return blocks


@cache
def child_polynomials(p: int, carried: int) -> Floats:
    """The matrices from a node's polynomials and wavelets to the polynomials of a child.

    There are three: for a left child, a right child, and node 0's only child.
    """
    left, right = np.vsplit(two_scale(p - 1).T, 2)
    return np.stack([left, right, np.eye(p, 2 * p, p)])[:, p - carried :, p - carried :]


def ascend_table(blocks: Floats, carried: int) -> Floats:
    """The table of `kernels.sweep.ascend`, from `node_blocks`."""
    p = blocks.shape[1] // 2
    transfers = child_polynomials(p, carried).transpose(0, 2, 1)
    return np.concatenate([transfers.ravel(), blocks[:, p - carried :, p:].ravel()])


def descend_table(blocks: Floats, carried: int) -> Floats:
    """The table of `kernels.sweep.descend`, from `node_blocks`."""
    p = blocks.shape[1] // 2
    return np.concatenate(
        [child_polynomials(p, carried).ravel(), blocks[:, p:, p - carried : p].ravel()]
    )


def trace_table(
    degree: int,
    speed: Floats,
    penalty: Floats,
    volume: float,
    periodic: bool,
    diagonal: float = 0.0,
) -> Floats:
    """The table of `kernels.sweep.trace`, for the flux `speed {u} + penalty [u] / 2`.

    Both are given at the 2^L + 1 ends of the cells. `volume` times the integral of u w' is
    included: that is the whole volume term if the speed is this constant. So is `diagonal` times u.
    """
    p, count = degree + 1, len(speed) - 1
    from_left, from_right = (speed + penalty) / 2, (speed - penalty) / 2
    nodes = np.maximum(np.arange(count), 1)
    cells = 1 << (np.frexp(nodes)[1] - 1)  # the number of supports on the node's level
    start, width = (nodes - cells) * (count // cells), count // cells
    middle, end = start + width // 2, start + width

    zero, one = legendre.values(degree, [0, 1])
    first, second = np.hsplit(two_scale(degree)[p:], 2)
    before, after = np.sqrt(2) * first @ one, np.sqrt(2) * second @ zero
    shape = np.stack([-np.sqrt(2) * first @ zero, np.sqrt(2) * second @ one, before - after])
    jumps = np.sqrt(cells)[:, None, None] * shape
    jumps[0] = -zero, one, np.zeros(p)

    inner = legendre.derivative(degree)
    flux = from_left[middle, None] * before + from_right[middle, None] * after
    own = 2 * volume * (first @ inner @ first.T + second @ inner @ second.T)
    own = cells[:, None, None] * (own - shape[2, :, None] * flux[:, None, :])
    own[0] = volume * inner
    own += diagonal * np.eye(p)

    weights = np.stack([from_left[start], -from_right[end], -from_right[start], from_left[end]], 1)
    result = np.concatenate([own, -jumps.transpose(0, 2, 1)], axis=2)
    lines = np.hstack([jumps.reshape(count, -1), weights, result.reshape(count, -1)])

    # The first four nodes as a matrix: one feels the jumps of earlier ones, and the others' fluxes.
    top = np.minimum(np.arange(4), count - 1)
    points = np.column_stack([start, end % count if periodic else end, middle])[top]
    felt, fluxes = (np.pad(half, [(0, 0), (0, 1)]) for half in np.hsplit(weights[top], 2))
    is_earlier = np.tri(4, k=-1, dtype=bool)[:, None, :, None]
    meetings = np.equal.outer(points, points) * np.where(is_earlier, felt[..., None, None], fluxes)
    blocks = -np.einsum("mai,manb,nbj->mnij", jumps[top], meetings, jumps[top])
    blocks[range(4), range(4)] += own[top]
    return np.concatenate([blocks, lines], axis=None)


@cache
def triple_table(degree: int, finest: int) -> Floats:
    """What each level adds to the integral of three functions, for `sweeps.triple_table`."""
    p = degree + 1
    points, weights = legendre.gauss(2 * p)
    values = legendre.values(degree, points)
    polynomials = np.einsum("q,qa,qi,qj->aij", weights, values, values, values)
    halves = np.roll(two_scale(degree), p, axis=0).reshape(2 * p, 2, p)  # wavelets first
    both = np.sqrt(2) * np.einsum("Asa,Isi,Jsj,aij->AIJ", halves, halves, halves, polynomials)
    both[p:, p:, p:] = 0  # the level above has counted three polynomials
    table = np.zeros((finest + 1, 2, 2, 2 * p, p, p))
    table[0, 0, 0, :p] = polynomials
    for level in range(1, finest + 1):
        table[level] = 2 ** ((level - 1) / 2) * both.reshape(-1, 2, p, 2, p).transpose(
            1, 3, 0, 2, 4
        )
    return table.ravel()
