"""What the sources and reactions that use the solution have in common.

Each is a sum of `LocalProduct`s, whose amplitudes are evaluated at Gauss points and projected on
the position grid. Both are explicit terms, so the step must resolve the rate at which they respond
to the solution.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sgdg_mpi.approximation.products.cells import Cells
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, Problem, Species
from sgdg_mpi.formulas.dependence import given_factors, given_parts
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.timeline import Timeline
from sgdg_mpi.grid.space import Space
from sgdg_mpi.terms.discrete import DiscreteTerm, StepLimits
from sgdg_mpi.terms.magnitudes import timeline_of, times_within
from sgdg_mpi.terms.observed.feedback import Feedback
from sgdg_mpi.terms.observed.functions import LocalFunction
from sgdg_mpi.terms.projection import Projection

# A step follows a response as it would a frequency this many times as high. The error of a growth
# adds up over all its e-foldings.
RESPONSE_FACTOR = 2.0
_TIMES_TRIED = 9  # at which a formula of t is sampled between two stops
_MOST_RESPONSES = 1e8  # the run stops if it lasts for more times of response than this


def timelines_of(
    problem: Problem, species: Species, key: str, formula: Formula
) -> list[tuple[str, Timeline]]:
    """Return the `timelines` of a formula of the solution, which are those of its given parts."""
    parts = (part for part in given_parts(formula, problem.observables) if "t" in part.names)
    return [(key, timeline_of(part, species.axes, problem.time.end)) for part in parts]


def shapes_of(
    problem: Problem, species: Species, key: str, formula: Formula
) -> list[tuple[str, Formula, Sequence[Axis]]]:
    """Return the shapes of a formula's given factors, as `DiscreteTerm.projected` yields them."""
    end = problem.time.end
    found: list[tuple[str, Formula, Sequence[Axis]]] = []
    for factor in given_factors(formula, problem.observables)[1].values():
        timeline = timeline_of(factor, species.axes, end)
        specimens = Projection(factor, species.axes).specimens(timeline, end)
        found += [(key, shape, species.axes) for shape in specimens if shape.names]
    return found


class Amplitude(LocalFunction):
    """A function whose given factors of position count by their projections on the grid.

    A few Gauss points would miss a part of a narrow or a jumping factor. Its projection has the
    right integral, so a source such as flux * shape(x) adds exactly the mass that it says.
    """

    def __init__(self, problem: Problem, key: str, formula: Formula) -> None:
        self._axes = problem.axes[: problem.positions]
        rest, self._factors = given_factors(formula, ["t", *problem.observables])
        super().__init__(problem, key, rest)
        self.whole = LocalFunction(problem, key, formula)

    def factors_at(self, cells: Cells, ghosted: Space) -> dict[str, Floats]:
        """Return the values of the given factors, by the variables that stand for them."""
        return {
            name: cells.sample(project(factor, self._axes, ghosted)[None])[:, 0]
            for name, factor in self._factors.items()
        }


class ExplicitTerm(DiscreteTerm):
    """A source or a reaction that uses the solution.

    Its functions from `bind` take the moments that `feedback` holds. A split step integrates all
    such terms together, in `solver.split.local_flow`.

    Attributes:
        uses_fluxes: Whether the formula uses the flux through a wall.
        is_fixed: Whether the term stays the same while only the moments and f change.
        latest_rate: The largest rate that `limits` has found in its latest call, which is
            collective.
    """

    is_external = True
    latest_rate = 0.0

    def __init__(
        self, problem: Problem, species: Species, key: str, formula: Formula, feedback: Feedback
    ) -> None:
        self.key = key
        self.feedback = feedback
        observed = problem.observed(formula).values()
        self.uses_fluxes = any(each.is_flux for each in observed)
        self.is_fixed = all(each.is_flux for each in observed)
        self.timelines = timelines_of(problem, species, key, formula)
        self._shapes = shapes_of(problem, species, key, formula)

    def projected(self) -> Iterator[tuple[str, Formula, Sequence[Axis]]]:
        yield from self._shapes

    def limits(self, since: float, until: float) -> StepLimits:
        feedback = self.feedback
        tried = [since]
        if self.timelines and since < until:
            times = np.unique(
                np.concatenate([times_within(t, since, until) for _, t in self.timelines])
            )
            tried = times[np.linspace(0, len(times) - 1, _TIMES_TRIED).astype(int)].tolist()
        peaks = feedback.peak_densities()
        response, decay = np.max([self.rates(time, peaks) for time in tried], axis=0).tolist()
        response, decay = np.nan_to_num(feedback.comm.max([response, decay]), posinf=0).tolist()
        self.latest_rate = fastest = max(response, decay)
        if fastest * feedback.problem.time.end > _MOST_RESPONSES:
            feedback.fault = feedback.fault or (
                f"{self.key} responds to the solution at a rate of {fastest:.2g}, which would take "
                "countless steps: it may be about to grow without bound, or divide by a density "
                "that is nearly 0"
            )
            return StepLimits()
        return StepLimits(rate=fastest, frequency=RESPONSE_FACTOR * response, decay=decay)

    @abstractmethod
    def rates(self, time: float, peaks: Mapping[int, float]) -> tuple[float, float]:
        """Return this rank's largest rates of response to the solution, and of plain decay."""
