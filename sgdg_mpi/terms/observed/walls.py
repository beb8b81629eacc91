"""What the formulas may know of the walls: the fluxes of particles, and the moments there.

A *crossing* is (species, position axis, side). Its fluxes are integrals over the whole wall:

    incident flux  what moves towards the wall, the integral of max(v . n, 0) f
    emitted flux   what the inflow sends back, the integral of max(-v . n, 0) inflow
    particle flux  the net flux, incident - emitted

An inflow may use the particle flux of its own wall. That flux is then defined implicitly, and is
found by Newton's method.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import product

import numpy as np

from sgdg_mpi.approximation.functionals.faces import FaceIntegral
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, Species, Wall, volume
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.observed.functions import Variables
from sgdg_mpi.terms.observed.moments import LocalMoments, Sample
from sgdg_mpi.terms.observed.wall_function import WallFunction, WallState
from sgdg_mpi.terms.observed.wall_points import WallPoints
from sgdg_mpi.terms.projection import Projection

Crossing = tuple[int, int, int]

_MOST_ITERATIONS = 30
_TOLERANCE = 1e-13  # of Newton's method, relative to the largest flux
_DIFFERENCE = 1e-4  # the step of its finite differences, likewise


def speed_towards(species: Species, positions: int, wall: Wall) -> Formula:
    """Return max(v . n, 0), for the outward normal n of a wall."""
    index, side = wall
    outward = (2 * side - 1) * Formula.variable(species.axes[positions + index].name)
    return (abs(outward) + outward) / 2


def _area(species: Species, index: int) -> float:
    """Return the measure of a wall's face of phase space, which turns a mean into an integral."""
    return volume(species.axes) / species.axes[index].length


@dataclass(frozen=True)
class Inflow:
    """The summands of one species' inflow at one wall that use the solution.

    Attributes:
        value: Those summands.
        flux: Their product with the speed into the box.
        energy_fluxes: That product times m v_i^2 / 2, for each velocity.
    """

    value: WallFunction
    flux: WallFunction
    energy_fluxes: list[WallFunction]


@dataclass
class _Held:
    """The `incident` flux of each crossing, and the `traces` of the moments on each wall.

    `solved` caches the value of each flux's variable, by the time.
    """

    incident: dict[Crossing, float]
    traces: dict[Wall, Floats]
    solved: dict[float, dict[str, float]] = field(default_factory=dict)


