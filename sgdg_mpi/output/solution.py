"""A snapshot as the user sees it: the solution, its velocity moments and the fields."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import DIRECTIONS, Axis, Problem, Wall, magnetic_directions, volume
from sgdg_mpi.fields.background import BACKGROUND
from sgdg_mpi.fields.elliptic.wall_solver import WallPoissonSolver
from sgdg_mpi.fields.walls import WALL_VALUES
from sgdg_mpi.grid.space import Space
from sgdg_mpi.grid.state import Expansion, State
from sgdg_mpi.output.quantity import Derived, Function, Quantity
from sgdg_mpi.output.snapshots.series import read_series


class Solution(Quantity):
    """The solution at one time. With several species, choose one: `f.species["ions"]`."""

    def __init__(self, problem: Problem, state: State, chosen: int | None = None) -> None:
        self._problem, self._state = problem, state
        self._chosen = 0 if len(problem.species) == 1 else chosen
        self._axes = problem.axes if self._chosen is None else problem.species[self._chosen].axes
        self.name = self._named("f" if problem.model == "vlasov" else "u")
        self.time, self.step = state.time, state.step

    @property
    def dofs(self) -> int:
        """The number of coefficients."""
        return self._state.space.dofs * len(self.species)

    @property
    def species(self) -> dict[str, Solution]:
        """Each species' own solution, by name."""
        return {
            species.name: self._of_species(place)
            for place, species in enumerate(self._problem.species)
            if self._chosen in (None, place)
        }

    def evaluate(self, /, **points: ArrayLike) -> Floats:
        return self._function.evaluate(**points)

    def cut(self, /, **at: float) -> Function:
        return self._function.cut(**at)

    def marginal(self, *keep: str) -> Function:
        """The integral over all axes but those named: `marginal("x", "vx")`."""
        return self._function.marginal(*keep)

    def moment(self, /, **powers: int) -> Function:
        """The integral over some axes, weighted by their powers: `moment(vx=2, vy=0)`."""
        return self._function.moment(**powers)

    def perturbation(self) -> Function:
        """f minus its mean over the positions, which a small wave would be lost against."""
        space, positions = self._state.space, len(self._axes) - len(self._velocities)
        coefficients = self._state.coefficients[self._place].copy()
        # The mean is all that the constant polynomial on level 0 of each position axis holds.
        uniform = ~space.nodes[:, :positions].any(axis=1)
        coefficients[uniform, : (space.degree + 1) ** len(self._velocities)] = 0
        scale = self._norm(self._place)
        return Function(self._named("delta_f"), self.time, self._axes, space, coefficients, scale)

    def density(self) -> Function:
        """The number density n, the integral of f over the velocities."""
        return self._velocity_moment()._scaled(self._named("density"))

    def current(self, direction: str = "x") -> Function:
        """One component of the current: the charge times the integral of v f."""
        place = self._direction(direction, DIRECTIONS[: len(self._velocities)], "current")
        name = self._named(f"current_{direction}")
        return self._velocity_moment(place)._scaled(name, self._problem.species[self._place].charge)

    def temperature(self, direction: str | None = None) -> Derived:
        """The mass times the variance of the velocity: along `direction`, or the mean of all.

        It is NaN where the density is not positive.
        """
        places, name = list(range(len(self._velocities))), "temperature"
        if direction is not None:
            places = [self._direction(direction, DIRECTIONS[: len(places)], name)]
            name = f"{name}_{direction}"
        moments = [self._velocity_moment(*[place] * power) for power in (1, 2) for place in places]
        rule = partial(_temperature, self._problem.species[self._place].mass)
        return Derived(self._named(name), rule, [self.density(), *moments])

    def heat_flux(self, direction: str = "x") -> Derived:
        """The flux of thermal energy along `direction`, in the frame of the mean velocity.

        It is NaN where the density is not positive.
        """
        places = range(len(self._velocities))
        i = self._direction(direction, DIRECTIONS[: len(places)], "heat flux")
        factors = [each for j in places for each in ((j,), (j, j), (i, j), (i, j, j))]
        moments = [self._velocity_moment(*each) for each in factors]
        rule = partial(_heat_flux, self._problem.species[self._place].mass, i)
        return Derived(self._named(f"heat_flux_{direction}"), rule, [self.density(), *moments])

    def electric_field(self, direction: str = "x") -> Function:
        """One component of the self-consistent field, without any external part."""
        if self._state.electric_field is None:
            raise ValueError("this run has no self-consistent electric field")
        return self._component("E", direction, self._state.electric_field, "electric field")

    def potential(self) -> Function:
        """The electrostatic potential of all charges and walls, without the given `potential`.

        Its mean is 0, unless that of some wall is given.
        """
        problem, memory, field = self._problem, self._state.memory, self._state.electric_field
        if field is None:
            raise ValueError("this run has no self-consistent electric field")
        charge = np.zeros_like(field.coefficients[0]) + memory.get(BACKGROUND, 0.0)
        for place, species in enumerate(problem.species):
            density = self._of_species(place).density()
            charge += species.charge / problem.permittivity * density._coefficients
        axes = self._axes[: problem.positions]
        kinds = tuple((wall, each.kind) for wall, each in problem.electrodes.items())
        values = memory[WALL_VALUES].sum(axis=0) if kinds else np.zeros(0)
        potential = _bounded(field.space, axes, kinds).potential(charge, values)
        scale = self._field_scale() * max(axis.length for axis in axes)
        return Function("potential", self.time, axes, field.space, potential, scale)

    def magnetic_field(self, direction: str = "z") -> Function:
        """One component of the self-consistent B, without any external part."""
        if self._state.magnetic_field is None:
            raise ValueError("this run has no self-consistent magnetic field: see field: maxwell")
        return self._component("B", direction, self._state.magnetic_field, "magnetic field")

    def _component(self, letter: str, direction: str, field: Expansion, what: str) -> Function:
        held = [name[1] for name in self._problem.field_components if name[0] == letter]
        known = held if letter == "E" else magnetic_directions(self._problem.velocities)
        self._direction(direction, known, what)
        coefficients = np.zeros_like(field.coefficients[0])  # of a Bx that nothing makes
        if direction in held:
            coefficients = field.coefficients[held.index(direction)]
        axes = self._axes[: self._problem.positions]
        scale = self._field_scale() / (self._problem.light_speed if letter == "B" else 1)
        return Function(f"{letter}_{direction}", self.time, axes, field.space, coefficients, scale)

    def _norm(self, place: int) -> float:
        """The root mean square of one species' f."""
        return float(np.linalg.norm(self._state.coefficients[place]))

    def _field_scale(self) -> float:
        """The norm of E and c B, plus that of the E of all the charge if none of it cancelled."""
        problem, state = self._problem, self._state
        assert state.electric_field is not None
        scale = float(np.linalg.norm(state.electric_field.coefficients))
        if state.magnetic_field is not None:
            scale += problem.light_speed * float(np.linalg.norm(state.magnetic_field.coefficients))
        length = max(axis.length for axis in problem.axes[: problem.positions])
        for place, species in enumerate(problem.species):
            density = self._norm(place) * volume(species.axes[problem.positions :])
            scale += abs(species.charge) * density * length / problem.permittivity
        return scale

    def _shortfall(self, axis: str, count: float) -> int:
        return self._function._shortfall(axis, count)

    @property
    def _place(self) -> int:
        if self._chosen is None:
            choices = " or ".join(f'f.species["{name}"]' for name in self.species)
            raise ValueError(f"this run has several species: choose one with {choices}")
        return self._chosen

    @property
    def _function(self) -> Function:
        coefficients = self._state.coefficients[self._place]
        scale = self._norm(self._place)
        return Function(self.name, self.time, self._axes, self._state.space, coefficients, scale)

    @property
    def _velocities(self) -> tuple[Axis, ...]:
        if self._problem.model != "vlasov":
            raise ValueError("a transport problem has no velocity axes: use marginal or moment")
        return self._axes[self._problem.positions :]

    def _of_species(self, place: int) -> Solution:
        return Solution(self._problem, self._state, place)

    def _velocity_moment(self, *places: int) -> Function:
        """The integral of f times the velocities at these places."""
        return self.moment(**{v.name: places.count(j) for j, v in enumerate(self._velocities)})

    def _named(self, name: str) -> str:
        if self._chosen is None or len(self._problem.species) == 1:
            return name
        return f"{name}_{self._problem.species[self._chosen].name}"

    @staticmethod
    def _direction(direction: str, directions: Sequence[str], what: str) -> int:
        if direction not in directions:
            raise ValueError(
                f'the {what} has no component "{direction}" (it has {", ".join(directions)})'
            )
        return directions.index(direction)


