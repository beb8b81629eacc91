"""Solves -phi'' + kappa^2 phi = rho along lines, each of which has its own kappa.

A *line* is one such 1D problem. The charge `rho` goes in and `result` comes out, both as wavelet
coefficients, with P = degree + 1 for each node.

The equation factors into two of first order: one for psi_r, which is integrated to the right, and
one for psi_l, which is integrated to the left. `fields.elliptic.helmholtz` builds the tables.

    psi_r' + kappa psi_r = rho,    -psi_l' + kappa psi_l = rho,
    phi = (psi_r + psi_l) / (2 kappa),    E = -phi' = (psi_r - psi_l) / 2

The cells form a binary tree in each of B patches. Cell b < B is the whole of patch b. The axis's
nodes are counted in sorted order without gaps, and the n-th, for n >= B, divides a cell into the
cells 2n - B and 2n - B + 1. A leaf is a cell that no node divides.

rho        (lines, nodes, P)
two_scale  (2P, 2P), from the polynomials of two halves to the whole's polynomials and wavelets
divided    (nodes,), the cell that each node divides
leaves     (leaves, 2), the cell and the level of each, from left to right
crossing   (lines, levels, 2, P + 1), from a cell's charge, and the psi_r that enters it, to the
           psi_r that leaves it; and the same for psi_l
response   (lines, levels, 2, P, P + 2), from a cell's charge, and the psi_r and psi_l that enter
           it, to its phi and its E
closure    (lines, 2, 2), from the psi_r and psi_l that would leave the axis if none entered it, to
           those that enter
result     (2, lines, nodes, P), for phi and E
cells      (2, 2 nodes - B, P), scratch
faces      (leaves + 1, 2), scratch for psi_r and psi_l
"""

from __future__ import annotations

from typing import Any

# `kernels.jit.cache` sets this placeholder when it compiles the kernel.
P = 3  # specialised

SIGNATURE = (
    "void(f8[:, :, ::1], f8[:, ::1], i8[::1], i8[:, ::1], f8[:, :, :, ::1], f8[:, :, :, :, ::1],"
    " f8[:, :, ::1], f8[:, :, :, ::1], f8[:, :, ::1], f8[:, ::1])"
)


def kernel(
    rho: Any, two_scale: Any, divided: Any, leaves: Any, crossing: Any, response: Any,
    closure: Any, result: Any, cells: Any, faces: Any,
) -> None:  # fmt: skip
    leaf_count = len(leaves)
    roots = 2 * len(divided) - cells.shape[1]  # B

    def to_leaves(line: int) -> None:
        """Put the charge's polynomial on each cell in `cells[0]`: an inverse wavelet transform."""
        for root in range(roots):
            for i in range(P):
                cells[0, root, i] = rho[line, root, i]
        for node in range(roots, len(divided)):
            for half in range(2):
                for i in range(P):
                    total = 0.0
                    for j in range(P):
                        total += cells[0, divided[node], j] * two_scale[j, half * P + i]
                        total += rho[line, node, j] * two_scale[P + j, half * P + i]
                    cells[0, 2 * node - roots + half, i] = total

    def march(line: int, rightward: float, leftward: float) -> None:
        """Find psi_r and psi_l on all faces, given the values with which they enter the axis."""
        faces[0, 0] = rightward
        faces[leaf_count, 1] = leftward
        # Side 0 carries psi_r to the right, and side 1 carries psi_l to the left. A leaf lies
        # between the faces leaf and leaf + 1. What leaves it is crossing . (charge, what enters).
        for step in range(leaf_count):
            for side in range(2):
                leaf = leaf_count - 1 - step if side else step
                level = leaves[leaf, 1]
                total = 0.0
                for j in range(P):
                    total += crossing[line, level, side, j] * cells[0, leaves[leaf, 0], j]
                total += crossing[line, level, side, P] * faces[leaf + side, side]
                faces[leaf + 1 - side, side] = total

    def solve_in_leaves(line: int) -> None:
        """Put phi in `cells[0]`, in place of the charge, and E in `cells[1]`."""
        for leaf in range(leaf_count):
            cell = leaves[leaf, 0]
            level = leaves[leaf, 1]
            # phi overwrites the charge, so save the charge in node 0 of `result`, which is not yet
            # in use. Then phi and E are each response . (charge, psi_r entering, psi_l entering).
            for i in range(P):
                result[0, line, 0, i] = cells[0, cell, i]
            for function in range(2):
                for i in range(P):
                    total = response[line, level, function, i, P] * faces[leaf, 0]
                    total += response[line, level, function, i, P + 1] * faces[leaf + 1, 1]
                    for j in range(P):
                        total += response[line, level, function, i, j] * result[0, line, 0, j]
                    cells[function, cell, i] = total

    def to_nodes(line: int, function: int) -> None:
        """Write the wavelet transform of `cells[function]`, which is phi or E, to `result`."""
        for node in range(len(divided) - 1, roots - 1, -1):
            for i in range(P):
                polynomial = 0.0
                wavelet = 0.0
                for half in range(2):
                    for j in range(P):
                        value = cells[function, 2 * node - roots + half, j]
                        polynomial += two_scale[i, half * P + j] * value
                        wavelet += two_scale[P + i, half * P + j] * value
                cells[function, divided[node], i] = polynomial
                result[function, line, node, i] = wavelet
        for root in range(roots):
            for i in range(P):
                result[function, line, root, i] = cells[function, root, i]

    for line in range(len(rho)):
        to_leaves(line)
        # March once with nothing entering. The boundary conditions then give the values that do
        # enter, from the values that left, and a second march gives the solution.
        march(line, 0.0, 0.0)
        at_upper = faces[leaf_count, 0]
        at_lower = faces[0, 1]
        march(
            line,
            closure[line, 0, 0] * at_upper + closure[line, 0, 1] * at_lower,
            closure[line, 1, 0] * at_upper + closure[line, 1, 1] * at_lower,
        )
        solve_in_leaves(line)
        for function in range(2):
            to_nodes(line, function)
