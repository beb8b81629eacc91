"""The eigenfunctions of the second derivative along one axis, among piecewise polynomials.

Sines and cosines would not do: a charge that is not 0 at a wall makes their series converge at
order 3/2, whatever the degree. These are the eigenfunctions of the exact Green's function, as the
polynomials see it. On a tensor grid they diagonalise the mixed method of Raviart and Thomas, in the
way of Lynch, Rice and Thomas, Numer. Math. 6 (1964), 185.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis.tables import child_polynomials
from sgdg_mpi.fields.elliptic.gauss_line import Earthed, GaussLine

_APART = 1e-6  # relative: round-off does not mix eigenfunctions whose eigenvalues differ by this


class Eigenbasis(NamedTuple):
    """Orthonormal `functions` and minus their `slopes`, each (coefficients, modes).

    Minus the second derivative of each is that function times its entry of `squares`.
    """

    functions: Floats
    slopes: Floats
    squares: Floats

    def part(self, start: int, stop: int) -> Eigenbasis:
        """About these modes. Parts that meet at one number fit together, on any machine."""
        chosen = whole_eigenspaces(self.squares, start, stop)
        return Eigenbasis(*(np.ascontiguousarray(each[..., chosen]) for each in self))


def whole_eigenspaces(eigenvalues: Floats, start: int, stop: int) -> slice:
    """The slice from `start` to `stop`, with each end moved up to a gap in the `eigenvalues`."""
    gaps = np.diff(eigenvalues, prepend=-1.0) > _APART * eigenvalues
    cuts = np.append(np.flatnonzero(gaps), len(gaps))
    return slice(*cuts[cuts.searchsorted(np.minimum([start, stop], len(gaps)))])


@lru_cache(maxsize=64)  # an adaptive run asks again for every new grid
def eigenbasis(degree: int, nodes: tuple[int, ...], length: float, earthed: Earthed) -> Eigenbasis:
    """The modes on these `nodes`, slowest first. At a wall that is not `earthed`, no slope."""
    p, line = degree + 1, GaussLine(degree, np.array(nodes), length, earthed)
    units = np.eye(len(nodes) * p)
    fields = np.array([line.field(unit.reshape(-1, p)).ravel() for unit in units]).T
    beyond = length * _beyond_the_degree(p, nodes)
    first = int(not any(earthed or ()))  # the constant is then a mode with no slope
    green = fields.T @ fields + beyond.T @ beyond
    values, vectors = np.linalg.eigh(green[first:, first:])
    squares, functions = np.zeros(len(units)), units
    squares[first:] = 1 / np.maximum(values[::-1], np.finfo(np.float64).eps * values[-1])
    functions[first:, first:] = vectors[:, ::-1]
    return Eigenbasis(functions, fields @ functions * squares, squares)


def _beyond_the_degree(p: int, nodes: tuple[int, ...]) -> Floats:
    """What projection takes off each function's antiderivative, on each of the finest cells."""
    count, present, rows = len(nodes) * p, set(nodes), []
    coarse = {0: np.zeros((p, count))}
    for place, node in enumerate(nodes):
        both = np.vstack([coarse.pop(node), np.eye(p, count, place * p)])
        for child, kind in [(2 * node, 0), (2 * node + 1, 1)] if node else [(1, 2)]:
            polynomials = child_polynomials(p, p)[kind] @ both
            if child in present:
                coarse[child] = polynomials
            else:
                rows.append(polynomials[-1] / 2 ** (child.bit_length() - 1))
    return np.asarray(np.array(rows) / (2 * math.sqrt(4 * p * p - 1)))
