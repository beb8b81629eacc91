"""The projection of a function of one variable, to round-off even across jumps.

`project.py` calls `project_line` for each factor of a formula that depends on one axis only.

The function is integrated by adaptive Gauss quadrature on cells of level 8 or finer, and a wavelet
transform then gives the coefficients. A cell is bisected if the polynomial through its Gauss points
differs from the function at the cell's ends.

A *node* is the index of a level and a cell in the 1D basis. In shapes, p = degree + 1.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import level_of, to_local
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula

# Cells are integrated in fixed batches, so that no result depends on which nodes are asked for.
_BATCH_LEVEL = 8
_BATCH = 1 << _BATCH_LEVEL
_MAX_LEVEL = 48  # the level at which bisection stops
_MAX_CELLS = 16 * _BATCH  # the most cells that are bisected at once; more are a sign of noise
_INSET = 1e-12  # keeps the samples at a cell's ends off a jump that lies on its face


def project_line(
    factor: Formula, axis: Axis, degree: int, nodes: Integers, patches: int = 1
) -> Floats:
    """Return the coefficients on `nodes` of a formula of `axis` alone: (nodes, p)."""
    result = np.empty((len(nodes), degree + 1))
    if patches > 1:  # each patch is an axis of its own, whose functions are taller
        patch, local = to_local(nodes, patches)
        faces = np.linspace(axis.lower, axis.upper, patches + 1).tolist()
        for b in np.unique(patch).tolist():
            piece = replace(axis, lower=faces[b], upper=faces[b + 1])
            result[patch == b] = project_line(factor, piece, degree, local[patch == b])
        return np.asarray(result / np.sqrt(patches))
    batches, in_batch = np.divmod(nodes, _BATCH // 2)
    coarse = nodes < _BATCH
    result[coarse] = _coarse(factor, axis, degree)[nodes[coarse]]
    for batch in set(batches[~coarse].tolist()):
        chosen = batches == batch
        result[chosen] = _fine(factor, axis, degree, batch)[in_batch[chosen]]
    return result


@lru_cache(maxsize=256)
def _coarse(factor: Formula, axis: Axis, degree: int) -> Floats:
    """Return the coefficients of the first `_BATCH` nodes."""
    if factor.number is not None:
        result = np.zeros((_BATCH, degree + 1))
        result[0, 0] = factor.number
        return result
    return wavelets.from_cells(_cells(factor, axis, degree, _BATCH_LEVEL, np.arange(_BATCH)))


@lru_cache(maxsize=1024)
def _fine(factor: Formula, axis: Axis, degree: int, batch: int) -> Floats:
    """Return the coefficients of `_BATCH // 2` nodes, from node `batch * _BATCH // 2` on."""
    p = degree + 1
    if factor.number is not None:
        return np.zeros((_BATCH // 2, p))
    level = int(level_of(np.array(batch * _BATCH // 2)))
    cells = _cells(factor, axis, degree, level, np.arange(_BATCH) + batch * _BATCH - (1 << level))
    return cells.reshape(-1, 2 * p) @ wavelets.two_scale(degree)[p:].T


def _cells(
    factor: Formula, axis: Axis, degree: int, level: int, cells: Integers, scale: float = 0.0
) -> Floats:
    """Return the Legendre coefficients on some `cells` of a level, bisecting the rough ones.

    `cells` are indices among the 2^level equal cells, and the result has the shape (cells, p).
    `scale` is the magnitude of the function, against which roughness is judged. If it is 0, the
    largest finite sample is taken.
    """
    points, moments, mismatch = _rule(degree)
    p = degree + 1
    width = 0.5**level
    samples = factor(**{axis.name: axis.lower + axis.length * width * (cells[:, None] + points)})
    inner = samples[:, 2:]
    result: Floats = inner @ moments * np.sqrt(width)
    scale = scale or float(abs(inner).max(initial=0, where=np.isfinite(inner)))
    rough = np.flatnonzero((abs(samples @ mismatch) * width > 1e-15 * scale).any(axis=1))
    if 0 < len(rough) <= _MAX_CELLS and level < _MAX_LEVEL:
        halves = (2 * cells[rough, None] + np.arange(2)).ravel()
        finer = _cells(factor, axis, degree, level + 1, halves, scale)
        better = finer.reshape(-1, 2 * p) @ wavelets.two_scale(degree)[:p].T
        # Close to an integrable singularity, rounding can put a point right on it.
        usable = np.isfinite(better) & np.isfinite(result[rough])
        result[rough] = np.where(usable, better, result[rough])
    return result


@cache
def _rule(degree: int) -> tuple[Floats, Floats, Floats]:
    """Return the sampling points of a unit cell, and two matrices that act on the samples.

    Returns:
        points: The cell's two ends, and then its Gauss points.
        moments: The matrix from the samples at the Gauss points to the p Legendre coefficients.
        mismatch: The matrix from all samples to the errors of the Gauss interpolant at the ends.
    """
    count = degree + 7
    points, weights = legendre.gauss(count)
    ends = np.array([_INSET, 1 - _INSET])
    moments = weights[:, None] * legendre.values(count - 1, points)
    mismatch = np.vstack([-np.eye(2), moments @ legendre.values(count - 1, ends).T])
    return np.concatenate([ends, points]), moments[:, : degree + 1].copy(), mismatch
