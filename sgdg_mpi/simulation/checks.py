"""Signs that a run is being wasted."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sgdg_mpi.basis import wavelets
from sgdg_mpi.basis.legendre import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.grid.space import level_of
from sgdg_mpi.models.sampling import finite, probes
from sgdg_mpi.operators.mesh import Mesh
from sgdg_mpi.operators.moments import element_squares, marginals

Warnings = Iterator[tuple[str, str]]  # a topic, and a message

_AT_CUT_OFF = 1e-4  # of the peak
_ON_FINEST_LEVELS = 0.03  # of the norm
_WAVE_ON_FINEST_LEVELS = 0.2  # of the norm of the initial perturbation


class Watch:
    """Gathers the warnings of a run, and gives out one for each topic."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.has_looked = problem, False
        self._found: dict[str, str] = {}
        self._said: set[str] = set()

    def see_step(self, dt: float, stable: float) -> None:
        if dt > stable * (1 + 1e-6):
            self._found["step"] = (
                f"the time step {dt:.3g} is above the stability limit of about {stable:.3g}: "
                "lower time.cfl or time.step, or leave both out"
            )

    def see_loosening(self, tolerance: float) -> None:
        self._found[f"budget {math.floor(math.log10(tolerance))}"] = (
            f"the tolerance is loosened to {tolerance:.2g}, "
            "to keep within grid.adapt.max_coefficients"
        )

    def look(self, mesh: Mesh, f: Floats, is_initial: bool) -> list[str]:
        """The warnings that are new. Collective."""
        problem, found = self._problem, self._found
        if not self.has_looked:
            found |= input_warnings(problem)
        whole, wave = _finest_shares(problem, mesh, f)
        if is_initial:  # later on, harmless filaments would set this off
            held = "{:.0%} of the initial perturbation"
            found |= resolution_warnings(problem, wave, _WAVE_ON_FINEST_LEVELS, held)
        found |= cut_off_warnings(problem, mesh, f)
        found |= resolution_warnings(problem, whole, _ON_FINEST_LEVELS, "{:.1%} of the norm")
        fresh = [message for topic, message in found.items() if topic not in self._said]
        self.has_looked, self._said = True, set(found)
        return fresh


def input_warnings(problem: Problem) -> Warnings:
    """Formulas that are valid, and seldom what was meant."""
    points = probes(problem.axes)
    points["t"] = problem.time.end * points[problem.axes[0].name].argsort(axis=0) / 128
    for axis in problem.axes[: problem.positions]:
        line = points | {axis.name: np.linspace(axis.lower, axis.upper, 2049)}
        velocity = problem.velocity.get(axis.name)
        if axis.periodic and velocity is not None and axis.name in velocity.names:
            values = finite(velocity, **line)
            if abs(values[..., 0] - values[..., -1]).max() > 1e-3 * abs(values).max():
                yield (
                    f"periodic {axis.name}",
                    f"velocity.{axis.name} differs at the two ends of a periodic axis: "
                    f"if that is not meant, set domain.{axis.name}.boundary",
                )
        if problem.potential is not None and axis.name in problem.potential.names:
            values = finite(problem.potential, **line)
            slope = abs(finite(problem.potential.derivative(axis.name), **line)).max()
            if abs(np.diff(values)).max() > 1e-3 * np.ptp(values) + slope * axis.length / 512:
                yield "potential", "the potential has a jump, which exerts no force: smooth it"


def cut_off_warnings(problem: Problem, mesh: Mesh, f: Floats) -> Warnings:
    """For each velocity axis at whose ends the distribution is not small."""
    if problem.model != "vlasov":
        return
    for species, g in zip(problem.species, f, strict=True):
        lines = list(zip(species.axes, marginals(mesh, g), strict=True))
        for axis, line in lines[problem.positions :]:
            cells = wavelets.to_cells(np.pad(line, [(0, max(32 - len(line), 0)), (0, 0)]))
            means = abs(cells[:, 0]) * np.sqrt(len(cells))
            ends = means.reshape(32, -1).mean(axis=1)[[0, -1]].max()
            # A coarse grid's own error is about the size of the leading coefficients there.
            error = abs(wavelets.to_cells(line)[[0, -1], -1]).max() * np.sqrt(len(line))
            if axis.boundary == "zero" and ends > _AT_CUT_OFF * means.max() + 2 * error:
                yield (
                    f"{species.name} {axis.name}",
                    f"{species.name} is {ends / means.max():.1e} of its peak at the velocity "
                    f"cut-off, where particles are lost: widen the range of {axis.name}",
                )


def _finest_shares(problem: Problem, mesh: Mesh, f: Floats) -> Floats:
    """Of f's norm, and of its perturbation's, what lies where the grid cannot get finer."""
    grid, levels = problem.grid, level_of(mesh.part.nodes)
    finest = ((levels == grid.max_levels) & (levels > 0)).any(axis=1)
    if grid.kind == "sparse" and grid.adapt is None and grid.level > 0:
        finest |= levels.sum(axis=1) == grid.level
    squares = element_squares(mesh.part, f, problem.positions)
    fine, whole = mesh.team.sum([squares @ finest, squares.sum(axis=2)])
    return np.asarray(np.sqrt(fine / (whole + 1e-24 * whole[0] + 1e-300)))


def resolution_warnings(problem: Problem, shares: Floats, bound: float, held: str) -> Warnings:
    """For each species whose share on the finest levels is above `bound`. `held` words a share."""
    for species, share in zip(problem.species, shares, strict=True):
        if share > bound:
            yield (
                f"{species.name} levels",
                f"the finest levels hold {held.format(share)} of {species.name}, "
                "so it is poorly resolved: raise grid.level, grid.max_level or grid.degree",
            )
