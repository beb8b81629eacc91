"""GMRES for vectors that are divided among the ranks, which SciPy's solvers cannot take."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.mpi.communicator import Communicator


def gmres(
    apply: Callable[[Floats], Floats], b: Floats, reduction: float, most: int, comm: Communicator
) -> Floats:
    """Return an x with |A x - b| <= `reduction` |b|, or the best after `most` products. Collective.

    `apply(x)` returns A x, and `b` is this rank's part of a vector that is not 0. The method is
    that of Saad and Schultz, SIAM J. Sci. Stat. Comput. 7 (1986), without restarts.

    The ranks must stop together. So the test for stopping uses only sums over all ranks and scalar
    arithmetic, whose results do not depend on a rank's CPU.
    """
    norm = math.sqrt(comm.sum(np.vdot(b, b)))
    basis = b.reshape(1, -1) / norm
    # The Givens rotations that make the Hessenberg matrix triangular, and what they make of |b|
    # e_1.
    triangle = np.zeros((most, most))
    rotations: list[tuple[float, float]] = []
    rotated = [norm]
    for count in range(1, most + 1):
        known = basis[:count]
        new = apply(known[-1].reshape(b.shape)).ravel()
        # Gram-Schmidt twice, with one reduction each time.
        first = comm.sum(known @ new)
        new = new - first @ known
        *second, squared = comm.sum(np.append(known @ new, new @ new)).tolist()
        new -= second @ known
        length = math.sqrt(max(squared - math.fsum(each * each for each in second), 0.0))

        column = (first + second).tolist()
        for i, (cos, sin) in enumerate(rotations):
            upper, lower = column[i : i + 2]
            column[i : i + 2] = cos * upper + sin * lower, cos * lower - sin * upper
        diagonal = math.hypot(column[-1], length) or 1.0
        cos, sin = column[-1] / diagonal, length / diagonal
        rotations.append((cos, sin))
        triangle[:count, count - 1] = *column[:-1], diagonal
        rotated[-1:] = cos * rotated[-1], -sin * rotated[-1]
        if not abs(rotated[-1]) > reduction * norm:  # a NaN ends the loop too
            break
        if count == len(basis):
            basis = np.concatenate([basis, np.empty_like(basis)])
        basis[count] = new / length
    weights = solve_triangular(triangle[:count, :count], rotated[:-1], check_finite=False)
    return np.asarray(weights @ basis[:count]).reshape(b.shape)
