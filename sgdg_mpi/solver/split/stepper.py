"""The split scheme, and the moves that it makes on one grid."""

from __future__ import annotations

import math
from collections import Counter
from functools import cache
from itertools import product

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import volume
from sgdg_mpi.diagnostics.wall_fluxes import diffusions_through_walls, open_walls
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.shifts.tiles import ShiftTiles
from sgdg_mpi.solver.scheme import INSTANT, SubstepResult, TimedTask
from sgdg_mpi.solver.split.composition import KickSubstep, StreamSubstep
from sgdg_mpi.solver.split.controller import SplitController
from sgdg_mpi.solver.split.crossings import DiffusiveCrossings, EnergyCrossings
from sgdg_mpi.solver.split.kick import VECTORS, KickController, SweptKick
from sgdg_mpi.solver.split.shifter import Pair, Shifter, interactions, streams
from sgdg_mpi.solver.stiff_terms import StiffTerms
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.stage import Stage
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.lorentz.split import Kick, ShearRotation
from sgdg_mpi.terms.power import Power
from sgdg_mpi.terms.reaction import ExactReaction
from sgdg_mpi.terms.source import GivenSource


class Split:
    """The `TimeScheme` that alternates exact streaming with kicks."""

    registers = 1 + VECTORS  # at most, since the species share all but the first
    has_large_steps = True

    def __init__(self) -> None:
        self._rule_of = cache(SplitController)

    def rule(self, equations: Equations, space: Space) -> SplitController:
        return self._rule_of(equations)

    def stepper(self, equations: Equations, subdomain: Subdomain) -> _Stepper:
        return _Stepper(equations, subdomain)

    def timed_tasks(self, equations: Equations, space: Space) -> dict[str, TimedTask]:
        whole, work = Partition.even(space, 1), equations.total_work(space)

        def tiles(shifts: Counter[Pair]) -> float:
            return float(
                sum(n * ShiftTiles(whole, *pair).costs.sum() for pair, n in shifts.items())
            )

        streaming, kicking = tiles(streams(equations)), tiles(interactions(equations)) or work
        timed_tasks = {
            "stream": TimedTask(streaming, lambda step: len(step.moves) // 2),
            "last stream": TimedTask(streaming, lambda _: 1),
            "kick": TimedTask(kicking, lambda step: len(step.moves) // 2),
        }
        for s, terms in enumerate(equations.terms):
            for term in terms:
                if isinstance(term, Kick) and not term.is_shift:
                    timed_tasks[f"stage {s}"] = TimedTask(
                        work, KickController(equations, s, term, space).stages
                    )
        return timed_tasks


class _Stepper:
    """The `Stepper` of `Split`."""

    def __init__(self, equations: Equations, subdomain: Subdomain) -> None:
        assert equations.total_force
        problem = equations.problem
        self._field, self._force = equations.field, equations.total_force
        self._positions, self._degree = problem.positions, problem.grid.degree
        self._has_corners = bool(problem.electrodes) or any(s.inflow for s in problem.species)
        terms = [(s, term) for s, each in enumerate(equations.terms) for term in each]
        self._kicks = {s: term for s, term in terms if isinstance(term, Kick)}
        self._turns = {s: term for s, term in terms if isinstance(term, ShearRotation)}
        swept = {s: term for s, term in self._kicks.items() if not term.is_shift}
        temporaries = equations.temporaries + VECTORS if swept else 0
        arena = Arena(subdomain, 1, len(problem.species), temporaries)
        self.f = arena.state(0)
        # The shifts work in the memory of the sweeps, which is free between two kicks.
        spare = arena.memory[arena.temporaries[0] :] if swept else np.empty(0)
        self._shifter = Shifter(equations, subdomain, spare)
        self._field.bind(subdomain, 1)
        self._force.bind(subdomain)
        self._swept = {s: SweptKick(equations, s, t, subdomain, arena) for s, t in swept.items()}
        self._local = [
            (s, advance, isinstance(term, GivenSource | ExactReaction))
            for s, term in terms
            for advance in term.bind(subdomain)
        ]
        self._power, self._work = Power(equations.drivers, subdomain), 0.0
        self._diffusions = {
            s: DiffusiveCrossings(problem, s, term, subdomain)
            for s, term in diffusions_through_walls(equations)
        }
        is_pulsed = (equations.is_fed or self._diffusions) and open_walls(problem)
        self._energies = EnergyCrossings(problem, subdomain) if is_pulsed else None
        self._stiff_terms = StiffTerms(equations, subdomain)
        self._volumes = np.array([[volume(species.axes)] for species in problem.species])

    def restart(self) -> None:
        """Each kick takes the force anew."""

    def take(
        self, move: StreamSubstep | KickSubstep, refine_threshold: Floats | None = None
    ) -> SubstepResult:
        shifter, sent, crossed = self._shifter, 0, None
        shifter.begin(refine_threshold)
        self._work = 0.0
        if isinstance(move, StreamSubstep):
            crossed = self._stream(move)
        else:
            self._diffused = np.zeros((2, *shifter.at_walls.shape))
            self._field.drive(self.f, move.before)
            self._act_in_place(move.before, move.time, 1)
            self._turn(move.before, move.time, 1)
            sent = self._kick_with_stiff_terms(move) + self._stiff_terms.newly_sent()
            self._turn(move.after, move.time, -1)
            self._act_in_place(move.after, move.time, -1)
            self._field.drive(self.f, move.after)
            crossed = self._diffused if self._diffusions else None
        lost, is_kick = shifter.lost * self._volumes, isinstance(move, KickSubstep)
        return SubstepResult(
            lost, sent + shifter.sent, is_kick, shifter.left_out, crossed, self._work
        )

    def dry_run_task(self, task: str) -> None:
        if task.startswith("stage"):
            self._swept[int(task.split()[1])].dry_run_task()
        elif task == "kick":  # of no time, so that it has no stage
            self.take(KickSubstep(0.0, 0.0, 0.0, 2))
        else:
            self.take(StreamSubstep(INSTANT, 0.0, 0.0, task == "last stream"))

    def _stream(self, move: StreamSubstep) -> Floats | None:
        """Stream, and give what has crossed the walls if that is counted."""
        f, shifter, energies = self.f, self._shifter, self._energies
        crossed = np.zeros((2, *shifter.at_walls.shape))
        # Shifts along two axes commute, but for what crosses a corner or flows in.
        order = -1 if move.is_last and self._has_corners else 1
        for s, x in product(range(len(self.f)), range(self._positions)[::order]):
            before = energies.heading(f, s, x) if energies else 0.0
            shifter.stream(f, s, x, move.duration, move.middle)
            if energies:
                fall = before - energies.heading(f, s, x)
                crossed[1, s, x] = energies.crossed(fall, s, x, move.duration, move.middle)
        crossed[0] = shifter.at_walls * self._volumes[..., None]
        if self._field.has_floating_walls:
            self._field.collect(Stage(0, 0, 0, 1.0, 1.0, 0.0, move.end), self._shifter.at_walls)
        self._field.set_time(move.end)
        if move.is_last:
            self._field.solve(f)
        return crossed if energies else None

    def _act_in_place(self, duration: float, time: float, order: int) -> None:
        """Advance by the sources, reactions and slow relaxation. `order` -1 gives the adjoint."""
        for s, advance, is_external in self._local[::order]:
            before = self._power.energy(s, self.f[s]) if is_external else 0.0
            advance(self.f[s], self.f[s], duration, time)
            self._work += self._power.energy(s, self.f[s]) - before if is_external else 0.0

    def _turn(self, duration: float, time: float, order: int) -> None:
        """Gyrate in the uniform B. An `order` of -1 gives the adjoint."""
        for s, turn in self._turns.items():
            for i, j, slope in [*turn.shears(duration, time)][::order]:
                self._shifter.shear(self.f, s, self._positions + i, self._positions + j, slope)

    def _kick_with_stiff_terms(self, move: KickSubstep) -> int:
        """Kick, with the stiff terms in the middle. Gives the number of values that a kick sent."""
        stiff_terms, lost, (before, after, time, _) = self._stiff_terms, self._shifter.lost, move
        for s, crossings in self._diffusions.items():
            self._diffused[:, s] = crossings(self.f[s], time - before, before + after)
        first, sent = 0.0, 0
        if not stiff_terms.commutes_with_kicks:
            first, sent = before, self._kick(move, before)
        stiff_terms.flow(self.f, time - before, before, after, lost)
        return sent + self._kick(move, before + after - first)

    def _kick(self, move: KickSubstep, duration: float) -> int:
        """Solve for the field and accelerate. Gives the number of values that the sweeps sent."""
        if not self._kicks:
            return 0
        self._field.solve(self.f)
        if not self._power.exists:
            return self._accelerate(move, duration)
        before, sent = self._power(self.f, move.time), self._accelerate(move, duration)
        self._work += duration * (before + self._power(self.f, move.time)) / 2  # J is linear in t
        return sent

    def _accelerate(self, move: KickSubstep, duration: float) -> int:
        force, lost = self._force, self._shifter.lost
        force.take(move.time, math.copysign(1, duration))
        if self._swept:
            return sum(kick(abs(duration), move.order, lost[s]) for s, kick in self._swept.items())
        lines = np.zeros((force.electric, 1 << force.space.finest[0], self._degree + 1))
        lines[:, force.space.nodes[:, 0]] = force.values
        for s, term in self._kicks.items():
            for i in term.shifted:
                self._shifter.shift(self.f, s, 1 + i, 0, term.ratio * abs(duration) * lines[i])
        return 0
