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
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, Boundary
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.parallel.teams import Teams
from sgdg_mpi.shifts.outside import Drift
from sgdg_mpi.shifts.semi_lagrangian import RefineCriterion, SemiLagrangianShift
from sgdg_mpi.solver.scheme import MissingElements
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.projection import Projecting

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


def drift_of(teams: Teams, index: int, x: Axis, v: Axis, duration: float) -> Drift | None:
    """Return how far a stream along the axis `x` moves, if its lines pass from rank to rank."""
    if not teams.cut_faces(index):
        return None
    patches = teams.shape[index]
    reach = min(int(patches * abs(duration) * v.reach / x.length) + 1, patches)
    return Drift(reach, sign=int(np.sign(duration)), zero=-v.lower / v.length)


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
        self._subdomain = subdomain
        self._is_watched = problem.grid.adapt is not None
        # The summands of each inflow, by (species, position axis, side).
        self._emissions: dict[tuple[int, int, int], list[Projecting]] = defaultdict(list)
        for s, terms in enumerate(equations.split_terms):
            for (x, side), projection in terms.emission.outside.items() if terms.emission else ():
                self._emissions[s, x, side].append(projection)
        for crossing, inflow in (
            equations.feedback.walls.inflows.items() if equations.feedback else ()
        ):
            self._emissions[crossing].append(inflow.value)
        self._shifts: dict[
            tuple[Pair, tuple[Boundary, ...], Drift | None], SemiLagrangianShift
        ] = {}
        self._emitted: dict[tuple[Projecting, Space], Callable[[float, float], Floats]] = {}
        self._spare = spare

    def _shift_for(self, s: int, pair: Pair, drift: Drift | None) -> SemiLagrangianShift:
        """Return a shift of the species `s`, which is built at its first use."""
        key = pair, self._species[s].axes[pair[0]].ends, drift
        if key not in self._shifts:
            shift = SemiLagrangianShift(self._subdomain, *pair, self._is_watched, key[1], drift)
            self._shifts[key] = shift
            if len(self._spare) < shift.room:
                self._spare = np.empty(shift.room)
        return self._shifts[key]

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

    def _streaming(self, s: int, x: int, duration: float) -> tuple[int, Drift | None]:
        """Return the number of shifts in a stream, and how far each moves."""
        axes = self._species[s].axes
        v = self._positions + x
        count = 1
        if {"inflow", "reflecting"} & {*axes[x].ends}:  # nothing may cross the box in one shift
            count += int(abs(duration) * axes[v].reach / axes[x].length)
        return count, drift_of(self._subdomain.atlas.teams, x, axes[x], axes[v], duration / count)

    def inflow(self, s: int, x: int, duration: float, time: float) -> dict[int, Floats]:
        """Return the coefficients of the inflow at `time` for a `stream`, by its side."""
        _, drift = self._streaming(s, x, duration)
        face = self._shift_for(s, (x, self._positions + x), drift).outside.face
        given: dict[int, Floats] = {}
        for side in range(2):
            for emission in self._emissions.get((s, x, side), ()):
                if (emission, face) not in self._emitted:
                    self._emitted[emission, face] = emission.on(face)
                given[side] = given.get(side, 0.0) + self._emitted[emission, face](1.0, time)
        return given

    def stream(
        self, f: Floats, s: int, x: int, duration: float, inflow: Mapping[int, Floats]
    ) -> None:
        """Let the species `s` stream along the position `x`."""
        v = self._positions + x
        count, drift = self._streaming(s, x, duration)
        for _ in range(count):
            self.shift(f, s, x, v, self._linear(s, v, duration / count), inflow, drift)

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
        given: Mapping[int, Floats] | None = None, drift: Drift | None = None,
    ) -> None:  # fmt: skip
        """Shift the species `s` along the axis `along`.

        Args:
            distances: The distance as a function of the axis `across`, by its coefficients in the
                hierarchical 1D basis: (nodes, p).
            given: The coefficients of the inflow, for each end (0 or 1) that has one.
            drift: A bound on the distance, if that spares the shift some ghosts.
        """
        axis = self._species[s].axes[along]
        shift = self._shift_for(s, (along, across), drift)
        criterion = RefineCriterion()
        of_mean = 1.0  # the weight of f's mean over the positions, relative to its perturbation
        if self._refine_threshold is not None:
            least = float(self._refine_threshold[:, s].min())
            of_mean = least / self._refine_threshold[0, s]
            # A kick sees the mean over one patch, which is the whole mean only without patches.
            sees_mean = across < self._positions and self._subdomain.space.patch_count == 1
            criterion = RefineCriterion(least, of_mean if sees_mean else 1.0)
        lost, nodes, squares = shift(f[s], distances / axis.length, criterion, self._spare, given)
        if min(along, across) >= self._positions:
            is_refined = (nodes >= self._subdomain.space.patches)[:, : self._positions].any(axis=1)
            squares = squares * np.where(is_refined, 1.0, of_mean)
        if "reflecting" in axis.ends:  # where what is lost at v comes back at -v
            lower, upper = (end != "reflecting" for end in axis.ends)
            lost = lost[0] * lower, lost[1] * upper
        self.lost[s, along] += lost[0] + lost[1]
        if along < self._positions:
            self.at_walls[s, along] += lost
        self.sent += shift.values_sent
        self.missing.append(MissingElements(s, nodes, squares))
