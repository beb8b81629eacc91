"""What crosses each wall in the course of a split step.

In split steps, a plasma with sources or an inflow reaches a wall in pulses, and streaming disturbs
the gradient by which it diffuses out. So the flux at the end of a step is not the step's mean flux,
and each substep counts what it takes through the walls.

`split.stepper` uses `EnergyCrossings` in a stream, where the shifts themselves count the particles,
and `DiffusiveCrossings` in a kick. `solver.losses` turns the counts into fluxes. Throughout, `s` is
the index of a species, `k` that of a position axis, and a pair of values is (lower end, upper end).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.diagnostics.wall_fluxes import DiffusiveFluxes, WallIntegral, open_walls, weights
from sgdg_mpi.formulas.formula import Formula, apply
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.exponential import graded, series, sum_series
from sgdg_mpi.sweeps.workspace import Workspace
from sgdg_mpi.terms.diffusion.local_dg import BoundaryForcing
from sgdg_mpi.terms.diffusion.term import DiffusionTerm
from sgdg_mpi.terms.observed.feedback import Feedback

SERIES_TOLERANCE = 1e-9
# Gauss's rule in a unit of time, and the matrix from values there to a parabola's derivatives at 0.
_NODES, _WEIGHTS = legendre.gauss(3)
_TAYLOR = np.linalg.inv(np.vander(_NODES, increasing=True) / [1, 1, 2])
# Vectors of the workspace:
_MEAN = 0
_SPARE = (1, 2)
_FORCINGS = (3, 4, 5)  # L u + b, h b' and h^2 b''


class EnergyCrossings:
    """This rank's share of the kinetic energy that streams out. Nothing here communicates.

    Streaming keeps each particle's velocity, whose sign says where it leaves. So the energy that
    leaves by an end follows from the energy `heading` for that end before and after the stream.
    """

    def __init__(self, problem: Problem, subdomain: Subdomain, feedback: Feedback | None) -> None:
        self._problem = problem
        self._feedback = feedback if subdomain.comm.rank == 0 else None  # whose share is the whole
        count = problem.positions
        part = subdomain.part
        self._elements = np.flatnonzero(~part.local_nodes[:, :count].any(axis=1))  # level 0 in x
        velocity_nodes = part.nodes[self._elements, count:]
        means = Space.of(part.degree, velocity_nodes)
        rows = means.find(velocity_nodes)
        # A constant has the coefficient 1 / sqrt(B) on each of the B patches.
        constant = part.patch_count**-0.5
        self._weights = {}
        for s, species in enumerate(problem.species):
            energy = weights(species, count)[1] * volume(species.axes)
            for k in {k for k, _ in open_walls(problem)}:
                v = Formula.variable(species.axes[count + k].name)
                halves = (energy * apply("<", sign * v, 0) for sign in (1, -1))
                found = [project(half, species.axes[count:], means)[rows] for half in halves]
                self._weights[s, k] = constant * np.array([each.ravel() for each in found])
        self._size = means.element_size
        self._walls = {
            (s, k): [WallIntegral(subdomain, species, count, (k, side)) for side in range(2)]
            for s, species in enumerate(problem.species)
            for k in range(count)
        }

    def heading(self, f: Floats, s: int, k: int) -> Floats:
        """Return the energy of the species `s` that heads for each end of the position `k`."""
        if (s, k) not in self._weights:
            return np.zeros(2)
        return np.asarray(self._weights[s, k] @ f[s, self._elements, : self._size].ravel())

    def emitted(self, s: int, k: int, time: float) -> Floats:
        """Return the energy that flows in by each end in a unit of time."""
        energies = np.array([wall.emitted(time)[1] for wall in self._walls[s, k]])
        if self._feedback:
            energies += [self._feedback.walls.emitted((s, k, side), time)[1] for side in range(2)]
        return energies

    def crossed(self, fall: Floats, s: int, k: int, duration: float, emitted: Floats) -> Floats:
        """Return the net energy that has left by each end in a stream of this `duration`.

        `fall` is `heading` before the stream minus `heading` after it.
        """
        if "reflecting" in self._problem.species[s].axes[k].ends:
            return np.full(2, fall.sum())
        lower, upper = emitted
        # What one end emits leaves by the other.
        passing = duration * (upper - lower) * np.array([1, -1])
        # Backwards in time, a particle leaves by the end that it heads away from.
        by_end = fall if duration > 0 else fall[::-1]
        return np.asarray(by_end + passing)


class DiffusiveCrossings:
    """This rank's share of what the species `s` loses to the walls by its diffusion `term`.

    The fluxes are linear, so their means are the fluxes of the mean state. Under u' = L u + b(t),
    the mean of u over a time h is

        u + h phi_2(h L) (L u + b) + h^2 phi_3(h L) b' + h^3 phi_4(h L) b''.

    Here L is the diffusion operator, b comes from the boundary values, and phi_j(z) is the sum over
    n >= 0 of z^n / (n + j)!, as in exponential integrators.
    """

    def __init__(self, problem: Problem, s: int, term: DiffusionTerm, subdomain: Subdomain) -> None:
        self._parts = term.parts
        self._workspace = Workspace(subdomain, 3 + len(_FORCINGS), term.schedules)
        self._boundary = BoundaryForcing(term.parts, subdomain)
        self._fluxes = DiffusiveFluxes(problem, s, term, subdomain)

    def __call__(self, u: Floats, since: float, duration: float) -> Floats:
        """Return the particles and the energy that would cross as `u` diffuses. Collective.

        `u` is this rank's coefficients of the species at the time `since`, and is not changed. The
        result has the shape (2, positions, 2 ends).
        """
        workspace = self._workspace
        for part in self._parts:
            part.span = (since, duration)
        reach = graded(duration * sum(part.fastest_rate() for part in self._parts))
        mean = workspace.vectors[_MEAN]
        mean[:] = u
        workspace.apply(operator=0, source=_MEAN, target=_FORCINGS[0])
        times = (since + duration * _NODES).tolist()
        has_inflow = any(part.has_inflow for part in self._parts)
        if has_inflow:
            self._add_inflow(times)
        forcings = _FORCINGS if has_inflow else _FORCINGS[:1]
        coefficients = duration * series(reach, SERIES_TOLERANCE, 1 + len(forcings))[:, 1:]
        diffuse = partial(workspace.apply, 0)
        change = sum_series(workspace, diffuse, duration, reach, coefficients, forcings, _SPARE)
        mean += workspace.vectors[change]
        if not has_inflow:
            return duration * self._fluxes(mean, since, (since, duration))
        at_nodes = [self._fluxes(mean, time, (since, duration)) for time in times]
        return np.asarray(duration * np.tensordot(_WEIGHTS, at_nodes, 1))

    def _add_inflow(self, times: Sequence[float]) -> None:
        """Add b to the first forcing, and set the others to h b' and h^2 b''."""
        vectors = self._workspace.vectors
        value, spare = _SPARE
        for forcing in _FORCINGS[1:]:
            vectors[forcing][:] = 0
        for time, shares in zip(times, _TAYLOR.T, strict=True):
            vectors[value][:] = 0
            self._boundary.add(self._workspace, value, spare, time)
            for forcing, share in zip(_FORCINGS, shares, strict=True):
                vectors[forcing] += share * vectors[value]
