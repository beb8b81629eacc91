"""The semi-Lagrangian shifts that split steps are made of, on one grid.

A shift moves f `along` one axis, by a distance that depends on a second axis, `across`.
`split.stepper` uses it in three ways:

    stream:  x   += v dt          (`Shifter.stream`)
    kick:    v   += a(x) dt       (`Shifter.shift`, with one position axis)
    shear:   v_i += slope * v_j   (`Shifter.shear`; three shears make a rotation in a uniform B)

Each changes the species number `s` of `f` in place, where `f` is this rank's coefficients, of shape
(species, elements, p^d). Axes are numbered with the positions first.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.shifts.semi_lagrangian import RefineCriterion, SemiLagrangianShift
from sgdg_mpi.solver.scheme import MissingElements
from sgdg_mpi.terms.equations import Equations

Pair = tuple[int, int]  # the axis of a shift, and the axis on which its distance depends


def streams(equations: Equations) -> Counter[Pair]:
    """Count the shifts of one streaming of all species."""
    count = equations.problem.positions
    return Counter({(x, count + x): len(equations.terms) for x in range(count)})


def interactions(equations: Equations) -> Counter[Pair]:
    """Count the shifts of one kick, with the rotations before and after it."""
    count = equations.problem.positions
    found = Counter[Pair]()
    for terms in equations.split_terms:
        if terms.kick:
            found.update((count + direction, 0) for direction in terms.kick.shifted)
        if terms.rotation:
            shears = [
                (count + i, count + j) for i, j, _ in terms.rotation.shears(duration=0.0, time=0.0)
            ]
            found.update(shears * 2)
    return found


class Shifter:
    """Shifts the species of a state, and adds up what that does within one substep. Collective.

    Attributes:
        lost: This rank's share of the mass that has left the box since `begin`, divided by the
            box's volume: (species, axes).
        at_walls: The same along the positions, by side: (species, positions, 2).
        sent: The number of values that this rank has sent.
        missing: The absent elements that the shifts would have filled.
    """

    def __init__(self, equations: Equations, subdomain: Subdomain, spare: Floats) -> None:
        """`spare` is scratch memory, which nothing else may use during a shift."""
        problem = equations.problem
        self._species = problem.species
        self._positions = problem.positions
        self._degree = problem.grid.degree
        walls = [axis.ends for axis in problem.axes[: problem.positions]]
        walls += [("zero", "zero")] * problem.velocities
        self._shifts = {
            pair: SemiLagrangianShift(
                subdomain, *pair, problem.grid.adapt is not None, walls[pair[0]]
            )
            for pair in streams(equations) + interactions(equations)
        }
        self._emitted = {
            (s, x, side): projection.on(self._shifts[x, self._positions + x].outside.face)
            for s, terms in enumerate(equations.split_terms)
            if terms.emission
            for (x, side), projection in terms.emission.outside.items()
        }
        room = max(shift.room for shift in self._shifts.values())
        self._spare = spare if len(spare) >= room else np.empty(room)

    def begin(self, refine_threshold: Floats | None) -> None:
        """Start a substep, and reset the sums.

        `refine_threshold` has the squared norms above which an absent element is `missing`, for f
        and for its perturbation: (2, species). With None, no element is reported.
        """
        self._refine_threshold = refine_threshold
        self.sent = 0
        self.lost = np.zeros((len(self._species), len(self._species[0].axes)))
        self.at_walls = np.zeros((len(self._species), self._positions, 2))
        self.missing: list[MissingElements] = []

    def stream(self, f: Floats, s: int, x: int, duration: float, time: float) -> None:
        """Let the species `s` stream along the position `x`, with the inflow of `time`."""
        axes = self._species[s].axes
        v = self._positions + x
        emitters = {side: self._emitted.get((s, x, side)) for side in range(2)}
        given = {side: at(1.0, time) for side, at in emitters.items() if at}
        count = 1
        if {"inflow", "reflecting"} & {*axes[x].ends}:  # nothing may cross the box in one shift
            count += int(abs(duration) * axes[v].reach / axes[x].length)
        for _ in range(count):
            self.shift(f, s, x, v, self._linear(s, v, duration / count), given)

    def shear(self, f: Floats, s: int, along: int, across: int, slope: float) -> None:
        """Shift the species `s` by `slope` times the velocity `across`."""
        self.shift(f, s, along, across, self._linear(s, across, slope))

    def _linear(self, s: int, across: int, slope: float) -> Floats:
        """Return the Legendre coefficients of `slope` times the velocity `across`: (1, p)."""
        v = self._species[s].axes[across]
        velocity = np.zeros((1, self._degree + 1))
        velocity[0, :2] = (v.lower + v.upper) / 2, v.length / math.sqrt(12)
        return slope * velocity

    def shift(
        self, f: Floats, s: int, along: int, across: int, distances: Floats,
        given: Mapping[int, Floats] | None = None,
    ) -> None:  # fmt: skip
        """Shift the species `s` along the axis `along`.

        Args:
            distances: The distance as a function of the axis `across`, by its coefficients in the
                hierarchical 1D basis: (nodes, p).
            given: The coefficients of the inflow, for each end (0 or 1) that has one.
        """
        axis = self._species[s].axes[along]
        shift = self._shifts[along, across]
        criterion = RefineCriterion()
        of_mean = 1.0  # the weight of f's mean over the positions, relative to its perturbation
        if self._refine_threshold is not None:
            least = float(self._refine_threshold[:, s].min())
            of_mean = least / self._refine_threshold[0, s]
            criterion = RefineCriterion(least, of_mean if across < self._positions else 1.0)
        lost, nodes, squares = shift(
            f[s], distances / axis.length, axis.ends, criterion, self._spare, given
        )
        if min(along, across) >= self._positions:
            squares = squares * np.where(nodes[:, : self._positions].any(axis=1), 1.0, of_mean)
        if "reflecting" in axis.ends:  # where what is lost at v comes back at -v
            lower, upper = (end != "reflecting" for end in axis.ends)
            lost = lost[0] * lower, lost[1] * upper
        self.lost[s, along] += lost[0] + lost[1]
        if along < self._positions:
            self.at_walls[s, along] += lost
        self.sent += shift.values_sent
        self.missing.append(MissingElements(s, nodes, squares))