class WallValues:
    """The values on the walls for the latest state that was measured. Every rank has them all.

    Args:
        formulas: All the formulas of the equations, with their observables resolved.

    Attributes:
        inflows: The inflows that use the solution, by their crossings.
        fluxes: The crossing of each flux that a formula uses, by its variable.
        exist: Whether there is any such inflow or flux.
        crossed: This rank's share of the particles that each stream of a split step has taken
            through the walls, (species, positions, 2), by the time at which the stream ends.
        fault: Why the fluxes could not be found, if that has happened.
    """

    def __init__(
        self, problem: Problem, formulas: Iterable[Formula], moments: LocalMoments
    ) -> None:
        self._problem = problem
        self._moments = moments
        self.fluxes: dict[str, Crossing] = {}
        self._net: list[str] = []  # the variables of the particle fluxes
        for formula in formulas:
            for name, each in problem.observed(formula).items():
                if each.is_flux and name not in self.fluxes:
                    assert each.species is not None
                    self.fluxes[name] = each.species, each.axis, each.side
                    self._net += [name] if each.kind == "particle_flux" else []
        self.inflows = dict(self._inflows())
        self._walls = sorted({(k, side) for _, k, side in self.inflows})
        self._has_traces = any(f.moments for i in self.inflows.values() for f in i.value.functions)
        self._crossings = sorted({*self.fluxes.values()})
        self._given_fluxes = {c: self._given_flux(c) for c in self._crossings}
        self.exist = bool(self.fluxes or self.inflows)
        self.crossed: dict[float, Floats] = {}
        self.fault: str | None = None

    def _inflows(self) -> Iterator[tuple[Crossing, Inflow]]:
        problem = self._problem
        count = problem.positions
        for (s, species), k, side in product(enumerate(problem.species), range(count), range(2)):
            if species.inflow is None or species.axes[k].ends[side] != "inflow":
                continue
            value = problem.resolve(species.summands(species.inflow)[1], species)
            value = value.substitute(**{species.axes[k].name: species.axes[k].end(side)})
            if value.number == 0:
                continue
            key = problem.key_of(species, "inflow")
            state_at = partial(self._state_at, (k, side))
            on_wall = partial(WallFunction, problem, species, (k, side), key, state_at=state_at)
            flux = value * speed_towards(species, count, (k, 1 - side))
            energies = (
                species.mass / 2 * Formula.variable(v.name) ** 2 for v in species.axes[count:]
            )
            with problem.blaming(key):
                energy_fluxes = [on_wall(flux * energy) for energy in energies]
                yield (s, k, side), Inflow(on_wall(value), on_wall(flux), energy_fluxes)

    def _given_flux(self, crossing: Crossing) -> Projection | None:
        """Return the inflow's given summands times the speed into the box, if there are any."""
        s, k, side = crossing
        species = self._problem.species[s]
        outside = species.outside(k, side)
        inward = speed_towards(species, self._problem.positions, (k, 1 - side))
        return Projection(outside * inward, species.axes) if outside else None

    def bind(self, subdomain: Subdomain) -> None:
        """Move to another grid, and keep the values. This does not communicate."""
        problem = self._problem
        count = problem.positions
        space = subdomain.space
        self._comm = subdomain.comm
        self._levels = space.finest[count:]
        self._points = {wall: WallPoints(problem.axes[:count], wall, space) for wall in self._walls}
        self._integrals = []
        self._emitted = {}
        for s, k, side in self._crossings:
            species = problem.species[s]
            integral = FaceIntegral(subdomain, k, ends=(1 - side, side), across=[count + k])
            speed = speed_towards(species, count, (k, side))
            weights = project(speed, [species.axes[count + k]], integral.space)
            self._integrals.append((s, integral, _area(species, k) * weights))
            if given := self._given_fluxes[s, k, side]:
                patches = (*space.patches[:k], 1, *space.patches[k + 1 :])
                roots = Space.of(1, np.indices(patches).reshape(len(patches), -1).T, patches)
                self._emitted[s, k, side] = roots, given.on(roots)

    def measure(self, f: Floats) -> None:
        """Take the values of the state `f`. Collective."""
        shares = [integral(f[s], weights) for s, integral, weights in self._integrals]
        incident = self._comm.sum(shares).tolist() if shares else []
        self._held = _Held(dict(zip(self._crossings, incident, strict=True)), self._traces(f))
        self.crossed = {}

    def _traces(self, f: Floats) -> dict[Wall, Floats]:
        if not self._has_traces:
            return {}
        grid = self._moments.grid
        produced = np.concatenate(self._moments.produced(f))
        nodes = grid.space.nodes[grid.produced]
        return {w: self._comm.sum(p.trace(produced, nodes)) for w, p in self._points.items()}

    @contextmanager
    def averaged(self, f: Floats, time: float, duration: float) -> Iterator[None]:
        """Hold the means over a split step that has led to `f`, within the block. Collective.

        `time` is the middle of the step. The streams must have been recorded in `crossed`.
        """
        held = self._held
        net = self._comm.sum(sum(self.crossed.values())) / duration
        incident = {
            c: float(net[c]) + self._given_emission(c, time) + self.emitted(c, time)[0]
            for c in self._crossings
        }
        traces = {
            wall: (self._points[wall].resized(held.traces[wall]) + now) / 2
            for wall, now in self._traces(f).items()
        }
        self._held = _Held(incident, traces)
        yield
        self._held = held

    def variables(self, time: float) -> Variables:
        """Return the value of t, and of each flux that a formula uses."""
        if not self.fluxes:
            return {"t": time}
        if time not in self._held.solved:
            self._held.solved[time] = self._solve(time)
        return self._held.solved[time]

    def _solve(self, time: float) -> dict[str, float]:
        values = {name: self._held.incident[c] for name, c in self.fluxes.items()} | {"t": time}
        for name in self._net:
            values[name] -= self._given_emission(self.fluxes[name], time)
        unknowns = [name for name in self._net if self.fluxes[name] in self.inflows]
        if not unknowns:
            return values
        gross = np.array([values[name] for name in unknowns])

        def emission(fluxes: Floats) -> Floats:
            values.update(zip(unknowns, fluxes.tolist(), strict=True))
            return np.array([self._emission(self.fluxes[name], values) for name in unknowns])

        # Solve fluxes + emission(fluxes) = gross.
        fluxes = gross
        for _ in range(_MOST_ITERATIONS):
            emitted = emission(fluxes)
            scale = max(abs(gross).max(), abs(emitted).max(), abs(fluxes).max())
            residual = fluxes + emitted - gross
            if not abs(residual).max() > _TOLERANCE * scale:  # or the solution has blown up
                return values
            steps = _DIFFERENCE * scale * np.eye(len(fluxes))
            jacobian = np.column_stack([step + emission(fluxes + step) - emitted for step in steps])
            fluxes = fluxes - steps @ np.linalg.lstsq(jacobian, residual, rcond=1e-9)[0]
        self.fault = self.fault or (
            f"no value of {unknowns[0]} agrees with the inflow that uses it, since that flux is "
            "net of the inflow itself: for what strikes the wall, use incident_flux"
        )
        return values

    def _given_emission(self, crossing: Crossing, time: float) -> float:
        if crossing not in self._emitted:
            return 0.0
        roots, projection = self._emitted[crossing]
        area = _area(self._problem.species[crossing[0]], crossing[1])
        return float(roots.mean(projection(area, time)))

    def _emission(self, crossing: Crossing, others: Variables) -> float:
        s, k, side = crossing
        mean = self.inflows[crossing].flux.mean(self.state((k, side), others))
        return _area(self._problem.species[s], k) * mean

    def emitted(self, crossing: Crossing, time: float) -> Floats:
        """Return the particles and the energy that an `Inflow` sends in a unit of time."""
        if crossing not in self.inflows:
            return np.zeros(2)
        s, k, side = crossing
        inflow = self.inflows[crossing]
        state = self._state_at((k, side), time)
        means = inflow.flux.mean(state), sum(each.mean(state) for each in inflow.energy_fluxes)
        return np.asarray(_area(self._problem.species[s], k) * np.array(means))

    def _state_at(self, wall: Wall, time: float) -> WallState:
        return self.state(wall, self.variables(time))

    def state(self, wall: Wall, others: Variables) -> WallState:
        """Return the state of a wall that has an inflow, with these values of t and the fluxes."""
        points = self._points[wall]
        sample = Sample({}, points.coordinates, (1, points.count))
        if self._has_traces:
            values = points.values(points.resized(self._held.traces[wall]))
            sample = self._moments.sample(values[None], points.coordinates)
        return WallState(points, sample, others, self._levels)
