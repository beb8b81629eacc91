"""A slow Galerkin assembly by quadrature. It shares no code with the package.

A function is its values at Gauss points and at both ends of each of the finest cells. The wavelets
come from Gram-Schmidt on exact rational moments.
"""

from fractions import Fraction
from functools import cache

import numpy as np
from scipy.special import roots_legendre

POINTS = 12


def _inner(a, b):
    """Of two functions on [-1, 1], each a pair of monomial series for its left and right half."""
    return sum(
        x * y * Fraction(1 if side else (-1) ** (i + j), i + j + 1)
        for side in range(2)
        for i, x in enumerate(a[side])
        for j, y in enumerate(b[side])
    )


@cache
def _mothers(p):
    """Legendre polynomials, then Alpert's wavelets, as (2p, 2, p) monomial coefficients."""

    def monomial(n):
        return np.array([[Fraction(i == n) for i in range(n + 1)]] * 2)

    def orthogonalise(f, basis):
        for g in basis:
            f = f - g * (_inner(f, g) / _inner(g, g))
        return f

    def padded(f):
        return np.hstack([f, np.full((2, p - f.shape[1]), Fraction(0))])

    pieces = []
    for n in range(p):
        for side in range(2):
            pieces.append(orthogonalise(padded(monomial(n)) * [[1 - side], [side]], pieces))
    basis = []
    for n in range(2 * p):
        seen = sum(g * (_inner(monomial(n), g) / _inner(g, g)) for g in pieces)
        basis.append(orthogonalise(seen, basis))
    return np.array([f.astype(float) / float(_inner(f, f) / 2) ** 0.5 for f in basis])


@cache
def sampled(degree, level):
    """Points, weights, and each function's values and slopes, (functions, cells, POINTS + 2)."""
    p, cells = degree + 1, 1 << level
    x, w = roots_legendre(POINTS)
    points = (np.arange(cells)[:, None] + np.append((x + 1) / 2, [0, 1])) / cells
    weights = np.append(w / 2, [0, 0]) / cells
    values, slopes = np.zeros((2, cells, p, cells, POINTS + 2))
    polynomial = np.polynomial.polynomial
    for node in range(cells):
        supports = 1 << max(node.bit_length() - 1, 0)
        start = max(node - supports, 0) / supports
        for cell in range(cells):
            centre = 2 * supports * ((cell + 0.5) / cells - start) - 1
            if abs(centre) < 1:
                series = _mothers(p)[slice(p, None) if node else slice(p), int(centre > 0)].T
                s = 2 * supports * (points[cell] - start) - 1
                values[node, :, cell] = supports**0.5 * polynomial.polyval(s, series)
                slope = polynomial.polyval(s, polynomial.polyder(series))
                slopes[node, :, cell] = 2 * supports**1.5 * slope
    return points, weights, *(a.reshape(cells * p, cells, -1) for a in (values, slopes))


def mass_matrix(degree, level, g):
    points, weights, values, _ = sampled(degree, level)
    return np.tensordot(values * weights * g(points), values, axes=([1, 2], [1, 2]))


def flux_matrix(degree, level, speed, penalty, periodic):
    """Of -(speed u)', with the flux {speed u} + [penalty u] / 2, and 0 outside."""
    points, weights, values, slopes = sampled(degree, level)
    matrix = np.tensordot(slopes * weights * speed(points), values, axes=([1, 2], [1, 2]))
    edges = np.linspace(0, 1, len(points) + 1)
    a, alpha = speed(edges), penalty(edges)
    before = np.pad(values[:, :, -1], [(0, 0), (1, 0)])
    after = np.pad(values[:, :, -2], [(0, 0), (0, 1)])
    from_left, from_right = (a + alpha) / 2 * before, (a - alpha) / 2 * after
    if periodic:  # the two ends are one point
        before[:, 0], from_left[:, 0] = before[:, -1], from_left[:, -1]
        before[:, -1] = 0
    return matrix - (before - after) @ (from_left + from_right).T


def apply_product(degree, nodes, matrices, u):
    """The Kronecker product of `matrices` (by axis), restricted to the elements `nodes`, on u."""
    p, d = degree + 1, nodes.shape[1]
    result = np.zeros_like(u)
    for row, test in enumerate(nodes):
        terms = u.reshape(-1, *[p] * d)
        for axis in range(d):
            if axis in matrices:
                line = matrices[axis][p * test[axis] : p * test[axis] + p].reshape(p, -1, p)
                blocks = line[:, nodes[:, axis]]
            else:
                blocks = np.eye(p)[:, None] * (nodes[:, axis] == test[axis])[:, None]
            terms = np.einsum("iej,ej...->e...i", blocks, terms)
        result[row] = terms.sum(axis=0).ravel()
    return result


def random_elements(rng, dimensions, finest, count):
    """Rows of nodes, with every parent of each."""
    chosen = {(0,) * dimensions}

    def add(element):
        if element not in chosen:
            chosen.add(element)
            for axis, node in enumerate(element):
                add((*element[:axis], node // 2, *element[axis + 1 :]))

    for _ in range(4 * count):
        element = list(sorted(chosen)[rng.integers(len(chosen))])
        axis = rng.integers(dimensions)
        element[axis] = 2 * element[axis] + rng.integers(2) if element[axis] else 1
        if element[axis] < 1 << finest and len(chosen) < count:
            add(tuple(map(int, element)))
    return np.array(sorted(chosen))
