"""The potential of a plasma with Boltzmann electrons, by Newton's method or by quasi-neutrality.

The electrons have the charge density rho_e = q n0 exp(w), where w = -q phi / T, or q n0 (1 + w) if
they are linear. That function is taken at Gauss points, and projected on the grid.

Let G be the solver of -laplace(phi) + s phi = rho, for s = 1 / (Debye length)^2 at the largest n0.
Then Poisson's equation for the other charges rho is a fixed-point problem,

    R(phi) = phi - G (rho + rho_e(phi) + s phi) = 0.

Where the electrons' density stays near its largest n0, the *plain step* phi - R converges quickly.
Elsewhere, as in a sheath or a vacuum, Newton's steps are needed, which GMRES solves for.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgdg_mpi.approximation.products.point_values import PointValues
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.errors import RunError
from sgdg_mpi.fields.shielding import LinearShielding, ShieldedSolver
from sgdg_mpi.fields.walls import Walls
from sgdg_mpi.parallel.krylov import gmres
from sgdg_mpi.parallel.subdomain import Subdomain

# Residuals are root mean squares, over that of phi plus T / |q|.
_CONVERGED = 1e-14
_ROUND_OFF = 1e-10  # a residual below this is accepted if a Newton step cannot halve it
_PLAIN_CONTRACTION = 0.1  # a plain step is taken if it multiplies the residual by at most this
_MOST_STEPS = 200
_MOST_KRYLOV_VECTORS = 200
_LEAST_REDUCTION = 1e-6  # of a linear residual, that GMRES is asked for
_DRY_RUN_RESIDUALS = 6  # a dry run has no data, and takes as many as a wave of 1% does
_LARGEST_EXPONENT = 300.0  # keeps a trial step finite
# Under quasi-neutrality, E = -grad phi is smoothed over the finest cell divided by this number.
_SHARPNESS = 100.0


def boltzmann_solver(problem: Problem, walls: Walls) -> ShieldedSolver:
    """Return the solver that suits the problem's Boltzmann electrons."""
    electrons = problem.electrons
    assert electrons
    if not problem.permittivity:
        return QuasiNeutralSolver(problem, walls)
    screening = electrons.response / problem.permittivity
    if electrons.is_linear and electrons.density.number is not None:
        offset = electrons.charge * electrons.density.number / problem.permittivity
        return LinearShielding(problem, walls, screening, offset)
    return NewtonSolver(problem, walls, screening)


class _AtPoints(ShieldedSolver):
    """A solver that has the electrons at the Gauss points of the grid."""

    def __init__(self, problem: Problem, walls: Walls, screening: float) -> None:
        super().__init__(problem, walls, screening)
        assert problem.electrons
        self._electrons = problem.electrons
        self._per_volt = -problem.electrons.charge / problem.electrons.temperature  # w / phi

    def bind(self, subdomain: Subdomain) -> None:
        super().bind(subdomain)
        self._values = PointValues(self._grid, self._axes)
        density = self._electrons.density(**self._values.points)
        self._at_zero = self._electrons.charge / self._problem.charge_unit * density  # rho_e(0)

    def _exponent(self, phi: Floats) -> Floats:
        """Return w at this rank's points. Collective."""
        return np.asarray(self._per_volt * self._values.sample(phi[None])[0])

    def _growth(self, w: Floats) -> Floats:
        """Return d(n / n0) / dw, which for nonlinear electrons is n / n0 itself."""
        if self._electrons.is_linear:
            return np.ones_like(w)
        return np.asarray(np.exp(np.minimum(w, _LARGEST_EXPONENT)))

    def _response(self, w: Floats) -> Floats:
        """Return -d rho_e / d phi, which is not negative."""
        return np.asarray(-self._per_volt * self._at_zero * self._growth(w))

    def mean_response(self) -> float:
        return float(self._comm.sum(self._values.mean(self._response(self._exponent(self.latest)))))

    def electron_energy(self) -> float:
        """Return the mean of T (n log(n / n0) - n + n0), or if linear of T n0 w^2 / 2."""
        w = self._exponent(self.latest)
        shape = w * w / 2 if self._electrons.is_linear else (w - 1) * np.expm1(w) + w
        pressure = -self._at_zero * self._problem.charge_unit / self._per_volt  # T n0
        return float(self._comm.sum(self._values.mean(pressure * shape)))


class _Iterate(NamedTuple):
    """A potential, with its w at the points, the argument of G, R, and the size of R."""

    phi: Floats
    w: Floats
    source: Floats
    residual: Floats
    error: float


