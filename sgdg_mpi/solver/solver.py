"""The solver: a problem's distributed state, and the operations on it, which are collective.

`runner.job` builds one `Solver` on each rank. The run then calls `advance` for each step, and
`diagnostics`, `fields` and `state` for its output. The solver itself writes no file.

The state is the field and `_f`, this rank's coefficients, of shape (species, elements, p^d). The
time scheme's controller chooses each step, and the scheme's stepper takes it. On an adaptive grid
an `Adapter` chooses the elements, and `_move` rebuilds whatever depends on the grid. The `Monitor`
collects warnings, and the `Observer` measures the state for output.
"""

from __future__ import annotations

import math
from functools import partial
from time import perf_counter
from typing import Protocol

import numpy as np

from sgdg_mpi.approximation.mirror import flip_signs
from sgdg_mpi.approximation.projection.l2_error import l2_error
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.diagnostics import integrals
from sgdg_mpi.diagnostics.observer import Observer
from sgdg_mpi.diagnostics.warnings.monitor import STEPS_BETWEEN_CHECKS, Monitor, Observed
from sgdg_mpi.errors import SnapshotError
from sgdg_mpi.fields.stored import StoredField
from sgdg_mpi.grid.refinement import mirrored
from sgdg_mpi.grid.space import Space
from sgdg_mpi.grid.state import State
from sgdg_mpi.output.alerts import Alert
from sgdg_mpi.output.fields_file import Record
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.balancing.dealing import atlas_of, deal, deal_copies
from sgdg_mpi.parallel.migration import Migration
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.parallel.teams import Teams
from sgdg_mpi.solver.adaptivity import Adapter
from sgdg_mpi.solver.budget import Budget
from sgdg_mpi.solver.forcing_schedule import ForcingSchedule, TimeInterval
from sgdg_mpi.solver.losses import Losses
from sgdg_mpi.solver.migrating import OWNERS, with_elements
from sgdg_mpi.solver.scheme import SubstepResult, TimeStep
from sgdg_mpi.solver.selection import adapter_of, time_scheme
from sgdg_mpi.solver.start import (
    FROM_FORMULAS,
    Start,
    field_changes,
    initial_grid,
    project_initial,
    shortfalls,
    start_field,
)
from sgdg_mpi.terms.equations import Equations


class Restart(Protocol):
    """A snapshot, of which a rank reads only what it needs."""

    @property
    def outline(self) -> State:
        """The time, the step and the memory that does not belong to elements."""

    @property
    def patch_sizes(self) -> Integers:
        """The number of elements in each patch."""

    def patches(self, patches: Integers) -> State:
        """Return the state on these ascending patches, without the coefficients of f."""

    def coefficients(self, state: State, elements: Integers) -> Floats:
        """Return f on some `elements` of a state that `patches` has returned."""


