"""A snapshot as the user sees it: the solution, its velocity moments and the fields.

`load` reads a snapshot and returns a `Solution`. Its methods turn the stored DG coefficients into
functions of named axes (see `output.quantity`), which can be evaluated, cut and integrated. All of
this runs in one process. In the private methods, a `place` is an index: of a species, or in
`_velocity_moment` of a velocity axis.
"""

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
from sgdg_mpi.fields.stored import POTENTIAL
from sgdg_mpi.fields.walls import WALL_VALUES
from sgdg_mpi.grid.space import Space, unique_keys
from sgdg_mpi.grid.state import Expansion, State
from sgdg_mpi.output.quantity import Derived, Function, Quantity
from sgdg_mpi.output.snapshots.series import read_series


class Solution(Quantity):
    """The solution at one time, as `load` returns it: f for Vlasov, and u for transport.

    A solution is a `Quantity`, so it also has `name`, `axes` and `to_xarray`. If the run has
    several species, choose one before asking for f or its moments: `f.species["ions"].density()`.
    The fields need no such choice. `perturbation`, the named velocity moments and the fields are
    for Vlasov runs, and raise `ValueError` for transport.

    Attributes:
        time: The simulated time.
        step: The number of time steps taken up to that time.
    """

    def __init__(self, problem: Problem, state: State, chosen: int | None = None) -> None:
        self._problem = problem
        self._state = state
        # The index of the species, or None while there are several to choose from.
        self._chosen = 0 if len(problem.species) == 1 else chosen
        self._axes = problem.axes if self._chosen is None else problem.species[self._chosen].axes
        self.name = self._named("f" if problem.velocities else "u")
        self.time = state.time
        self.step = state.step

    @property
    def dofs(self) -> int:
        """The number of coefficients: of the chosen species, or else of all species together."""
        return self._state.space.dofs * len(self.species)

    @property
    def species(self) -> dict[str, Solution]:
        """The solution of each species, by the species' name."""
        return {
            species.name: self._of_species(place)
            for place, species in enumerate(self._problem.species)
            if self._chosen in (None, place)
        }

    def evaluate(self, /, **points: ArrayLike) -> Floats:
        """Return the values at some points, as in `f.evaluate(x=x[:, None], v=v[None, :])`.

        Args:
            **points: The coordinates along every axis, as numbers or arrays that broadcast
                together. On a periodic axis, a coordinate outside the range is wrapped into it.

        Returns:
            The values, in the broadcast shape of the coordinates.
        """
        return self._function.evaluate(**points)

    def cut(self, /, **at: float) -> Function:
        """Hold some axes fixed, as in `f.cut(y=0, vy=0)`.

        Args:
            **at: One coordinate for each axis to hold fixed.

        Returns:
            A function of the other axes.
        """
        return self._function.cut(**at)

    def marginal(self, *keep: str) -> Function:
        """Integrate over all the axes but those named, as in `f.marginal("x", "vx")`.

        Args:
            *keep: The names of the axes to keep.

        Returns:
            A function of those axes. If there are none, `float()` gives its value.
        """
        return self._function.marginal(*keep)

    def moment(self, /, **powers: int) -> Function:
        """Integrate over some axes, weighted by powers of their coordinates.

        For example, `f.moment(vx=2, vy=0)` is the integral of vx^2 f over vx and vy.

        Args:
            **powers: The power, 0, 1, 2, ..., for each axis to integrate over.

        Returns:
            A function of the other axes. If there are none, `float()` gives its value.
        """
        return self._function.moment(**powers)

    def perturbation(self) -> Function:
        """Return δf, which is f minus its mean over the positions.

        A wave that is too small to see in f shows in δf.
        """
        positions = len(self._axes) - len(self._velocities)
        f = self._state.coefficients[self._place]
        space, coefficients = _without_mean(self._state.space, f, positions)
        scale = self._norm(self._place)
        return Function(self._named("delta_f"), self.time, self._axes, space, coefficients, scale)

    def density(self) -> Function:
        """Return the number density n = ∫ f dv, as a function of position."""
        return self._velocity_moment()._scaled(self._named("density"))

    def current(self, direction: str = "x") -> Function:
        """Return one component of the species' current density, J_i = charge ∫ v_i f dv.

        Args:
            direction: The component i: "x", "y" or "z". The run must have that velocity axis.
        """
        place = self._direction(direction, DIRECTIONS[: len(self._velocities)], "current")
        name = self._named(f"current_{direction}")
        return self._velocity_moment(place)._scaled(name, self._problem.species[self._place].charge)

    def temperature(self, direction: str | None = None) -> Derived:
        """Return the temperature, as a function of position.

        Along the direction i it is T_i = (mass / n) ∫ (v_i - u_i)^2 f dv, where u is the mean
        velocity. It is NaN where the density n is not positive.

        Args:
            direction: "x", "y" or "z", or None for the mean of T_i over the run's velocity axes.
        """
        places = list(range(len(self._velocities)))
        name = "temperature"
        if direction is not None:
            places = [self._direction(direction, DIRECTIONS[: len(places)], name)]
            name = f"{name}_{direction}"
        moments = [self._velocity_moment(place) for place in places]
        moments += [self._velocity_moment(place, place) for place in places]
        rule = partial(_temperature, self._problem.species[self._place].mass)
        return Derived(self._named(name), rule, [self.density(), *moments])

    def heat_flux(self, direction: str = "x") -> Derived:
        """Return one component of the heat flux, as a function of position.

        It is q_i = (mass / 2) ∫ (v_i - u_i) |v - u|^2 f dv, where u is the mean velocity. It is NaN
        where the density is not positive.

        Args:
            direction: The component i: "x", "y" or "z". The run must have that velocity axis.
        """
        places = range(len(self._velocities))
        i = self._direction(direction, DIRECTIONS[: len(places)], "heat flux")
        factors = [each for j in places for each in ((j,), (j, j), (i, j), (i, j, j))]
        moments = [self._velocity_moment(*each) for each in factors]
        rule = partial(_heat_flux, self._problem.species[self._place].mass, i)
        return Derived(self._named(f"heat_flux_{direction}"), rule, [self.density(), *moments])

    def electric_field(self, direction: str = "x") -> Function:
        """Return one component of the self-consistent electric field, without any external field.

        Args:
            direction: "x", "y" or "z".

        Raises:
            ValueError: If the run has no self-consistent field, or the field has no such component.
        """
        if self._state.electric_field is None:
            raise ValueError("this run has no self-consistent electric field")
        return self._component("E", direction, self._state.electric_field, "electric field")

    def potential(self) -> Function:
        """Return the electrostatic potential of all the charges and the walls.

        The external `potential` of the input is left out. The mean is 0, unless the input gives the
        potential of some wall, `boltzmann_electrons` or `screening`.

        Raises:
            ValueError: If the run has no self-consistent field.
        """
        field = self._state.electric_field
        if field is None:
            raise ValueError("this run has no self-consistent electric field")
        axes = self._axes[: self._problem.positions]
        scale = self._field_scale() * max(axis.length for axis in axes)
        return Function("potential", self.time, axes, field.space, self._potential(field), scale)

    def _potential(self, field: Expansion) -> Floats:
        """Return the coefficients of the potential that belongs to the stored E."""
        problem = self._problem
        memory = self._state.memory
        if problem.is_shielded:
            return memory[POTENTIAL]
        charge = np.zeros_like(field.coefficients[0]) + memory.get(BACKGROUND, 0.0)
        for place, species in enumerate(problem.species):
            own = self._of_species(place)
            density = own.density() if problem.velocities else own._function
            charge += species.charge / problem.permittivity * density._coefficients
        axes = self._axes[: problem.positions]
        kinds = tuple((wall, each.kind) for wall, each in problem.electrodes.items())
        values = memory[WALL_VALUES].sum(axis=0) if kinds else np.zeros(0)
        return _poisson_solver(field.space, axes, kinds).potential(charge, values)

    def magnetic_field(self, direction: str = "z") -> Function:
        """Return one component of the self-consistent magnetic field, without any external field.

        Args:
            direction: "x", "y" or "z".

        Raises:
            ValueError: If the run does not have `field: maxwell`, or B has no such component.
        """
        if self._state.magnetic_field is None:
            raise ValueError("this run has no self-consistent magnetic field: see field: maxwell")
        return self._component("B", direction, self._state.magnetic_field, "magnetic field")

    def _component(self, letter: str, direction: str, field: Expansion, what: str) -> Function:
        """Return one component of E or B. `letter` says which, and `what` names it in an error."""
        stored = [name[1:] for name in self._problem.field_components if name[0] == letter]
        known = stored if letter == "E" else magnetic_directions(self._problem.velocities)
        self._direction(direction, known, what)
        coefficients = np.zeros_like(field.coefficients[0])  # B_x may be known but not stored
        if direction in stored:
            coefficients = field.coefficients[stored.index(direction)]
        axes = self._axes[: self._problem.positions]
        scale = self._field_scale() / (self._problem.light_speed if letter == "B" else 1)
        return Function(f"{letter}_{direction}", self.time, axes, field.space, coefficients, scale)

    def _norm(self, place: int) -> float:
        """Return the root mean square of f for the species with the index `place`."""
        return float(np.linalg.norm(self._state.coefficients[place]))

    def _field_norm(self, field: Expansion) -> float:
        """Return the root mean square of E or of B."""
        return float(np.linalg.norm(field.coefficients))

    def _field_scale(self) -> float:
        """Return the magnitude against which round-off in the fields is judged.

        It is ||E|| + c ||B||, plus an estimate of the E that the charges would make if none of them
        cancelled.
        """
        problem = self._problem
        state = self._state
        assert state.electric_field is not None
        scale = self._field_norm(state.electric_field)
        if state.magnetic_field is not None:
            scale += problem.light_speed * self._field_norm(state.magnetic_field)
        length = max(axis.length for axis in problem.axes[: problem.positions])
        for place, species in enumerate(problem.species):
            density = self._norm(place) * volume(species.axes[problem.positions :])
            scale += abs(species.charge / problem.charge_unit) * density * length
        return scale

    def _shortfall(self, axis: str, count: float) -> int:
        return self._function._shortfall(axis, count)

    @property
    def _place(self) -> int:
        """The index of the chosen species. Raises `ValueError` if none is chosen yet."""
        if self._chosen is None:
            choices = " or ".join(f'f.species["{name}"]' for name in self.species)
            raise ValueError(f"this run has several species: choose one with {choices}")
        return self._chosen

    @property
    def _function(self) -> Function:
        """The chosen species' f, or u, as a `Function`."""
        coefficients = self._state.coefficients[self._place]
        scale = self._norm(self._place)
        return Function(self.name, self.time, self._axes, self._state.space, coefficients, scale)

    @property
    def _velocities(self) -> tuple[Axis, ...]:
        """The velocity axes. Raises `ValueError` for a transport problem."""
        if not self._problem.velocities:
            raise ValueError("a transport problem has no velocity axes: use marginal or moment")
        return self._axes[self._problem.positions :]

    def _of_species(self, place: int) -> Solution:
        return Solution(self._problem, self._state, place)

    def _velocity_moment(self, *places: int) -> Function:
        """Return ∫ v_i v_j ... f dv, where `places` are the indices i, j, ... of velocity axes."""
        return self.moment(**{v.name: places.count(j) for j, v in enumerate(self._velocities)})

    def _named(self, name: str) -> str:
        """Return `name`, followed by the chosen species' name if the run has several species."""
        if self._chosen is None or len(self._problem.species) == 1:
            return name
        return f"{name}_{self._problem.species[self._chosen].name}"

    @staticmethod
    def _direction(direction: str, directions: Sequence[str], what: str) -> int:
        """Return the index of `direction` in `directions`, or raise an error that names `what`."""
        if direction not in directions:
            raise ValueError(
                f'the {what} has no component "{direction}" (it has {", ".join(directions)})'
            )
        return directions.index(direction)


