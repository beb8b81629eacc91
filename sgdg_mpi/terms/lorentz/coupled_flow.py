"""The term -ratio (E + v x B) . grad_v f, for fields that are computed at each stage.

`CoupledFlow` builds the term's sweeps, bounds the acceleration for the step, and measures the mass
that leaves through the cut-offs. It is the base of `FieldFlow`, for Runge-Kutta schemes, and of
`Kick`, for split steps. A *direction* counts the velocity axes from 0. The *components* are the
fields of the `Coupling`, those of E first and then those of B, and its `peaks` are their maxima in
modulus.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from sgdg_mpi.approximation.functionals.faces import FaceIntegral
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, Problem, Species
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space
from sgdg_mpi.models.definitions import cross_product
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.factors import Factor, flux, multiplication
from sgdg_mpi.terms.boundaries.piles import pile_damping
from sgdg_mpi.terms.coefficients import profile
from sgdg_mpi.terms.coupling import Coupling
from sgdg_mpi.terms.discrete import Crossing, DiscreteTerm, Outflow, StepLimits


class CoupledFlow(DiscreteTerm):
    """One species' advection in velocity by the fields of `coupling`, times its `ratio` q / m.

    For the acceleration a, the numerical flux is a {f} + penalty [f] / 2, with the mean {f} and the
    jump [f] at a face. The penalty is a bound on |a| (Lax-Friedrichs), or |a| itself (upwind).
    At an open end of a velocity axis, where f is negligible, the penalty is the same as in the
    interior. A closed end has no flux, and instead the damping of `terms.boundaries.piles`.

    Attributes:
        penalty_share: The factor on the penalty. A kick may lower it.
    """

    penalty_share = 1.0

    def __init__(
        self, problem: Problem, species: Species, coupling: Coupling, ratio: float
    ) -> None:
        self.ratio = ratio
        self.couplings = [coupling]
        self._coupling = coupling
        self._degree = problem.grid.degree
        self._first = problem.positions  # the index of the first velocity axis
        self._axes = species.axes[problem.positions :]
        # The force along each direction is a sum over (c, j, sign) of sign * component c * v_j.
        # A component of E has no factor v_j, and its j is None.
        self._terms: dict[int, list[tuple[int, int | None, int]]] = {
            c: [(c, None, 1)] for c in range(coupling.electric)
        }
        for c, direction in enumerate(coupling.magnetic, coupling.electric):
            for i, j, sign in cross_product(direction):
                self._terms.setdefault(i, []).append((c, j, sign))
        if coupling.positions > 1:  # at most, for the derivatives that await their product
            self.stored_vectors = coupling.electric

    @property
    def axes(self) -> list[Axis]:
        """The velocity axes along which the force acts."""
        return [self._axes[i] for i in self._terms]

    def extend(self, chain: Chain) -> None:
        coupling = self._coupling
        first = self._first
        derivatives = [(first + i, self._central(i, sign=1)) for i in range(coupling.electric)]
        rotations = [
            [
                {first + j: self._velocity(j), first + i: self._central(i, sign)}
                for i, j, sign in cross_product(direction)
            ]
            for direction in coupling.magnetic
        ]
        coupling.extend(chain, derivatives, rotations)
        for i, v in zip(self._terms, self.axes, strict=True):
            penalty = self.penalty_share * abs(self.ratio) / v.length
            jumps = {first + i: self._flux(v, speed=0.0, penalty=penalty)}
            if coupling.moduli:
                chain.add(Kronecker({0: coupling.moduli[i].factor} | jumps))
            else:
                chain.add(Kronecker(jumps, partial(self._peak, i)))
            for side in range(2):
                if v.ends[side] == "closed":
                    damping = {first + i: pile_damping(self._degree, v, side)}
                    chain.add(Kronecker(damping, partial(self._acceleration, i)))

    def _flux(self, v: Axis, speed: float, penalty: float) -> Factor:
        """Return the flux along `v`. At a closed end the penalty cancels the central part."""
        if "closed" not in v.ends:
            return flux(self._degree, speed, penalty, v.periodic)
        lower = speed if v.ends[0] == "closed" else penalty
        upper = -speed if v.ends[1] == "closed" else penalty
        return flux(self._degree, speed, penalty, periodic=False, ends=(lower, upper))

    def _central(self, direction: int, sign: int) -> Factor:
        """Return -sign * ratio * d/dv along a direction, with the central flux."""
        v = self._axes[direction]
        return self._flux(v, speed=sign * self.ratio / v.length, penalty=0.0)

    def _velocity(self, direction: int) -> Factor:
        v = self._axes[direction]
        return multiplication(self._degree, profile(Formula.variable(v.name), v), linear=True)

    def work(self, space: Space) -> Floats | float:
        return self._coupling.work(space)

    def limits(self, since: float, until: float) -> StepLimits:
        peaks = self._coupling.peaks
        gyration = abs(self.ratio) * math.hypot(*peaks[self._coupling.electric :])
        return StepLimits(self._by_axis(peaks), varies=True, frequency=gyration)

    def _by_axis(self, sizes: Sequence[float]) -> dict[int, float]:
        """Return the largest acceleration along each axis, given each component's magnitude."""
        return {self._first + i: abs(self.ratio) * self._force(i, sizes) for i in self._terms}

    def _force(self, direction: int, sizes: Sequence[float]) -> float:
        """Return a bound on |E + v x B| along a direction, given each component's magnitude."""
        total = 0.0
        for c, j, _ in self._terms[direction]:
            total += sizes[c] * (1 if j is None else self._axes[j].reach)
        return total

    def _peak(self, direction: int, _: float = 0.0) -> float:
        return self._force(direction, self._coupling.peaks)

    def _acceleration(self, direction: int, _: float) -> float:
        return abs(self.ratio) * self._peak(direction)

    def bind_ends(self, subdomain: Subdomain) -> Iterator[Crossing]:
        for i, v in zip(self._terms, self.axes, strict=True):
            if not v.periodic and v.boundary != "closed":
                yield Crossing(self._first + i, side=None, outflow=self._outflow(subdomain, i))

    def _outflow(self, subdomain: Subdomain, direction: int) -> Outflow:
        """Return the flux through both ends of a velocity axis: central part plus penalty."""
        coupling = self._coupling
        axis = self._first + direction
        half = self.ratio / (2 * self._axes[direction].length)
        lower, upper = (half * (end != "closed") for end in self._axes[direction].ends)
        central = []
        for c, j, sign in self._terms[direction]:
            for sloping, weight in self._polynomials(j):
                ends = -sign * weight * lower, sign * weight * upper
                where = range(coupling.positions), coupling.space, sloping
                central.append((c, FaceIntegral(subdomain, axis, ends, *where)))
        share = self.penalty_share
        penalty = self._penalised(subdomain, direction, (share * abs(lower), share * abs(upper)))
        return lambda f, *_: sum(face(f, coupling.values[c]) for c, face in central) + penalty(f)

    def _polynomials(self, direction: int | None) -> list[tuple[int | None, float]]:
        """Expand the factor v_direction, or 1, in Legendre polynomials.

        Each part is (axis, coefficient) for that axis's linear polynomial, or (None, coefficient).
        """
        if direction is None:
            return [(None, 1.0)]
        v = self._axes[direction]
        parts = (None, (v.lower + v.upper) / 2), (self._first + direction, v.length / math.sqrt(12))
        return [part for part in parts if part[1]]

    def _penalised(
        self, subdomain: Subdomain, direction: int, ends: tuple[float, float]
    ) -> Callable[[Floats], float]:
        """Return the penalty's part of the outflow, as a function of f."""
        coupling = self._coupling
        space = coupling.space
        axis = self._first + direction
        if not coupling.moduli:
            face = FaceIntegral(subdomain, axis, ends)
            one = np.ones((1, 1))
            return lambda f: self._peak(direction) * face(f, one)
        face = FaceIntegral(subdomain, axis, ends, range(coupling.positions), space)
        modulus = coupling.moduli[direction]
        mesh = space.mesh(0)
        nodes = space.nodes[:, 0]
        return lambda f: face(f, modulus.mean_weights(mesh)[nodes])
