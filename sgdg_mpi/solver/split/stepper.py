"""The split scheme, and the moves that it makes on one grid."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import volume
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.shifts.shift import Shift, Watch
from sgdg_mpi.shifts.tiles import Tiles
from sgdg_mpi.solver.scheme import INSTANT, Chore, LeftOut, Moved
from sgdg_mpi.solver.split.composition import Interact, Stream
from sgdg_mpi.solver.split.kick import VECTORS, KickRule, SweptKick
from sgdg_mpi.solver.split.rule import SplitRule
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.split import Kick


class Split:
    """The `TimeScheme` that alternates exact streaming with kicks."""

    registers = 1 + VECTORS  # at most, since the species share all but the first
    has_large_steps = True

    def __init__(self) -> None:
        self._rule_of = cache(SplitRule)

    def rule(self, equations: Equations, space: Space) -> SplitRule:
        return self._rule_of(equations)

    def stepper(self, equations: Equations, subdomain: Subdomain) -> _Stepper:
        return _Stepper(equations, subdomain)

    def chores(self, equations: Equations, space: Space) -> dict[str, Chore]:
        whole, work = Partition.even(space, 1), equations.total_work(space)
        tiles = float(sum(Tiles(whole, *axes).costs.sum() for axes in shifted_axes(equations)))
        is_shift = equations.problem.positions == 1
        chores = {
            "stream": Chore(tiles, lambda step: len(step.moves) // 2),
            "last stream": Chore(tiles, lambda _: 1),
            "kick": Chore(tiles if is_shift else work, lambda step: len(step.moves) // 2),
        }
        for s, terms in enumerate(equations.terms):
            for term in terms:
                if isinstance(term, Kick) and not term.is_shift:
                    chores[f"stage {s}"] = Chore(work, KickRule(equations, s, term, space).stages)
        return chores


def shifted_axes(equations: Equations) -> list[tuple[int, int]]:
    """The axes of each shift: the one along which it moves, and the one that the distance is of."""
    count = equations.problem.positions
    kicks = any(isinstance(term, Kick) and term.is_shift for term in equations.all_terms)
    return [(x, count + x) for x in range(count)] + [(1, 0)] * kicks


class _Stepper:
    """The `Stepper` of `Split`."""

    def __init__(self, equations: Equations, subdomain: Subdomain) -> None:
        assert equations.total_force
        problem, self._field, self._force = (
            equations.problem,
            equations.field,
            equations.total_force,
        )
        self._species, self._positions = problem.species, problem.positions
        self._degree = problem.grid.degree
        self._shifts = {
            along: Shift(subdomain, along, across, watched=problem.grid.adapt is not None)
            for along, across in shifted_axes(equations)
        }
        terms = [(s, term) for s, each in enumerate(equations.terms) for term in each]
        self._kicks = {s: term for s, term in terms if isinstance(term, Kick)}
        swept = {s: term for s, term in self._kicks.items() if not term.is_shift}
        temporaries = equations.temporaries + VECTORS if swept else 0
        arena = Arena(subdomain, 1, len(self._species), temporaries)
        self.f = arena.state(0)
        # The shifts work in the memory of the sweeps, which is free between two kicks.
        self._spare = arena.memory[arena.temporaries[0] :] if swept else np.empty(0)
        if len(self._spare) < (room := max(shift.room for shift in self._shifts.values())):
            self._spare = np.empty(room)
        self._field.bind(subdomain, 1)
        self._force.bind(subdomain)
        self._swept = {s: SweptKick(equations, s, t, subdomain, arena) for s, t in swept.items()}
        self._local = [(s, advance) for s, term in terms for advance in term.bind(subdomain)]
        self._volumes = np.array([[volume(species.axes)] for species in self._species])

    def restart(self) -> None:
        """Each kick takes the force anew."""

    def take(self, move: Stream | Interact, notable: Floats | None = None) -> Moved:
        lost = np.zeros((len(self.f), len(self._species[0].axes)))
        left_out: list[LeftOut] = []
        sent = 0

        def shift(s: int, along: int, distances: Floats) -> None:
            nonlocal sent
            axis, watch, each = self._species[s].axes[along], Watch(), self._shifts[along]
            if notable is not None:
                least = float(notable[:, s].min())
                watch = Watch(least, least / notable[0, s] if along >= self._positions else 1.0)
            result = each(self.f[s], distances / axis.length, axis.periodic, watch, self._spare)
            lost[s, along], sent = result.lost, sent + each.values_sent
            left_out.append(LeftOut(s, result.nodes, result.squares))

        if isinstance(move, Stream):
            self._stream(move, shift)
        else:
            self._field.drive(self.f, move.before)
            for s, advance in self._local:
                advance(self.f[s], self.f[s], move.before, move.time)
            swept = self._kick(move, shift, lost)
            sent += swept
            for s, advance in reversed(self._local):
                advance(self.f[s], self.f[s], move.after, move.time)
            self._field.drive(self.f, move.after)
        return Moved(lost * self._volumes, sent, isinstance(move, Interact), left_out)

    def rehearse(self, chore: str) -> None:
        if chore.startswith("stage"):
            self._swept[int(chore.split()[1])].rehearse()
        elif chore == "kick":  # of no time, so that it has no stage
            self.take(Interact(0.0, 0.0, 0.0, 2))
        else:
            self.take(Stream(INSTANT, chore == "last stream"))

    def _stream(self, move: Stream, shift: Callable[[int, int, Floats], None]) -> None:
        for s, species in enumerate(self._species):
            for x, v in enumerate(species.axes[self._positions : 2 * self._positions]):
                velocity = np.zeros((1, self._degree + 1))
                velocity[0, :2] = (v.lower + v.upper) / 2, v.length / math.sqrt(12)
                shift(s, x, move.duration * velocity)
        if move.is_last:
            self._field.solve(self.f)

    def _kick(self, move: Interact, shift: Callable[[int, int, Floats], None], lost: Floats) -> int:
        """Solve for the field and accelerate. Gives the number of values that the sweeps sent."""
        if not self._kicks:
            return 0
        force, duration = self._force, move.before + move.after
        self._field.solve(self.f)
        force.take(move.time, math.copysign(1, duration))
        if self._swept:
            return sum(kick(abs(duration), move.order, lost[s]) for s, kick in self._swept.items())
        line = np.zeros((1 << force.space.finest[0], self._degree + 1))
        line[force.space.nodes[:, 0]] = force.values[0]
        for s, term in self._kicks.items():
            shift(s, 1, term.ratio * abs(duration) * line)
        return 0