def _without_mean(space: Space, f: Floats, positions: int) -> tuple[Space, Floats]:
    """Return f minus its mean over the first `positions` axes, and the space on which that lives.

    The mean has the same coefficients in every patch, on the elements at level 0 in position. On an
    adaptive grid a patch may lack some of those elements, and then the result's space has more.
    """
    is_root = ~space.local_nodes[:, :positions].any(axis=1)
    velocity_elements = Space.of(space.degree, space.local_nodes[is_root])
    roots = velocity_elements.tiled(space.patches)
    wider = space.with_keys(unique_keys(np.concatenate([space.keys, roots.keys])))
    departure = np.zeros((len(wider), space.element_size))
    departure[wider.find_keys(space.keys)] = f
    by_patch = wider.find_keys(roots.keys).reshape(space.patch_count, -1)
    # The basis functions that are constant in position come first in an element.
    uniform = departure[:, : (space.degree + 1) ** (space.dimensions - positions)]
    uniform[by_patch] -= uniform[by_patch].mean(axis=0)
    return wider, departure


def _temperature(mass: float, density: Floats, *moments: Floats) -> Floats:
    """Return the mean over the directions j of mass (<v_j^2> - <v_j>^2).

    `moments` are ∫ v_j f dv for each direction j, and then ∫ v_j^2 f dv for each.
    """
    mean, square = np.split(np.array(moments) / np.where(density > 0, density, np.nan), 2)
    temperature: Floats = mass * np.mean(square - mean**2, axis=0)
    return temperature