class NewtonSolver(_AtPoints):
    """The solver for a permittivity above 0."""

    def electric_field(self, charge: Floats) -> Floats:
        def at(phi: Floats) -> _Iterate:
            return self._iterate(phi, charge[0])

        if self._comm.is_dry_run:
            *_, iterate = (at(np.zeros_like(self.latest)) for _ in range(_DRY_RUN_RESIDUALS))
        else:
            iterate = self._converged(at, charge[0])
        self.latest = iterate.phi
        return self._solution(iterate.source, with_field=True)[1:]

    def _iterate(self, phi: Floats, rho: Floats) -> _Iterate:
        w = self._exponent(phi)
        density = 1 + w if self._electrons.is_linear else self._growth(w)
        of_electrons = self._values.project((self._at_zero * density)[None])[0]
        source = rho + of_electrons + self._screening * phi
        residual = phi - self._solution(source, with_field=False)[0]
        squares = self._comm.sum([np.vdot(residual, residual), np.vdot(phi, phi)])
        error = math.sqrt(squares[0]) / (math.sqrt(squares[1]) + 1 / abs(self._per_volt))
        return _Iterate(phi, w, source, residual, error)

    def _converged(self, at: Callable[[Floats], _Iterate], rho: Floats) -> _Iterate:
        """Iterate from the `latest` potential. Each step depends on the present iterate alone."""
        now = at(self.latest)
        if not math.isfinite(now.error):  # the charge has blown up, and is reported as that
            return now
        for _ in range(_MOST_STEPS):
            if now.error <= _CONVERGED:
                return now
            if not math.isfinite(now.error):
                break
            new = at(now.phi - now.residual)
            if not new.error <= max(_PLAIN_CONTRACTION * now.error, _CONVERGED):
                self._check_solvable(rho)
                new = at(now.phi + self._newton_step(now))
                if now.error <= _ROUND_OFF and not new.error <= now.error / 2:
                    return now
            now = new
        raise RunError(
            f"Newton's method has not found the potential of boltzmann_electrons within "
            f"{_MOST_STEPS} steps, and leaves a residual of {now.error:.1e}: the grid may not "
            "resolve the potential, a vacuum may be thousands of Debye lengths wide, or the run "
            "may have blown up"
        )

    def _newton_step(self, now: _Iterate) -> Floats:
        """Return the change of phi, shortened where exp(w) would overshoot."""
        excess = self._response(now.w) - self._screening

        def jacobian(change: Floats) -> Floats:
            charge = self._values.project(excess * self._values.sample(change[None]))[0]
            return np.asarray(change + self._screened.solve(charge)[0])

        # A smaller residual than about its square would be wasted, and so would one below the goal.
        reduction = min(max(now.error, _LEAST_REDUCTION, 0.3 * _CONVERGED / now.error), 1e-2)
        step = gmres(jacobian, -now.residual, reduction, _MOST_KRYLOV_VECTORS, self._comm)
        if self._electrons.is_linear:
            return step
        # The step asks for the density n (1 + rise), and exp(log(1 + rise)) gives just that.
        rise = float(self._comm.max(self._exponent(step).max(initial=0.0)))
        return step * math.log1p(rise) / rise if rise > 1 else step

    def _check_solvable(self, rho: Floats) -> None:
        """Raise a `RunError` if no density of electrons can satisfy Gauss's law."""
        kinds = self._walls.kinds
        if self._electrons.is_linear or "potential" in kinds.values():
            return
        # By Gauss's law, the walls' fields fix the mean of all charges together.
        outward = [(2 * side - 1) / self._axes[k].length for k, side in kinds]
        needed = self._walls.values @ outward - float(self._comm.sum(self._part.mean(rho)))
        if needed * self._electrons.charge <= 0:
            raise RunError(
                "boltzmann_electrons have no potential: by Gauss's law they need a mean charge "
                f"density of {needed * self._problem.charge_unit:.4g}, and their charge is "
                f"{self._electrons.charge:g}: check the signs of the charges, or give some wall a "
                "potential"
            )


class QuasiNeutralSolver(_AtPoints):
    """The solver for the permittivity 0, with which rho + rho_e(phi) = 0 at each point.

    E is the field of the screened equation for the charge s phi, with so large an s that its
    solution is phi. So E is the central DG derivative of -phi, or on a tensor grid a spectral one.
    """

    def __init__(self, problem: Problem, walls: Walls) -> None:
        pairs = zip(problem.grid.cells, problem.axes[: problem.positions], strict=False)
        inverse_width = max(cells / axis.length for cells, axis in pairs)
        super().__init__(problem, walls, (_SHARPNESS * inverse_width) ** 2)

    def electric_field(self, charge: Floats) -> Floats:
        density = -self._values.sample(charge)[0] / self._at_zero  # n / n0
        if self._electrons.is_linear or self._comm.is_dry_run:
            w = density - 1
        else:
            self._check_positive(density)
            w = np.log(density)
        self.latest = self._values.project(w[None] / self._per_volt)[0].copy()
        # The mean has no field, and would only add round-off.
        varying = self.latest.copy()
        self._part.add_constant(varying, -float(self._comm.sum(self._part.mean(varying))))
        return self._solution(self._screening * varying, with_field=True)[1:]

    def _check_positive(self, density: Floats) -> None:
        """Raise a `RunError` on all ranks if the electrons would need a density of 0 or less."""
        least = -float(self._comm.max(-density.min(initial=math.inf)))
        if not least <= 0:  # a NaN is a blow-up, and is reported as that
            return
        place = ""
        if density.size and density.min() == least:
            points = self._values.points.items()
            place = ", ".join(f"{name} = {x.flat[density.argmin()]:.4g}" for name, x in points)
        raise RunError(
            f"quasi-neutrality needs boltzmann_electrons of {least:.3g} times their density n0 at "
            f"{max(self._comm.allgather(place))}, which no potential gives: check the signs of the "
            "charges, and for a vacuum or a steep front give a permittivity above 0"
        )
