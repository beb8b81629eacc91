"""A slow shift by dense matrices and quadrature. It shares no code with the package."""

from itertools import product

import numpy as np
from reference.galerkin import _mothers
from scipy.special import roots_legendre


def basis(p, cells, x):
    """Every function of the first `cells` nodes at the points `x`, as (cells, p, points)."""
    values = np.zeros((cells, p, len(x)))
    for node in range(cells):
        supports = 1 << max(node.bit_length() - 1, 0)
        s = 2 * (supports * x - max(node - supports, 0)) - 1
        for side, inside in enumerate([(s > -1) & (s < 0), (s >= 0) & (s < 1)]):
            series = _mothers(p)[slice(p, None) if node else slice(p), side].T
            values[node][:, inside] = supports**0.5 * np.polynomial.polynomial.polyval(
                s[inside], series
            )
    return values


def gauss(edges, count):
    x, w = roots_legendre(count)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (x + 1) / 2).ravel(), (widths * w / 2).ravel()


def translation(p, cells, distance, periodic):
    """The matrix of u(x) -> u(x - distance) on the first `cells` nodes."""
    edges = np.linspace(0, 1, cells + 1)
    x, w = gauss(np.unique(np.append(edges, (edges + distance) % 1)), p)
    origin = (x - distance) % 1 if periodic else x - distance
    return np.einsum("aiq,q,bjq->aibj", basis(p, cells, x), w, basis(p, cells, origin))


def leaves(nodes):
    """The ends of the cells on which the functions of these nodes are polynomials."""
    for child in {2 * n + side for n in nodes for side in range(2)} - {0, *nodes}:
        count = 1 << (child.bit_length() - 1)
        yield np.array([child - count, child - count + 1]) / count


def shifted(p, nodes, f, along, across, distances, periodic):
    """The shifted state, by the nodes of each element of the tiles' longest lines."""
    d, result = nodes.shape[1], {}
    others = np.delete(nodes, [along, across], axis=1)
    for tile in {*map(tuple, others)}:
        members = np.flatnonzero((others == tile).all(axis=1))
        a, b = nodes[members, along], nodes[members, across]
        cells, rows = 1 << int(a.max()).bit_length(), b.max() + 1
        given = np.zeros((cells, rows, *[p] * d))
        given[a, b] = f[members].reshape(-1, *[p] * d)
        given = np.moveaxis(given, [2 + along, 2 + across], [2, 3])
        moved = np.zeros_like(given)
        for ends in leaves({*b.tolist()}):
            points, weights = gauss(ends, p)
            tests = basis(p, rows, points)
            fine, fine_weights = gauss(np.linspace(*ends, 65), p)
            exact = np.einsum("ni,niq->q", distances, basis(p, len(distances), fine))
            fit = np.polynomial.Legendre.fit(fine, exact, p - 1, w=fine_weights**0.5)
            for q, weight in enumerate(weights):
                line = np.einsum("abij...,bj->ai...", given, tests[..., q])
                line = np.tensordot(translation(p, cells, fit(points[q]), periodic), line, 2)
                moved += weight * np.einsum("ai...,bj->abij...", line, tests[..., q])
        moved = np.moveaxis(moved, [2, 3], [2 + along, 2 + across])
        for i, j in product(range(cells), {*b.tolist()}):
            element = nodes[members[0]].copy()
            element[[along, across]] = i, j
            result[tuple(element.tolist())] = moved[i, j].ravel()
    return result