def _heat_flux(mass: float, direction: int, density: Floats, *moments: Floats) -> Floats:
    """Return q_i = (mass / 2) sum_j ∫ (v_i - u_i) (v_j - u_j)^2 f dv, for i = `direction`.

    `moments` are, for each direction j in turn, the integrals of f times v_j, v_j^2, v_i v_j and
    v_i v_j^2.
    """
    first, square, mixed, third = (np.array(moments[k::4]) for k in range(4))
    u = first / np.where(density > 0, density, np.nan)
    central = third - u[direction] * square - 2 * u * mixed + 2 * first[direction] * u**2
    flux: Floats = mass / 2 * central.sum(axis=0)
    return flux


@lru_cache(maxsize=1)  # a run asks again and again on one grid
def _poisson_solver(
    space: Space, axes: tuple[Axis, ...], kinds: tuple[tuple[Wall, str], ...]
) -> WallPoissonSolver:
    return WallPoissonSolver(space, axes, dict(kinds))


def load(path: str | os.PathLike[str], time: float | None = None) -> Solution:
    """Open a snapshot of a run. This needs no MPI, and the run may still be going.

    In a directory, a damaged snapshot is skipped with a warning.

    Args:
        path: A run's output directory, one snapshot file, or the `Result` of `run`.
        time: In a directory, open the snapshot nearest to this time. By default, open the last
            intact one.

    Returns:
        The solution at the time of the snapshot, which is held whole in memory.

    Raises:
        SnapshotError: If there is no such snapshot, or it cannot be read.
        InputError: If `time` is not finite.

    Examples:
        >>> f = sgdg_mpi.load("out/two_stream", time=20)
        >>> density = f.density().evaluate(x=[0.0, 1.0])
        >>> particles = float(f.marginal())
    """
    passed_over: list[str] = []
    times = [] if time is None else [time]
    try:
        series = read_series(Path(path), passed_over.append, times, newest_first=True)
        _, problem, state = next(series)
    finally:
        for message in passed_over:
            warnings.warn(message, stacklevel=2)
    return Solution(problem, state)