class Solver:
    """The solution of a problem as it advances, and the grid that it lives on.

    It resumes from `restart`, or begins with `start` or the input's initial data. It discretises
    the problem, unless it is given the `equations`. Bad input raises on all ranks alike.

    Attributes:
        time: The simulated time.
        step: The number of steps taken up to that time.
        dofs: The number of coefficients on the present grid, of all species and ranks.
        regrid_seconds: The wall-clock time that this rank has spent on adapting the grid.
        notes: Remarks for the user about the input and the first state.
    """

    def __init__(
        self, problem: Problem, comm: Communicator, restart: Restart | None = None,
        start: Start = FROM_FORMULAS, equations: Equations | None = None,
    ) -> None:  # fmt: skip
        self._problem = problem
        self._comm = comm
        self.time = 0.0
        self.step = 0
        self.regrid_seconds = 0.0
        self.values_sent = 0  # by this rank
        self.dof_stages = 0  # the unknowns, summed over all stages so far
        self._equations = equations or Equations(problem, comm=comm)
        self.scheme = time_scheme(problem)
        self._monitor = Monitor(self._equations)
        self._forcing = ForcingSchedule(self._equations.all_terms)
        self._losses = Losses(self._equations)
        self._budget = Budget(self._equations)
        self._field = self._equations.field
        self._adapter = adapter_of(self._equations)
        if restart is None:
            self._start(start)
        else:
            self._resume(restart)
        self._warn_if_loosened()
        self.notes = self._monitor.begin(self._observed())
        if problem.integrals or problem.probes:
            self.diagnostics()  # to refuse a name that is taken

    def _build(self, subdomain: Subdomain) -> None:
        """Bind everything to a new grid, with a state of 0."""
        with self._comm.together():
            self._subdomain = subdomain
            self._stepper = self.scheme.stepper(self._equations, subdomain)
            self._controller = self.scheme.controller(self._equations, subdomain.space)
            self._f = self._stepper.f
            self._observer = Observer(self._problem, subdomain, self._field)
            self.dofs = subdomain.atlas.dofs * len(self._f)

    def _balanced(self, grid: Atlas) -> Subdomain:
        """Deal a grid to the ranks by its cost, and return this rank's part."""
        return Subdomain(deal(grid, self._comm.size, self._equations.work, self._comm), self._comm)

    def _start(self, start: Start) -> None:
        problem = self._problem
        self.time = start.time
        self._look_ahead(self.time)
        adapter = self._adapter
        self._start_on(initial_grid(problem, self._comm, adapter, start), start)
        while adapter and adapter.shielded_field:  # which only a solve on some grid can show
            space = adapter.choose(self._subdomain, self._f, drop="none")
            if space is self._subdomain.space:
                break
            self._start_on(with_elements(self._subdomain, space), start)
        missed = shortfalls(problem, start, self._subdomain, self._f)
        for subject, message in [*missed, *field_changes(problem, start)]:
            self._monitor.warn(self.time, subject, message)
        self._stepper.restart()
        if self._budget.applies:
            self._budget.begin(self._integrals())

    def _start_on(self, grid: Atlas, start: Start) -> None:
        """Set the first state and its field, on this grid."""
        self._build(self._balanced(grid))
        project_initial(self._problem, self._subdomain, self._f, start)
        start_field(self._problem, start, self._subdomain, self._f, self._field)

    def _stored_subdomain(self, restart: Restart) -> Subdomain:
        """Return this rank's part of a snapshot's grid, with the stored owners if they fit."""
        comm = self._comm
        patches = self._problem.grid.patches
        kept = self._adapter.restore(restart.outline.memory) if self._adapter else None
        teams = kept or Teams.dealt(patches, comm.size, restart.patch_sizes)
        with comm.together():
            stored = restart.patches(teams.patches_of(comm.listed_ranks))
        space = stored.space
        if not self._adapter:
            return self._balanced(deal_copies(space.first_patch(), patches, comm.size, None, comm))
        owners = stored.memory[OWNERS].astype(np.int64) if kept else teams.first[space.patch_of]
        grid = atlas_of(teams, Partition(space, owners, comm.size), comm)
        return Subdomain(grid, comm) if kept else self._balanced(grid)

    def _resume(self, restart: Restart) -> None:
        self.time = restart.outline.time
        self.step = restart.outline.step
        subdomain = self._stored_subdomain(restart)
        self._build(subdomain)
        is_led = subdomain.atlas.teams.first[subdomain.patches] == self._comm.rank
        with self._comm.together():
            own = restart.patches(subdomain.patches)
            if not np.array_equal(own.space.keys, subdomain.space.keys):
                raise SnapshotError("the snapshot's patches differ, though its grid is regular")
            self._f[:] = restart.coefficients(own, subdomain.elements)
            header = restart.patches(subdomain.patches[is_led])  # for the fields
        memory = header.memory
        self._controller.restore(memory)
        self._monitor.restore(memory)
        is_open = any(not axis.periodic for s in self._problem.species for axis in s.axes)
        absent = []  # the running sums that the snapshot lacks
        if not self._losses.restore(memory) and is_open:
            absent.append("boundary_loss")
        stored = StoredField(header.electric_field, header.magnetic_field, memory)
        self._field.restore(self._f, stored)
        if correction := self._field.law.migrate(self._f, stored):
            self._monitor.warn(self.time, "snapshot/field", correction)
        self._stepper.restart()
        if self._budget.applies and not self._budget.restore(memory):
            self._budget.begin(self._integrals())
            absent.append("external_work")
        for name in absent if self.step else ():
            message = f"the snapshot has no {name}, so it counts from t = {self.time:g}"
            self._monitor.warn(self.time, f"snapshot/{name}", message)

    def state(self) -> State:
        """Return the present state, as a snapshot stores it. Its coefficients are a view."""
        space = self._subdomain.space
        elements = self._subdomain.elements
        field = self._field.store()
        memory = {**self._losses.store(), **field.memory, **self._controller.store()}
        memory |= self._budget.store() | self._monitor.store()
        if self._adapter:
            memory |= self._adapter.store(self._subdomain)
        return State(
            self.time, self.step, space, elements, self._f, field.electric, memory, field.magnetic
        )

    def advance(self, since: float, until: float) -> None:
        """Take one step between the stops `since` and `until`, which are times such as outputs."""
        began = self.time
        interval = self._forcing.interval(self.time, since, until)
        if self._field.walls.set_time(interval.within(self.time)):  # as after a breakpoint
            self._field.law.solve(self._f)
            self._stepper.restart()
        if self._adapter:
            self.time = self._adaptive_step(self._adapter, interval)
        else:
            step = self._next_step(interval)
            for substep in step.substeps:
                self._count(self._stepper.take(substep))
            self.time = step.end
        if self._equations.feedback:
            self._equations.feedback.check(self.time)
        self.step += 1
        self._losses.end_step(self.time - began)
        is_due = self.scheme.has_large_steps or self.step % STEPS_BETWEEN_CHECKS == 0
        if is_due or self.time > interval.latest:  # or at a breakpoint
            self._monitor.check(self._observed())

    def _observed(self) -> Observed:
        return Observed(self._subdomain, self._f, self._losses.mass, self.time, self.step)

    def _next_step(self, interval: TimeInterval) -> TimeStep:
        """Choose the next step, and pass any warning about its length to the monitor."""
        self._controller.observe(self._subdomain, self._f, self.time)
        step = self._controller.step(self.time, interval, self._forcing)
        if step.warning:
            self._monitor.warn(self.time, "step", step.warning)
        if self._problem.time.step:
            is_large = self.scheme.has_large_steps
            if key := self._forcing.stepped_over(self.time, step.end, is_large):
                self._monitor.warn_stepped_over(key, self.time)
        return step

    def _count(self, result: SubstepResult) -> None:
        self._losses.count(result)
        self._budget.work += result.work
        self.values_sent += result.sent
        self.dof_stages += result.stages * self.dofs

    def _adaptive_step(self, adapter: Adapter, interval: TimeInterval) -> float:
        """Take a step on an adaptive grid, and return the time at which it ends.

        The substeps are checked a few at a time. If they need elements that the grid lacks, the
        state and the field go back to what they were before, and they are taken on a wider grid.
        """
        began = perf_counter()
        stepping = 0.0  # the seconds that are not spent on the grid
        done = 0  # substeps
        self._look_ahead(self.time)
        self._regrid(adapter, adapter.before_step(self._subdomain, self._f, self.step))
        step = TimeStep(self.time, [None])  # to enter the loop, which chooses the step
        while done < len(step.substeps):
            before = self._f.copy()
            field = self._field.local_state()
            stepping -= perf_counter()
            if not done:  # chosen anew for each attempt, since a wider grid may shorten the step
                step = self._next_step(interval)
            substeps = step.substeps[done : done + adapter.substeps_per_check]
            results = [self._stepper.take(each, adapter.refine_threshold) for each in substeps]
            stepping += perf_counter()
            missing = [elements for result in results for elements in result.missing]
            wider = adapter.after_substep(self._subdomain, self._f, missing)
            is_taken = wider is self._subdomain.space
            if is_taken:
                for result in results:
                    self._count(result)
                done += len(results)
            else:
                self.values_sent += sum(result.sent for result in results)
                self._f[:] = before
            del before
            self._regrid(adapter, wider, None if is_taken else field)
        self._look_ahead(step.end)
        self._regrid(adapter, adapter.after_step(self._subdomain, self._f, self.step + 1, done))
        self._warn_if_loosened()
        self.regrid_seconds += perf_counter() - began - stepping
        return step.end

    def _look_ahead(self, time: float) -> None:
        """Let the next adaptive grid resolve the given functions as they are from `time` on."""
        if self._adapter and self._adapter.required.is_moving:
            self._adapter.required.look_ahead(time, self._forcing.longest_step(time))

    def _warn_if_loosened(self) -> None:
        if self._adapter and self._adapter.loosenings:
            self._monitor.warn_loosening(self._adapter.tolerance, self.time)

    def _regrid(self, adapter: Adapter, space: Space, field: StoredField | None = None) -> None:
        """Move to `space`, with the present field or an earlier `field`."""
        old = self._subdomain
        if space is not old.space:
            new = Subdomain(adapter.migrator.atlas(old, space), self._comm)
            self._move(new, Migration(old, new), field or self._field.local_state())

    def _move(self, new: Subdomain, migrate: Migration, field: StoredField) -> None:
        """Rebuild the solver on a `new` grid, `migrate` the coefficients, and restore `field`."""
        f = self._f.copy()  # a view would keep all the old stepper's memory alive
        del self._stepper, self._f
        self._build(new)
        for source, target in zip(f, self._f, strict=True):
            migrate(source, target)
        self._field.restore(self._f, field)
        self._stepper.restart()

    def mirror(self) -> None:
        """Turn every velocity v into -v, and B into -B."""
        problem = self._problem
        old = self._subdomain
        velocities = range(problem.positions, len(problem.axes))
        for g in self._f:
            flip_signs(old.part, g, velocities)
        self._field.law.mirror()
        image_of = partial(mirrored, axes=velocities)
        new = old  # a regular grid is its own image
        if self._adapter:
            space = Space.of(old.space.degree, image_of(old.space.nodes), old.space.patches)
            new = self._balanced(with_elements(old, space))
        self._move(new, Migration(old, new, image_of), self._field.local_state())

    def norm(self) -> float:
        """Return the L2 norm of the state."""
        return math.sqrt(integrals.enstrophy(self._problem, self._subdomain, self._f))

    def diagnostics(self) -> dict[str, float]:
        """Return the columns of a row of diagnostics that follow time, step and dofs."""
        row = self._integrals() | self._losses.columns(self._subdomain, self._f, self.time)
        return self._observer.completed(row | self._budget.columns(row), self._f, self.time)

    def _integrals(self) -> dict[str, float]:
        return integrals.diagnostics(
            self._problem, self._subdomain, self._f, self._field, self.time
        )

    def fields(self, levels: tuple[int, ...]) -> Record:
        """Return, on rank 0, a record of fields.h5. A patch has 2^level points along each axis."""
        return self._observer.record(self._f, self.time, levels)

    def lattice_warnings(self) -> dict[str, str]:
        """Return a warning for each diagnostic that samples the present state at too few points."""
        return dict(self._observer.lattice_warnings(self._f))

    def l2_error(self) -> float | None:
        """Return the L2 distance to the problem's `exact`, if it has one."""
        if self._problem.exact is None:
            return None
        exact = self._problem.exact.substitute(t=self.time)
        subdomain = self._subdomain
        axes = self._problem.species[0].axes
        teams = subdomain.atlas.teams
        return l2_error(exact, axes, subdomain.space, subdomain.part, self._f[0], self._comm, teams)

    def check_last_state(self) -> None:
        """Check the state with which a launch ends, for warnings."""
        self._monitor.conclude(self._observed())

    def new_warnings(self) -> list[Alert]:
        """Return the warnings since the last call, each once. Only rank 0's list is complete."""
        return self._monitor.new_alerts()
