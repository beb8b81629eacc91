"""The terms of a split step that move particles: streaming, inflow, kicks and rotations.

`terms.splitting` builds these terms. They describe each substep and estimate its cost, while the
shifts themselves are done by `solver.split`. A `Wall` is a pair (position axis, side 0 or 1).

The `ratio` of a `Kick` or a `ShearRotation` is its species' charge over mass, q / m.

Two members describe a term's given formulas to the solver, each formula with its input key:

- `timelines` say when each formula jumps in t and how quickly it changes. The steps land on those
  breakpoints, and are short enough to follow the changes.
- `projected` yields each formula's *specimens*: its typical shapes in space, with t removed. Their
  wave numbers help to set the length of a step, and the run warns if their projection is poor.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, Problem, Species, Wall
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.timeline import Timeline
from sgdg_mpi.grid.space import Space
from sgdg_mpi.models.definitions import cross_product
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.terms.discrete import DiscreteTerm
from sgdg_mpi.terms.lorentz.coupled_flow import CoupledFlow
from sgdg_mpi.terms.lorentz.electrodes import Electrodes
from sgdg_mpi.terms.lorentz.force import LorentzForce
from sgdg_mpi.terms.lorentz.gyration import GyrationTerm
from sgdg_mpi.terms.magnitudes import timeline_of
from sgdg_mpi.terms.projection import Projection

# The cost of a shift for load balancing, in sweeps per Runge-Kutta stage, the unit of all `work`.
# A split step has stages only in its kicks, so a shift's cost is divided by the stages of a kick.
_SHIFT_WORK = 2.0
# The largest angle of one rotation, in radians. Between the shears, a component of the velocity
# reaches up to |v| / cos(angle / 2), which is 3% above |v| at this angle. A larger angle would push
# more particles past the cut-off, where they are lost.
_MAX_ROTATION = 0.5
HALVED = 0.5  # a kick's usual `penalty_share`


class Streaming(DiscreteTerm):
    """Free streaming, -v . grad_x f, which a split step takes as a shift along each position."""

    def __init__(self, problem: Problem) -> None:
        self._positions = problem.positions
        self._axes = problem.axes

    def velocity_along(self, index: int) -> Formula | None:
        if index >= self._positions:
            return None
        return Formula.variable(self._axes[self._positions + index].name)

    def work(self, space: Space) -> float:
        return _SHIFT_WORK * self._positions


class Emission(DiscreteTerm):
    """One species' inflow. `outside` maps each inflow wall to the given f beyond that wall."""

    def __init__(self, problem: Problem, species: Species) -> None:
        key = problem.key_of(species, "inflow")
        axes = species.axes
        end = problem.time.end
        self.outside: dict[Wall, Projection] = {}
        self.timelines = []
        self._shapes = []
        for wall in product(range(problem.positions), range(2)):
            if (formula := species.outside(*wall)) is not None:
                timeline = timeline_of(formula, axes, end)
                self.outside[wall] = Projection(formula, axes)
                self.timelines += [(key, timeline)]
                self._shapes += [
                    (key, f, axes) for f in self.outside[wall].specimens(timeline, end)
                ]

    def projected(self) -> Iterator[tuple[str, Formula, Sequence[Axis]]]:
        yield from self._shapes


class Kick(CoupledFlow):
    """One species' acceleration by a force that is held fixed during the kick.

    The kick is a semi-Lagrangian shift along each velocity axis if all of these hold:

    - There is one position axis.
    - The only B, if any, is given and uniform in space. `ShearRotation` applies such a B.
    - No velocity axis has a *closed* end: a `reflecting` cut-off, which nothing may cross.

    Otherwise the kick is integrated by Runge-Kutta stages, with sweeps. The Lax-Friedrichs penalty
    is then halved, which allows stages that are 1.4 times as long. A closed end keeps the whole
    penalty, since particles pile up against it.

    Attributes:
        is_shift: Whether the kick is done by shifts.
        shifted: The velocity axes of those shifts, counted from 0 for vx.
        shapes: The specimens of each given component, by its index in the force.
    """

    def __init__(
        self, problem: Problem, species: Species, force: LorentzForce, ratio: float,
        given: Sequence[tuple[str, Formula, Timeline]],
    ) -> None:  # fmt: skip
        """`given` has the input key, the formula and the timeline of each given component."""
        super().__init__(problem, species, force, ratio)
        needs_sweeps = bool(force.magnetic) or problem.has_closed_velocities
        self.is_shift = problem.positions == 1 and not needs_sweeps
        if not (force.moduli or problem.has_closed_velocities):
            self.penalty_share = HALVED
        directions = set(force.given)
        if force.field:
            directions.update(range(force.field.electric))
        self.shifted = sorted(directions) if self.is_shift else []
        self.timelines = [(key, timeline) for key, _, timeline in given]
        # The electrodes are the potentials or fields that the input gives on the walls. They drive
        # the self-consistent field, so the steps must follow their changes in t too.
        self.timelines += Electrodes(problem).timelines
        self.shapes = {
            component: list(Projection(formula, force.axes).specimens(timeline, problem.time.end))
            for component, (_, formula, timeline) in zip(force.given, given, strict=True)
        }
        self._keys = [key for key, _, _ in given]
        self._position_axes = force.axes

    def projected(self) -> Iterator[tuple[str, Formula, Sequence[Axis]]]:
        for key, shapes in zip(self._keys, self.shapes.values(), strict=True):
            yield from ((key, shape, self._position_axes) for shape in shapes)

    def extend(self, chain: Chain) -> None:
        if not self.is_shift:
            super().extend(chain)

    def work(self, space: Space) -> Floats | float:
        return _SHIFT_WORK * len(self.shifted) if self.is_shift else super().work(space)


class ShearRotation(GyrationTerm):
    """One species' gyration in a B that is uniform in space, as a rotation made of shifts.

    A rotation is three shears (Paeth, Graphics Interface 1986), and each is a shift along one
    velocity by a distance that is linear in another. The rotation has no error in time if B is
    steady and has a single component.
    """

    def shears(self, duration: float, time: float) -> Iterator[tuple[int, int, float]]:
        """Yield (i, j, slope) for each shear v_i += slope * v_j.

        The shears rotate about each component of B in turn. The reverse order gives the adjoint
        method, which the second half of a symmetric splitting needs.
        """
        for direction, component in self.field.items():
            (i, j, _), _ = cross_product(direction)
            angle = self.ratio * duration * float(component(t=np.float64(time)))
            count = max(math.ceil(abs(angle) / _MAX_ROTATION), 1)
            outer = math.tan(angle / count / 2)
            inner = -math.sin(angle / count)
            yield from [(i, j, outer), (j, i, inner), (i, j, outer)] * count

    def work(self, space: Space) -> float:
        return _SHIFT_WORK * len(self.field)
