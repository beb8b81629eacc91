"""The split scheme, and the substeps that it takes on one grid.

`Solver` passes each substep of a step to `_Stepper.take`, which changes f and the field in place:

- A stream solves f_t + v . grad_x f = 0, by one shift along each position axis.
- A kick solves f_t + a . grad_v f = 0 for a frozen force, by shifts in velocity or else by
  Runge-Kutta stages (a *swept* kick). All other terms act in the same substep: see `_interact`.

`f` is this rank's coefficients, of shape (species, elements, p^d), and `s` indexes the species. The
argument `order` is a direction: 1 takes a sequence of operators forwards, and -1 backwards, which
gives its adjoint. Only `KickSubstep.order` is an order of accuracy.
"""

from __future__ import annotations

import math
from collections import Counter
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from sgdg_mpi.approximation.functionals.moments import squares_kernel
from sgdg_mpi.arrays import Floats
from sgdg_mpi.diagnostics.wall_fluxes import diffusions_through_walls, open_walls
from sgdg_mpi.fields.maxwell import SplitMaxwell
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.shifts.semi_lagrangian import shift_kernel
from sgdg_mpi.shifts.tiles import ShiftTiles
from sgdg_mpi.solver.bound_terms import BoundTerms
from sgdg_mpi.solver.scheme import INSTANT, SubstepResult, TimedTask, TimeStep
from sgdg_mpi.solver.split.composition import KickSubstep, StreamSubstep, Substep, WallSubstep
from sgdg_mpi.solver.split.controller import SplitController
from sgdg_mpi.solver.split.crossings import DiffusiveCrossings, EnergyCrossings
from sgdg_mpi.solver.split.kick import VECTORS, KickController, SweptKick
from sgdg_mpi.solver.split.local_flow import LocalFlow
from sgdg_mpi.solver.split.shifter import Pair, Shifter, interactions, streams
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.stage import Stage
from sgdg_mpi.terms.equations import Equations


class Split:
    """The `TimeScheme` of operator splitting: semi-Lagrangian streaming alternates with kicks."""

    registers = 1 + VECTORS  # an upper bound: one species' `VECTORS` serve all the species
    has_large_steps = True

    def __init__(self) -> None:
        self._controller_of = cache(SplitController)

    def controller(self, equations: Equations, space: Space) -> SplitController:
        return self._controller_of(equations)

    def stepper(self, equations: Equations, subdomain: Subdomain) -> _Stepper:
        return _Stepper(equations, subdomain)

    def timed_tasks(self, equations: Equations, space: Space) -> dict[str, TimedTask]:
        whole = Atlas.alone(space)
        work = equations.total_work(space)

        def cost(shifts: Counter[Pair]) -> float:
            tiles = {pair: ShiftTiles(whole.known, whole.teams, *pair) for pair in shifts}
            return float(sum(count * tiles[pair].costs.sum() for pair, count in shifts.items()))

        streaming = cost(streams(equations))
        kicking = cost(interactions(equations)) or work
        tasks = {
            "stream": TimedTask(streaming, partial(_count, StreamSubstep)),
            "kick": TimedTask(kicking, partial(_count, KickSubstep)),
            "last solve": TimedTask(work, lambda _: 1),
        }
        for s, terms in enumerate(equations.split_terms):
            if terms.kick and not terms.kick.is_shift:
                controller = KickController(equations, s, terms.kick, space)
                tasks[f"stage {s}"] = TimedTask(work, controller.stages)
        if isinstance(law := equations.field.law, SplitMaxwell):
            size = float(np.sum(law.work_of_leaders(space)))
            tasks["light step"] = TimedTask(size, partial(_light_steps, equations, law, space))
        return tasks


def _count(kind: type[Substep], step: TimeStep) -> int:
    """Return the number of a step's substeps of one kind."""
    return sum(isinstance(substep, kind) for substep in step.substeps)


