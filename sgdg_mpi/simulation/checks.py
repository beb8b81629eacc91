"""Signs, in the state, that a run is being wasted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sgdg_mpi.basis import wavelets
from sgdg_mpi.basis.legendre import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.grid.space import level_of
from sgdg_mpi.operators.mesh import Mesh
from sgdg_mpi.operators.moments import marginals

_AT_CUT_OFF = 1e-4  # of the peak
_ON_FINEST_LEVELS = 1e-2  # of the norm


def cut_off_warnings(problem: Problem, mesh: Mesh, f: Floats) -> Iterator[tuple[str, str]]:
    """(Topic, message) for each velocity axis on whose ends the distribution is not small."""
    if problem.model != "vlasov":
        return
    for species, g in zip(problem.species, f, strict=True):
        for axis, line in list(zip(species.axes, marginals(mesh, g), strict=True))[
            problem.positions :
        ]:
            if axis.boundary != "zero" or len(line) < 8:  # too coarse to tell the ends apart
                continue
            means = abs(wavelets.to_cells(line)[:, 0])
            ends = means.reshape(min(len(line), 32), -1).mean(axis=1)[[0, -1]].max()
            if ends > _AT_CUT_OFF * means.max():
                yield (
                    f"{species.name} {axis.name}",
                    f"{species.name} is {ends / means.max():.1e} of its peak at the velocity "
                    f"cut-off, where particles are lost: widen the range of {axis.name}",
                )


def resolution_warnings(problem: Problem, mesh: Mesh, f: Floats) -> Iterator[tuple[str, str]]:
    """(Topic, message) for each species that has too much where the grid cannot get finer."""
    grid, levels = problem.grid, level_of(mesh.part.nodes)
    finest = ((levels == grid.max_levels) & (levels > 0)).any(axis=1)
    if grid.kind == "sparse" and grid.adapt is None and grid.level > 0:
        finest |= levels.sum(axis=1) == grid.level
    squares = np.einsum("sec,sec->se", f, f)
    sums = mesh.team.sum(np.column_stack([squares @ finest, squares.sum(axis=1)]))
    for species, (fine, whole) in zip(problem.species, sums, strict=True):
        if fine > _ON_FINEST_LEVELS**2 * whole:
            yield (
                f"{species.name} levels",
                f"the finest levels hold {np.sqrt(fine / whole):.1%} of the norm of {species.name}, "
                "so it is poorly resolved: raise grid.level, grid.max_level or grid.degree",
            )
