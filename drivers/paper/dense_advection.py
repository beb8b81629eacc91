"""Recomputes an entry of the paper's Table 1 with dense matrices, and no code of the solver's.

    python -m drivers.paper.dense_advection DIMENSIONS DEGREE LEVEL

It is the referee where the solver and the paper disagree. Its 1D matrices are dense, so it is slow.
"""

from __future__ import annotations

import argparse
import itertools
import math

import numpy as np
from numpy.polynomial import legendre, polynomial


def cell_basis(degree: int, level: int, points: np.ndarray) -> np.ndarray:
    """The values of the orthonormal Legendre polynomials of 2^level cells, a row for each point."""
    cell, within = np.divmod(points * 2**level, 1)
    values = legendre.legvander(2 * within - 1, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)
    inside = cell[:, None] == np.arange(2**level)
    return (inside[:, :, None] * values[:, None]).reshape(len(points), -1) * 2 ** (level / 2)


def upwind(degree: int, level: int) -> np.ndarray:
    """-d/dx on the periodic unit interval, in the basis of the cells."""
    order, cells = np.arange(degree + 1), np.eye(2**level)
    right = np.sqrt(2 * order + 1)
    gap = order[:, None] - order
    volume = 2 * np.outer(right, right) * ((gap > 0) & (gap % 2 == 1))
    entering = np.kron(np.roll(cells, 1, axis=0), np.outer(right * (-1) ** order, right))
    return 2**level * (np.kron(cells, volume - np.outer(right, right)) + entering)


def error(dimensions: int, degree: int, level: int, cfl: float = 0.1) -> float:
    """The L2 error after the paper's time, by its step rule."""
    nodes, weights = legendre.leggauss(degree + 4)
    x = ((np.arange(2**level)[:, None] + (nodes + 1) / 2) / 2**level).ravel()
    weights = np.tile(weights / 2, 2**level) / 2**level
    finest = cell_basis(degree, level, x)
    basis, levels = np.empty((finest.shape[1], 0)), []
    for n in range(level + 1):  # what each level adds to those below it
        spanning = finest.T @ (weights[:, None] * cell_basis(degree, n, x))
        levels += [n] * (count := spanning.shape[1] - len(levels))
        new = np.linalg.svd(spanning - basis @ (basis.T @ spanning))[0][:, :count]
        basis = np.hstack([basis, new])
    values, matrix = finest @ basis, basis.T @ upwind(degree, level) @ basis

    levels, indices = np.array(levels), np.empty((1, 0), dtype=int)
    for _ in range(dimensions):  # a row of 1D indices for each function of the sparse space
        rows, last = np.nonzero(levels[indices].sum(axis=1)[:, None] + levels <= level)
        indices = np.column_stack([indices[rows], last])
    fibres = []
    for axis in range(dimensions):
        others = np.delete(indices, axis, axis=1)
        order = np.lexsort([indices[:, axis], *others.T])
        room = level - levels[others[order]].sum(axis=1)
        fibres += [order[room == n].reshape(-1, (degree + 1) << n) for n in range(level + 1)]

    def slope(u: np.ndarray) -> np.ndarray:
        total = np.zeros_like(u)
        for fibre in fibres:
            total[fibre] += u[fibre] @ matrix[: fibre.shape[1], : fibre.shape[1]].T
        return total

    wave = np.exp(2j * np.pi * x)  # the solution is the imaginary part of a product of these
    line = values.T @ (weights * wave)
    u = start = line[indices].prod(axis=1).imag
    end = {2: 1, 3: 2 / 3, 4: 1 / 4}[dimensions]  # whole periods
    steps = math.ceil(end * dimensions / cfl * 2 ** (level * (4 / 3 if degree == 3 else 1)) - 1e-9)
    dt = end / steps
    # A step of RK3 is a cubic in dt A. Many short ones make a series of which 13 terms suffice.
    stride = max(1, int(3 / (dt * np.linalg.norm(matrix, 2))))
    for done in range(0, steps, stride):
        series = polynomial.polypow([1, 1, 1 / 2, 1 / 6], min(stride, steps - done))[:13]
        total = series[-1] * u
        for coefficient in series[-2::-1]:
            total = coefficient * u + dt * slope(total)
        u = total

    # Add what lies outside the space, block by block, with (Im z)^2 = (|z|^2 - Re z^2) / 2.
    parts = [line[levels == n] for n in range(level + 1)]
    parts.append(np.sqrt(weights) * (wave - values @ line))
    squares = np.array([[np.vdot(part, part), part @ part] for part in parts])
    blocks = itertools.product(range(level + 2), repeat=dimensions)
    moduli, plain = squares[[b for b in blocks if sum(b) > level]].prod(axis=1).sum(axis=0).real
    return math.sqrt(np.sum((u - start) ** 2) + (moduli - plain) / 2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dimensions", type=int, choices=[2, 3, 4])
    parser.add_argument("degree", type=int)
    parser.add_argument("level", type=int)
    parser.add_argument("--cfl", type=float, default=0.1)
    print(f"{error(**vars(parser.parse_args())):.4e}")
