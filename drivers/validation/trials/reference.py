"""An independent solver: a full grid of points, Strang splitting and Fourier shifts.

It reads the same input as sgdg-mpi, and shares no code with it. Between walls, streaming uses
Lagrange interpolation instead. The velocity ranges are wider than the input's, so that a run's
error includes that of its cut-off.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

Input = Mapping[str, Any]

WIDER = 1.5  # the velocity ranges, over the input's
STENCIL = range(-2, 4)  # of the Lagrange interpolation
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "sin", "cos", "tanh", "sqrt", "pi")}


def evaluate(formula: str | float, **variables: Any) -> np.ndarray:
    """The values of a formula that `trials.plasmas` has written."""
    return np.asarray(eval(str(formula).replace("^", "**"), FUNCTIONS | variables))


def midpoints(lower: float, upper: float, count: int) -> np.ndarray:
    return lower + (upper - lower) * (np.arange(count) + 0.5) / count


def spacing(points: np.ndarray) -> float:
    return float(points.flat[1] - points.flat[0])


def wave_numbers(points: np.ndarray, transform: Any = fft.rfftfreq) -> np.ndarray:
    """The wave numbers of an axis, shaped to broadcast as its points do."""
    shape = [-1 if size > 1 else 1 for size in points.shape]
    return (2 * np.pi * transform(points.size, spacing(points))).reshape(shape)


def fourier_shift(f: np.ndarray, axis: int, points: np.ndarray, distance: Any) -> np.ndarray:
    """f(y - distance) along a periodic axis."""
    phases = np.exp(-1j * wave_numbers(points) * distance)
    return fft.irfft(fft.rfft(f, axis=axis) * phases, points.size, axis=axis)


def walled_shift(f: np.ndarray, cells: np.ndarray, ends: Sequence[str]) -> np.ndarray:
    """f(x - cells h, v) between walls, in 1D1V. `cells` has the distance for each velocity."""
    margin = int(abs(cells).max()) + 4
    ghosts = []
    for end, inner, leaves in zip(ends, (f, f[::-1]), (cells < 0, cells > 0), strict=True):
        absorbing = np.tile(inner[0] * leaves, (margin, 1))
        ghosts.append(inner[:margin, ::-1] if end == "reflecting" else absorbing)
    padded = np.concatenate([ghosts[0][::-1], f, ghosts[1]])
    whole = np.floor(-cells).astype(int)
    fraction = -cells - whole
    places = (margin + np.arange(len(f))[:, None] + whole) * len(cells) + np.arange(len(cells))
    shifted = np.zeros_like(f)
    for i in STENCIL:
        weight = math.prod((fraction - j) / (i - j) for j in STENCIL if j != i)
        shifted += weight * padded.take(places + i * len(cells))
    return shifted


@dataclass
class Species:
    charge: float
    mass: float
    v: list[np.ndarray]
    f: np.ndarray

    def moment(self, weight: Any = 1.0) -> np.ndarray:
        """The integral of weight f over the velocities."""
        axes = tuple(range(self.f.ndim - len(self.v), self.f.ndim))
        return (weight * self.f).sum(axis=axes, keepdims=True) * math.prod(map(spacing, self.v))


class Reference:
    """The state of one input, on `points` = (along each position, along each velocity)."""

    def __init__(self, problem: Input, points: tuple[int, int]) -> None:
        self.problem = problem
        domain = problem["domain"]
        self.positions = [name for name in domain if not name.startswith("v")]
        self.walls = domain["x"].get("boundary")
        self.species = []
        for given in problem["species"].values():
            lines = []
            for name, axis in (domain | given.get("domain", {})).items():
                lower, upper = axis["range"]
                if name in self.positions:
                    lines.append(midpoints(lower, upper, points[0]))
                else:
                    lines.append(midpoints(WIDER * lower, WIDER * upper, points[1]))
            grid = np.meshgrid(*lines, indexing="ij", sparse=True)
            f = evaluate(given["initial"], **dict(zip(domain, grid, strict=True)))
            f = np.broadcast_to(f, [*map(len, lines)]).copy()
            self.x = grid[: len(self.positions)]
            velocities = grid[len(self.positions) :]
            mass = given.get("mass", 1)
            charge = mass if problem["field"] == "gravity" else given["charge"]
            self.species.append(Species(charge, mass, velocities, f))
        self.is_maxwell = problem["field"] == "maxwell"
        initial_field = problem.get("initial_field", {})
        self.ey, self.bz = (self.given(initial_field.get(name, 0)) for name in ("Ey", "Bz"))
        self.mean_ex = 0.0
        self.potential = self.given(0).ravel()  # of Boltzmann electrons

    def given(self, formula: str | float, time: float = 0.0) -> np.ndarray:
        values = evaluate(formula, t=time, **dict(zip(self.positions, self.x, strict=True)))
        return values + 0 * sum(self.x)

    def electric_field(self) -> list[np.ndarray]:
        """E along each position, by Gauss's law."""
        charge = sum(species.charge * species.moment() for species in self.species)
        if self.problem["field"] == "gravity":
            charge = -4 * np.pi * self.problem["gravitational_constant"] * charge
        if "boltzmann_electrons" in self.problem:
            charge = charge - self.electrons(charge)
        if self.walls:
            return [self.field_between_walls(charge + self.problem.get("background", 0))]
        axes = tuple(range(len(self.x)))
        k = [wave_numbers(x, fft.fftfreq) for x in self.x]
        squared = sum(each**2 for each in k)
        potential = fft.fftn(charge, axes=axes) / np.where(squared > 0, squared, np.inf)
        return [fft.ifftn(-1j * each * potential, axes=axes).real + self.mean_ex for each in k]

    def electrons(self, charge: np.ndarray) -> np.ndarray:
        """The density of Boltzmann electrons, by Newton's method with a dense Laplacian."""
        given = self.problem["boltzmann_electrons"]
        temperature = given["temperature"]
        n0 = self.given(given["density"]).ravel()
        laplacian, of_wall = self.laplacian
        for _ in range(100):
            w = self.potential / temperature
            density, slope = (n0 * (1 + w), n0) if given.get("linear") else (n0 * np.exp(w),) * 2
            residual = laplacian @ self.potential + of_wall + charge.ravel() - density
            change = np.linalg.solve(np.diag(slope / temperature) - laplacian, residual)
            self.potential = self.potential + change
            if abs(change).max() < 1e-7:
                return (density + slope * change / temperature).reshape(charge.shape)
        raise ArithmeticError("Newton's method has failed")

    @cached_property
    def laplacian(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix, and what the walls add: no field at the lower, a potential at the upper."""
        count = len(self.potential)
        of_wall = np.zeros(count)
        if not self.walls:
            squared = sum(wave_numbers(x, fft.fftfreq) ** 2 for x in self.x)
            axes = range(1, 1 + len(self.x))
            spectra = fft.fftn(np.eye(count).reshape(count, *squared.shape), axes=axes)
            return fft.ifftn(-squared * spectra, axes=axes).real.reshape(count, count), of_wall
        matrix = np.eye(count, k=1) - 2 * np.eye(count) + np.eye(count, k=-1)
        matrix[0, 0], matrix[-1, -1] = -1, -3
        of_wall[-1] = 2 * self.problem["domain"]["x"]["electric"][1]["potential"]
        return matrix / spacing(self.x[0]) ** 2, of_wall / spacing(self.x[0]) ** 2

    def field_between_walls(self, charge: np.ndarray) -> np.ndarray:
        """The upper wall has a given potential, and the lower one a potential or a field."""
        lower, upper = self.problem["domain"]["x"]["electric"]
        h = spacing(self.x[0])
        field = (np.cumsum(charge, axis=0) - charge / 2) * h
        if "field" in lower:
            return field + lower["field"]
        return field - field.mean() + (lower["potential"] - upper["potential"]) / (h * len(field))

    def amplitude(self) -> float:
        """The root of the field's energy, electric and magnetic."""
        fields = [*self.electric_field(), self.ey, self.problem.get("light_speed", 1) * self.bz]
        squares = sum(float(np.square(field).sum()) for field in fields)
        return math.sqrt(squares * math.prod(map(spacing, self.x)) / 2)

    def stream(self, dt: float) -> None:
        for species in self.species:
            for axis, (x, v) in enumerate(zip(self.x, species.v, strict=False)):
                if self.walls:
                    species.f = walled_shift(species.f, v.ravel() * dt / spacing(x), self.walls)
                else:
                    species.f = fourier_shift(species.f, axis, x, v * dt)

    def kick(self, dt: float, time: float) -> None:
        """Accelerate by E + v x B."""
        fields = self.electric_field()
        fields[0] = fields[0] + self.given(self.problem.get("external_field", {}).get("x", 0), time)
        if potential := self.problem.get("potential"):
            ahead, behind = (evaluate(potential, x=self.x[0] + d) for d in (1e-6, -1e-6))
            fields[0] = fields[0] - (ahead - behind) / 2e-6
        for species in self.species:
            pushes = [(i, dt * field) for i, field in enumerate(fields)]
            if self.is_maxwell:
                vx, vy = species.v
                bz = self.bz + self.problem.get("external_magnetic_field", {}).get("z", 0)
                along_x = 0, dt / 2 * (fields[0] + vy * bz)
                pushes = [along_x, (1, dt * (self.ey - vx * bz)), along_x]
            for i, impulse in pushes:
                change = species.charge / species.mass * impulse
                species.f = fourier_shift(species.f, len(self.x) + i, species.v[i], change)

    def propagate_light(self, dt: float) -> None:
        """In a vacuum, Ey + c Bz moves to the right at c, and Ey - c Bz to the left."""
        c = self.problem["light_speed"]
        right = fourier_shift(self.ey + c * self.bz, 0, self.x[0], c * dt)
        left = fourier_shift(self.ey - c * self.bz, 0, self.x[0], -c * dt)
        self.ey = (right + left) / 2
        self.bz = (right - left) / (2 * c)

    def drive_by_current(self, dt: float) -> None:
        for species in self.species:
            self.mean_ex -= dt * species.charge * species.moment(species.v[0]).mean()
            self.ey = self.ey - dt * species.charge * species.moment(species.v[1])

    def collide(self, dt: float) -> None:
        """Collide at each position, in 1D1V."""
        collisions = self.problem["collisions"]
        z = dt / self.given(collisions["tau"])
        for species in self.species:
            (v,) = species.v
            density = species.moment()
            drift = species.moment(v) / density
            variance = species.moment((v - drift) ** 2) / density
            if collisions["kind"] == "relaxation":
                drift, variance = 0.0, 1 / species.mass
            if collisions["kind"] == "dougherty":
                species.f = fokker_planck(species.f, v, drift, variance, z)
                continue
            gaussian = np.exp(-((v - drift) ** 2) / (2 * variance))
            maxwellian = density * gaussian / np.sqrt(2 * np.pi * variance)
            species.f = maxwellian + np.exp(-z) * (species.f - maxwellian)

    def interact(self, dt: float, time: float) -> None:
        """All but streaming, as a symmetric sequence with the kick in its middle."""
        halves = [self.propagate_light, self.drive_by_current] if self.is_maxwell else []
        if "collisions" in self.problem:
            halves.append(self.collide)
        for half in halves:
            half(dt / 2)
        self.kick(dt, time)
        for half in reversed(halves):
            half(dt / 2)

    def amplitudes(self, longest_step: float) -> np.ndarray:
        """The amplitude at the time of each row of the input's diagnostics."""
        every = self.problem["output"]["diagnostics_every"]
        steps = math.ceil(every / longest_step)
        dt = every / steps
        history = [self.amplitude()]
        for row in range(round(self.problem["time"]["end"] / every)):
            for step in range(steps):
                self.stream(dt if step else dt / 2)
                self.interact(dt, row * every + (step + 0.5) * dt)
            self.stream(dt / 2)
            history.append(self.amplitude())
        return np.array(history)


def fokker_planck(f: np.ndarray, v: np.ndarray, drift: Any, variance: Any, z: Any) -> np.ndarray:
    """Advance f_s = ((v - drift) f + variance f_v)_v by s = z, spectrally.

    The diffusion is an integrating factor, and the friction takes Heun's method.
    """
    k = wave_numbers(v)
    steps = math.ceil(2 * z.max() * k.max() * abs(v).max())
    decay = np.exp(-variance * k**2 * z / steps)

    def friction(spectrum: np.ndarray) -> np.ndarray:
        return z / steps * 1j * k * fft.rfft((v - drift) * fft.irfft(spectrum, v.size))

    spectrum = fft.rfft(f)
    for _ in range(steps):
        slope = friction(spectrum)
        spectrum = decay * (spectrum + slope / 2) + friction(decay * (spectrum + slope)) / 2
    return fft.irfft(spectrum, v.size)
