"""A problem's state on a team of ranks, and what can be done with it. All of it is collective."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.approximation.l2_error import l2_error
from sgdg_mpi.approximation.mirror import flip_signs
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.diagnostics import integrals
from sgdg_mpi.diagnostics.monitor import STEPS_BETWEEN_LOOKS, Watch
from sgdg_mpi.grid.refinement import mirrored
from sgdg_mpi.grid.space import Space
from sgdg_mpi.grid.state import Expansion, State
from sgdg_mpi.models.definitions import Term
from sgdg_mpi.parallel.communicator import Team
from sgdg_mpi.parallel.migration import migrate
from sgdg_mpi.parallel.ordering import Lineup
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.subdomain import Mesh
from sgdg_mpi.solver import start
from sgdg_mpi.solver.adaptivity import Adapter
from sgdg_mpi.solver.driving import Driving, Stretch
from sgdg_mpi.solver.step_size import StepRule
from sgdg_mpi.solver.system import Stepper
from sgdg_mpi.terms.equations import Equations

Restart = Callable[[ArrayLike], State]  # reads some elements of a snapshot


class Solver:
    """Starts from the initial data, or from `restart`. Bad input raises on all ranks alike."""

    def __init__(
        self, problem: Problem, team: Team, restart: Restart | None = None,
        extra_terms: Sequence[Term] = (),
    ) -> None:  # fmt: skip
        self._problem, self._team = problem, team
        self.time, self.step, self.regrid_seconds, self.values_sent = 0.0, 0, 0.0, 0
        self._equations = Equations(problem, extra_terms, team)
        self._watch = Watch(self._equations)
        self._driving = Driving(process for each in self._equations.processes for process in each)
        self._lost = np.zeros((len(problem.species), len(problem.axes)))  # this rank's share
        self._field = self._equations.field
        self._adapter = Adapter(problem, problem.grid.adapt) if problem.grid.adapt else None
        if restart is None:
            self._start()
        else:
            self._resume(restart)
        self._see_loosening()
        self.notes = self._watch.begin(self._mesh, self._f, self._lost, self.time)

    def _build(self, partition: Partition) -> None:
        self._mesh = Mesh(partition, self._team)
        self._stepper = Stepper(self._equations, self._mesh)
        self._rule = StepRule(self._equations, partition.space)
        self._f = self._stepper.f
        self.dofs = partition.space.dofs * len(self._f)

    def _start(self) -> None:
        space = start.initial_space(self._problem, self._team, self._adapter)
        partition = self._equations.partition(space, self._team.size)
        with self._team.together():
            self._build(partition)
        start.project_initial(self._problem, self._mesh, self._f)
        if self._field:
            self._field.start(self._f)

    def _resume(self, restart: Restart) -> None:
        with self._team.together():
            header = restart([])
        self.time, self.step, memory = header.time, header.step, header.memory
        partition = self._equations.partition(header.space, self._team.size)
        if self._adapter:
            self._adapter.loosenings = int(memory.get("loosenings", np.zeros(1))[0])
            if len(bounds := memory.get("bounds", np.empty(0))) == len(partition.bounds):
                order = tuple(map(int, memory.get("order", partition.lineup.axes)))
                lineup = Lineup(header.space, order, bool(memory.get("by_place", [False])[0]))
                partition = Partition(lineup, bounds.astype(np.int64))
        with self._team.together():
            self._build(partition)
            self._f[:] = restart(self._mesh.elements).coefficients
        self._restore_losses(memory.get("boundary_loss"))
        if self._field and header.electric_field:
            self._field.neutralized = np.array(memory["neutralized_current"])
            self._field.restore(self._f, header.electric_field)

    def _restore_losses(self, shares: Floats | None) -> None:
        """Each rank gets its own share back, if it can, so that the sums go on bit for bit."""
        if shares is None:
            is_open = any(not axis.periodic for s in self._problem.species for axis in s.axes)
            if is_open and self.step:
                message = f"the snapshot has no boundary_loss, so it counts from t = {self.time:g}"
                self._watch.see("boundary_loss", message)
        elif len(shares) == self._team.size:
            self._lost[:] = shares[self._team.rank]
        elif self._team.rank == 0:
            self._lost[:] = shares.sum(axis=0)

    def state(self) -> State:
        """The present state. Its coefficients are a view."""
        memory = {"boundary_loss": np.array(self._team.gather(self._lost))}
        field = self._expansion()
        if self._field:
            memory["neutralized_current"] = self._field.neutralized
        if self._adapter:
            memory["loosenings"] = np.array([float(self._adapter.loosenings)])
            partition = self._mesh.partition
            memory["bounds"] = partition.bounds.astype(np.float64)
            memory["order"] = np.array(partition.lineup.axes, dtype=np.float64)
            memory["by_place"] = np.array([float(partition.lineup.by_place)])
        mesh = self._mesh
        return State(self.time, self.step, mesh.space, mesh.elements, self._f, field, memory)

    def _expansion(self) -> Expansion | None:
        return Expansion(self._field.space, self._field.values[0].copy()) if self._field else None

    def advance(self, since: float, until: float) -> None:
        """Take one step towards the stop `until`. The stop before was `since`."""
        stretch = self._driving.stretch(self.time, since, until)
        if self._adapter:
            self.time, lost = self._adaptive_step(self._adapter, stretch)
        else:
            self.time, lost = self._step(stretch)
        self._lost += lost
        self.step += 1
        if self.step % STEPS_BETWEEN_LOOKS == 0:
            self._watch.look(self._mesh, self._f, self._lost, self.time)

    def _step(self, stretch: Stretch) -> tuple[float, Floats]:
        """Advance the coefficients, and give their new time and the mass that has left."""
        if self._field:
            self._field.anticipate(self._f)
        now, size = self.time, self._rule.size(stretch.since, stretch.until)
        later = self._rule.next_time(now, stretch.until, size.wanted, self._driving)
        self._watch.see_step(later - now, size.stable)
        if self._problem.time.step and (key := self._driving.stepped_over(now, later)):
            self._watch.see_stepped_over(key, now)
        lost = self._stepper.step(now, later - now, stretch.earliest, stretch.latest)
        self.values_sent += self._stepper.values_per_step
        return later, lost

    def _adaptive_step(self, adapter: Adapter, stretch: Stretch) -> tuple[float, Floats]:
        """A step that the solution outruns is taken again, on a wider grid."""
        began, stepping = perf_counter(), 0.0
        if self.step and self.step % adapter.settings.every == 0:
            self._regrid(adapter, adapter.choose(self._mesh, self._f, drop="harmless"))
        while True:
            before, field = self._f.copy(), self._expansion()
            stepping -= perf_counter()
            result = self._step(stretch)
            stepping += perf_counter()
            if not adapter.is_outrun(self._mesh, self._f):
                break
            wider = adapter.choose(self._mesh, self._f, drop="none")
            if len(wider) == len(self._mesh.space):
                break
            self._f[:] = before
            if self._field and field:
                self._field.restore(self._f, field)
            self._regrid(adapter, wider)
        self._see_loosening()
        self.regrid_seconds += perf_counter() - began - stepping
        return result

    def _see_loosening(self) -> None:
        if self._adapter and self._adapter.loosenings:
            self._watch.see_loosening(self._adapter.tolerance)

    def _regrid(self, adapter: Adapter, space: Space) -> None:
        old = self._mesh
        if not np.array_equal(space.keys, old.space.keys):
            partition = old.partition.carried_to(space)
            imbalance = self._team.max(partition.imbalance(self._equations.work(space)))
            if imbalance > adapter.settings.imbalance:
                partition = self._equations.partition(space, self._team.size)
            self._move(partition, space.find(old.space.nodes))

    def _move(self, partition: Partition, places: Integers) -> None:
        old, f, field = self._mesh.partition, self._f, self._expansion()
        f = f.copy()  # lets the old arena go before the new one comes
        del self._stepper, self._f
        with self._team.together():
            self._build(partition)
        for source, target in zip(f, self._f, strict=True):
            migrate(self._team, old, partition, places, source, target)
        if self._field and field:
            self._field.restore(self._f, field)

    def mirror(self) -> None:
        """Turn every velocity v into -v."""
        mesh, velocities = self._mesh, range(self._problem.positions, len(self._problem.axes))
        for g in self._f:
            flip_signs(mesh.part, g, velocities)
        images = mirrored(mesh.space.nodes, velocities)
        space = Space.of(mesh.space.degree, images)
        if self._field:
            self._field.neutralized = -self._field.neutralized
        self._move(self._equations.partition(space, self._team.size), space.find(images))

    def norm(self) -> float:
        """The L2 norm of the state."""
        return math.sqrt(integrals.enstrophy(self._problem, self._mesh, self._f))

    def diagnostics(self) -> dict[str, float]:
        """The columns of a row after time, step and dofs."""
        row = integrals.diagnostics(self._problem, self._mesh, self._f, self._field, self.time)
        return row | {"boundary_loss": float(self._team.sum(self._lost.sum()))}

    def l2_error(self) -> float | None:
        """The distance to the problem's `exact`, if it has one."""
        if self._problem.exact is None:
            return None
        exact, mesh = self._problem.exact.substitute(t=self.time), self._mesh
        axes = self._problem.species[0].axes
        return l2_error(exact, axes, mesh.space, mesh.part, self._f[0], self._team)

    def take_last_look(self) -> None:
        """Judge the state with which a launch ends."""
        self._watch.conclude(self._mesh, self._f, self._lost, self.time)

    def new_warnings(self) -> list[str]:
        """What is amiss with the run, each thing once. Only rank 0's answer is whole."""
        return self._watch.take()
