"""The projection of a function of one variable, to round-off even across jumps.

`project.py` calls `project_line` for each factor of a formula that depends on one axis only.

The function is integrated by adaptive Gauss quadrature on at least 256 cells, of which each patch
has 16 or more, and a wavelet transform then gives the coefficients. A cell is bisected if the
polynomial through its Gauss points differs from the function at the cell's ends.

A *node* is the index of a level and a cell in the 1D basis. In shapes, p = degree + 1.
"""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import Mesh, supports_of, to_local
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula

# Cells are integrated in fixed batches, so that no result depends on which nodes are asked for.
_BATCH_LEVEL = 8
_BATCH = 1 << _BATCH_LEVEL
_LEAST_LEVEL = 4  # of the cells that are integrated, however many patches there are
_FINEST = 1 << 48  # bisection stops at so many cells on the axis
_MAX_CELLS = 16 * _BATCH  # the most cells that are bisected at once; more are a sign of noise
_INSET = 1e-12  # keeps the samples at a cell's ends off a jump that lies on its face


def project_line(
    factor: Formula, axis: Axis, degree: int, nodes: Integers, patches: int = 1
) -> Floats:
    """Return the coefficients on `nodes` of a formula of `axis` alone: (nodes, p)."""
    result = np.zeros((len(nodes), degree + 1))
    if factor.number is not None:
        result[nodes < patches, 0] = factor.number / np.sqrt(patches)
        return result
    mesh = Mesh(_LEAST_LEVEL, patches).at_least(_BATCH_LEVEL)

    # The nodes up to the level of `mesh` come from batches of whole patches.
    coarse = np.flatnonzero(nodes < mesh.cells)
    patch, local = to_local(nodes[coarse], patches)
    batches, in_batch = np.divmod((patch << mesh.level) + local, _BATCH)
    for batch in set(batches.tolist()):
        chosen = batches == batch
        result[coarse[chosen]] = _coarse(factor, axis, degree, mesh, batch)[in_batch[chosen]]

    # The finer nodes come from batches within one level.
    fine = np.flatnonzero(nodes >= mesh.cells)
    index, counts = supports_of(nodes[fine], patches)
    batches, in_batch = np.divmod(index, _BATCH // 2)
    for count, batch in set(zip(counts.tolist(), batches.tolist(), strict=True)):
        chosen = (counts == count) & (batches == batch)
        result[fine[chosen]] = _fine(factor, axis, degree, 2 * count, batch)[in_batch[chosen]]
    return result


@lru_cache(maxsize=1024)
def _coarse(factor: Formula, axis: Axis, degree: int, mesh: Mesh, batch: int) -> Floats:
    """Return the wavelet transform of a batch of the cells of `mesh`, patch after patch."""
    p = degree + 1
    cells = _cells(factor, axis, degree, mesh.cells, _cells_of_batch(mesh.cells, batch))
    return wavelets.from_cells(cells.reshape(-1, 1 << mesh.level, p)).reshape(-1, p)


@lru_cache(maxsize=1024)
def _fine(factor: Formula, axis: Axis, degree: int, total: int, batch: int) -> Floats:
    """Return the coefficients of the wavelets on each pair of cells in a batch of `total` cells."""
    p = degree + 1
    cells = _cells(factor, axis, degree, total, _cells_of_batch(total, batch))
    return cells.reshape(-1, 2 * p) @ wavelets.two_scale(degree)[p:].T


def _cells_of_batch(total: int, batch: int) -> Integers:
    """Return the indices of a batch among `total` cells. The last batch may be short."""
    return np.arange(batch * _BATCH, min((batch + 1) * _BATCH, total))


def _cells(
    factor: Formula, axis: Axis, degree: int, total: int, cells: Integers, scale: float = 0.0
) -> Floats:
    """Return the Legendre coefficients on some `cells`, bisecting the rough ones.

    `cells` are indices among `total` equal cells, and the result has the shape (cells, p).
    `scale` is the magnitude of the function, against which roughness is judged. If it is 0, the
    largest finite sample is taken.
    """
    points, moments, mismatch = _rule(degree)
    p = degree + 1
    width = 1 / total
    samples = factor(**{axis.name: axis.lower + axis.length * width * (cells[:, None] + points)})
    inner = samples[:, 2:]
    result: Floats = inner @ moments * np.sqrt(width)
    scale = scale or float(abs(inner).max(initial=0, where=np.isfinite(inner)))
    rough = np.flatnonzero((abs(samples @ mismatch) * width > 1e-15 * scale).any(axis=1))
    if 0 < len(rough) <= _MAX_CELLS and total < _FINEST:
        halves = (2 * cells[rough, None] + np.arange(2)).ravel()
        finer = _cells(factor, axis, degree, 2 * total, halves, scale)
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