def _light_steps(equations: Equations, law: SplitMaxwell, space: Space, step: TimeStep) -> int:
    """Return the number of light steps in a step. Each kick advances the light twice."""
    assert equations.field.state
    frequency = equations.field.state.mean_frequency
    kicks = (each for each in step.substeps if isinstance(each, KickSubstep))
    return 2 * sum(law.light_steps(kick.before + kick.after, space, frequency) for kick in kicks)


class _Inflow(NamedTuple):
    """The inflow's coefficients by the side of its wall, and the energy that each wall emits."""

    values: dict[int, Floats]
    energies: Floats


class _Stepper:
    """The `Stepper` of `Split`."""

    def __init__(self, equations: Equations, subdomain: Subdomain) -> None:
        assert equations.force
        problem = equations.problem
        self._field = equations.field
        self._force = equations.force
        self._feedback = equations.feedback
        self._positions = problem.positions
        self._degree = problem.grid.degree
        self._has_corners = bool(problem.electrodes) or any(s.inflow for s in problem.species)
        by_species = list(enumerate(equations.split_terms))
        self._kicks = {s: terms.kick for s, terms in by_species if terms.kick}
        self._rotations = {s: terms.rotation for s, terms in by_species if terms.rotation}

        # Announce the kernels that the first step will need, so that the ranks compile all at once.
        shift_kernel(subdomain.space)
        squares_kernel()

        swept = {s: kick for s, kick in self._kicks.items() if not kick.is_shift}
        temporaries = equations.temporaries + VECTORS if swept else 0
        arena = Arena(subdomain, states=1, species=len(problem.species), temporaries=temporaries)
        self.f = arena.state(0)
        # The shifts work in the memory of the sweeps, which is free between two kicks.
        spare = arena.memory[arena.temporaries[0] :] if swept else np.empty(0)
        self._shifter = Shifter(equations, subdomain, spare)
        self.terms = BoundTerms(equations, subdomain, lambda term: term.bind_in_place(subdomain))
        self._local_flow = LocalFlow(equations, subdomain)
        self._swept = {s: SweptKick(equations, s, t, subdomain, arena) for s, t in swept.items()}

        self._work = 0.0  # this rank's share of the external work in the present substep
        self._diffusions = {
            s: DiffusiveCrossings(problem, s, term, subdomain)
            for s, term in diffusions_through_walls(equations)
        }
        # Whether the substeps must count what crosses the walls: see `split.crossings`.
        is_pulsed = (equations.is_fed or self._diffusions) and open_walls(problem)
        self._energies = EnergyCrossings(problem, subdomain, self._feedback) if is_pulsed else None

    def restart(self) -> None:
        """Take the solution's observables. Each kick takes the force anew."""
        if self._feedback:
            self._feedback.observe(self.f)

    def take(self, substep: Substep, refine_threshold: Floats | None = None) -> SubstepResult:
        shifter = self._shifter
        shifter.begin(refine_threshold)
        self._work = 0.0
        if isinstance(substep, StreamSubstep):
            crossed = self._stream(substep)
            sent = kicks = 0
        elif isinstance(substep, WallSubstep):
            crossed = self._settle(substep)
            sent = kicks = 0
        else:
            sent = self._interact(substep)
            crossed = self._diffused if self._diffusions else None
            kicks = 1
        if substep.is_last:
            self._field.law.solve(self.f)
        lost = shifter.lost * self.terms.volumes
        sent += shifter.sent
        return SubstepResult(lost, sent, kicks, shifter.missing, crossed, self._work)

    def dry_run_task(self, task: str) -> None:
        if task.startswith("stage"):
            self._swept[int(task.split()[1])].dry_run_task()
        elif task == "kick":  # of no duration, so that it has no stage
            self.take(KickSubstep(before=0.0, after=0.0, time=0.0, order=2))
        elif task == "stream":
            self.take(StreamSubstep(INSTANT, middle=0.0, end=0.0))
        elif task == "light step":
            assert isinstance(self._field.law, SplitMaxwell)
            self._field.law.dry_run_light_step(INSTANT)
        else:
            self._field.law.solve(self.f)

    def _stream(self, substep: StreamSubstep) -> Floats | None:
        """Stream all species. Return what has crossed the walls, if that is counted."""
        shifter = self._shifter
        duration, time, end, *_ = substep
        crossed = np.zeros((2, *shifter.at_walls.shape))  # the particles, and their energy
        # Shifts along two axes commute, except for what crosses a corner or flows in.
        order = -1 if substep.is_mirrored and self._has_corners else 1
        for s, x in product(range(len(self.f)), range(self._positions)[::order]):
            inflow = self._inflow(s, x, duration, time)
            crossed[1, s, x] = self._stream_along(self.f, s, x, duration, inflow)
        crossed[0] = self._arrive(end)
        if self._feedback and self._feedback.walls.exist:
            self._feedback.walls.crossed[end] = crossed[0]
        return crossed if self._energies else None

    def _inflow(self, s: int, x: int, duration: float, time: float) -> _Inflow:
        energies = self._energies.emitted(s, x, time) if self._energies else np.zeros(2)
        return _Inflow(self._shifter.inflow(s, x, duration, time), energies)

    def _stream_along(self, f: Floats, s: int, x: int, duration: float, inflow: _Inflow) -> Floats:
        """Stream one species along one axis. Return the energy that leaves by each end."""
        energies = self._energies
        before = energies.heading(f, s, x) if energies else 0.0
        self._shifter.stream(f, s, x, duration, inflow.values)
        if not energies:
            return np.zeros(2)
        return energies.crossed(before - energies.heading(f, s, x), s, x, duration, inflow.energies)

    def _arrive(self, time: float) -> Floats:
        """Charge the walls with the particles that this substep has brought, and return those."""
        at_walls = self._shifter.at_walls
        if self._field.walls.has_floating:
            # This stage adds the charge that has arrived to each floating wall's charge.
            add = Stage(source=0, target=0, base=0, scale=1.0, shift=1.0, keep=0.0, time=time)
            self._field.walls.collect(add, at_walls)
        self._field.walls.set_time(time)
        return np.asarray(at_walls * self.terms.volumes[..., None])

    def _settle(self, substep: WallSubstep) -> Floats:
        """Take a `WallSubstep`, and return what has crossed the walls in it."""
        assert self._feedback
        duration, time, end, _ = substep
        f = self.f
        walls = self._feedback.walls
        emitting = sorted({(s, x) for s, x, _ in walls.inflows})
        self._feedback.refresh(f)
        added = np.zeros_like(f)
        self._local_flow.add_of_fluxes(f, added, -duration, time)
        used = [self._inflow(s, x, duration, time) for s, x in emitting]
        with walls.averaged(f, time, duration):
            self._local_flow.add_of_fluxes(f, added, duration, time)
            due = [self._inflow(s, x, duration, time) for s, x in emitting]
        self._work += self._energy(added)
        f += added
        crossed = np.zeros((2, *self._shifter.at_walls.shape))
        for (s, x), old, new in zip(emitting, used, due, strict=True):
            values = {side: each - old.values[side] for side, each in new.values.items()}
            added[s] = 0
            lacking = _Inflow(values, new.energies - old.energies)
            crossed[1, s, x] = self._stream_along(added, s, x, duration, lacking)
            f[s] += added[s]
        crossed[0] = self._arrive(end)
        return crossed

    def _energy(self, f: Floats) -> float:
        """Return this rank's share of the kinetic energy of the species of the `LocalFlow`."""
        return sum(self.terms.power.energy(s, f[s]) for s in self._local_flow.species)

    def _interact(self, substep: KickSubstep) -> int:
        """Take all terms but streaming, and return the number of values that the sweeps sent.

        The sequence is symmetric. The current in Ampere's law (`drive`), the sources and the
        rotations act for the time `before`. The kick and the stiff terms follow. Then the first
        three act again, backwards in sequence, for the time `after`.
        """
        before, after, time, *_ = substep
        self._diffused = np.zeros((2, *self._shifter.at_walls.shape))
        self._field.law.drive(self.f, before)
        self._act_in_place(before, time, order=1)
        self._rotate(before, time, order=1)
        sent = self._kick_with_stiff_terms(substep) + self.terms.stiff_terms.newly_sent()
        self._rotate(after, time, order=-1)
        self._act_in_place(after, time, order=-1)
        self._field.law.drive(self.f, after)
        return sent

    def _act_in_place(self, duration: float, time: float, order: int) -> None:
        """Advance by the sources, reactions and slow relaxation. `order` -1 gives the adjoint."""
        f = self.f
        if order < 0:
            self._flow_locally(duration, time)
        self._work += self.terms.apply(f, lambda advance, s: advance(f[s], duration, time), order)
        if order > 0:
            self._flow_locally(duration, time)

    def _flow_locally(self, duration: float, time: float) -> None:
        """Advance by the sources and reactions that use the solution."""
        if self._local_flow.species:
            self._work -= self._energy(self.f)
            self._local_flow(self.f, duration, time)
            self._work += self._energy(self.f)

    def _rotate(self, duration: float, time: float, order: int) -> None:
        """Gyrate in the uniform B. An `order` of -1 gives the adjoint."""
        for s, rotation in self._rotations.items():
            for i, j, slope in list(rotation.shears(duration, time))[::order]:
                self._shifter.shear(self.f, s, self._positions + i, self._positions + j, slope)

    def _kick_with_stiff_terms(self, substep: KickSubstep) -> int:
        """Kick, with the stiff terms in the middle. Return the number of values that kicks sent."""
        before, after, time, *_ = substep
        stiff_terms = self.terms.stiff_terms
        for s, crossings in self._diffusions.items():
            self._diffused[:, s] = crossings(self.f[s], time - before, before + after)
        kicked = 0.0
        sent = 0
        if not stiff_terms.commutes_with_kicks:
            sent = self._kick(substep, before)
            kicked = before
        stiff_terms.flow(self.f, time - before, before, after, self._shifter.lost)
        return sent + self._kick(substep, before + after - kicked)

    def _kick(self, substep: KickSubstep, duration: float) -> int:
        """Find the field and accelerate. Return the number of values that the sweeps sent."""
        law = self._field.law
        if not (self._kicks or law.light):
            return 0
        law.begin_kick(self.f, duration)
        power = self.terms.power
        before = power(self.f, substep.time) if power.exists else 0.0
        sent = self._accelerate(substep, duration)
        if power.exists:  # the trapezoidal rule is exact, since the current is linear in t
            self._work += duration * (before + power(self.f, substep.time)) / 2
        law.end_kick(self.f, duration)
        return sent

    def _accelerate(self, substep: KickSubstep, duration: float) -> int:
        if not self._kicks:
            return 0
        force = self._force
        force.freeze(substep.time, math.copysign(1, duration))
        duration = abs(duration)
        if self._swept:
            lost = self._shifter.lost
            return sum(kick(duration, substep.order, lost[s]) for s, kick in self._swept.items())
        # There is one position, axis 0. A shift needs the force on every node (index in the 1D
        # hierarchy) up to the finest level, so the nodes that the grid lacks get 0.
        lines = np.zeros((force.electric, force.space.mesh(0).cells, self._degree + 1))
        lines[:, force.space.nodes[:, 0]] = force.values
        for s, term in self._kicks.items():
            for i in term.shifted:
                distances = term.ratio * duration * lines[i]  # (q / m) E_i dt
                self._shifter.shift(self.f, s, along=1 + i, across=0, distances=distances)
        return 0
