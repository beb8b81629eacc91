"""An inflow that uses the solution, such as the secondary electrons of a wall.

The equation is linear in its inflow. So the other terms take only the inflow's given summands, and
this term adds the rest. In a split step, the shifts take that rest from `terms.observed.walls`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sgdg_mpi.config.problem import Axis, Problem, Species
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.dependent.explicit import shapes_of, timelines_of
from sgdg_mpi.terms.discrete import Crossing, DiscreteTerm
from sgdg_mpi.terms.observed.feedback import Feedback
from sgdg_mpi.terms.source import FaceSource


class DependentInflow(DiscreteTerm):
    """What enters by the summands of one species' inflow that use the solution."""

    def __init__(self, problem: Problem, species: Species, feedback: Feedback) -> None:
        self._index = problem.species.index(species)
        self._axes = species.axes
        self._feedback = feedback
        key = problem.key_of(species, "inflow")
        inflows = feedback.walls.inflows.items()
        formulas = [each.value.formula for (s, _, _), each in inflows if s == self._index]
        self.timelines = [each for f in formulas for each in timelines_of(problem, species, key, f)]
        self._shapes = [each for f in formulas for each in shapes_of(problem, species, key, f)]

    def projected(self) -> Iterator[tuple[str, Formula, Sequence[Axis]]]:
        yield from self._shapes

    def bind_ends(self, subdomain: Subdomain) -> Iterator[Crossing]:
        for (s, k, side), inflow in self._feedback.walls.inflows.items():
            if s == self._index:
                scale = 1 / self._axes[k].length
                source = FaceSource(inflow.flux.formula, self._axes, k, side, scale, inflow.flux)
                yield from (Crossing(k, side, part) for part in source.bind(subdomain))