def _temperature(mass: float, density: Floats, *moments: Floats) -> Floats:
    """`moments` are the integrals of v f along each direction, and then those of v^2 f."""
    mean, square = np.split(np.array(moments) / np.where(density > 0, density, np.nan), 2)
    temperature: Floats = mass * np.mean(square - mean**2, axis=0)
    return temperature


def _heat_flux(mass: float, direction: int, density: Floats, *moments: Floats) -> Floats:
    """`moments` are, for each direction j, those of v_j, v_j^2, v_i v_j and v_i v_j^2."""
    first, square, mixed, third = (np.array(moments[k::4]) for k in range(4))
    u = first / np.where(density > 0, density, np.nan)
    central = third - u[direction] * square - 2 * u * mixed + 2 * first[direction] * u**2
    flux: Floats = mass / 2 * central.sum(axis=0)
    return flux


@lru_cache(maxsize=1)  # a run asks again and again on one grid
def _bounded(
    space: Space, axes: tuple[Axis, ...], kinds: tuple[tuple[Wall, str], ...]
) -> WallPoissonSolver:
    return WallPoissonSolver(space, axes, dict(kinds))


def load(path: str | os.PathLike[str], time: float | None = None) -> Solution:
    """Open a snapshot. Of a run's directory, open the last whole one or that nearest to `time`."""
    passed_over: list[str] = []
    times = [] if time is None else [time]
    try:
        _, problem, state = next(read_series(Path(path), passed_over.append, times, True))
    finally:
        for message in passed_over:
            warnings.warn(message, stacklevel=2)
    return Solution(problem, state)
