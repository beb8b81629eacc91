"""Estimates what a grid misses along each axis, and says how to refine it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from sgdg_mpi.approximation.children import DECAY, child_squares
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.formulas.hints import listed
from sgdg_mpi.grid.refinement import count_children
from sgdg_mpi.parallel.subdomain import Subdomain

_AT_ONCE = 1 << 15  # coefficients
_NOISE = 1e-10  # of the norm: a smaller perturbation is no scale


class Resolution:
    """Foretells the norm of the elements that one subdomain's grid lacks, from their parents."""

    def __init__(self, problem: Problem, subdomain: Subdomain) -> None:
        self.subdomain, self._problem = subdomain, problem
        nodes = subdomain.part.nodes
        absent = 2 - count_children(subdomain.space)[subdomain.elements]
        self._absent = np.hstack(
            [np.ones((len(nodes), 1)), absent * (nodes > 0), absent * (nodes == 0)]
        )
        self._is_uniform = nodes[:, : problem.positions].sum(axis=1) == 0

    def missed(self, f: Floats) -> Floats:
        """By species and axis, the share of f that is missed, or of a plasma's perturbation if that
        is more. Collective.
        """
        space, problem = self.subdomain.space, self._problem
        d, table = space.dimensions, _table(space.degree, space.dimensions)
        means = (space.degree + 1) ** problem.velocities
        sums, count = np.zeros((2, len(f), 1 + 2 * d)), max(_AT_ONCE // space.element_size, 1)
        for some in (slice(start, start + count) for start in range(0, f.shape[1], count)):
            squares = np.square(f[:, some])
            sums[0] += (squares @ table * self._absent[some]).sum(axis=1)
            if problem.velocities:
                squares[:, self._is_uniform[some], :means] = 0
                sums[1] += (squares @ table * self._absent[some]).sum(axis=1)
        sums = self.subdomain.comm.sum(sums)
        norms = sums[..., :1] + _NOISE**2 * sums[0, :, :1] + 1e-300
        return np.asarray(np.sqrt((sums[..., 1 : 1 + d] + sums[..., 1 + d :]) / norms).max(axis=0))

    def columns(self, f: Floats) -> dict[str, float]:
        """Its columns of the diagnostics. Collective."""
        each = zip(self._problem.axes, self.missed(f).max(axis=0).tolist(), strict=True)
        return {f"resolution_{axis.name}": share for axis, share in each}


@cache
def _table(degree: int, dimensions: int) -> Floats:
    """What each square counts for: in the norm, by axis above level 0, and by axis at level 0."""
    digits = np.indices([degree + 1] * dimensions).reshape(dimensions, -1).T
    last = DECAY**2 * (digits == degree)
    return np.hstack([np.ones((len(digits), 1)), child_squares(degree)[digits], last])


def remedy(problem: Problem, axes: Sequence[int]) -> str:
    """What to change in the input for finer cells along these axes."""
    grid = problem.grid
    keys = [
        f"grid.max_level.{problem.axes[k].name}" for k in axes if grid.max_levels[k] < grid.level
    ]
    keys += ["grid.level"] * (grid.is_thinned or len(keys) < len(axes))
    return f"raise {listed(keys)}"
