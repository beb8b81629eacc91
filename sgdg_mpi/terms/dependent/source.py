"""A source that uses the solution, such as the electrons that ionise a gas.

Each product of the formula takes the cheapest of three forms:

- a(x) b(v): the amplitude is projected on the position grid, and the shape once for each grid.
- A Gaussian whose drift or variance varies: a kernel projects it, as it does a local Maxwellian.
- Any other product over the velocities: its lines are evaluated at each point, for that kernel.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre
from sgdg_mpi.config.problem import Axis, Problem, Species, ranges_of, volume
from sgdg_mpi.formulas.by_velocity import local_products
from sgdg_mpi.formulas.formula import Formula, apply, combine
from sgdg_mpi.formulas.sampling import finite, sample
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.kernels.jit.layout import lanes_for
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.workspace import mix
from sgdg_mpi.terms.dependent.explicit import Amplitude, ExplicitTerm
from sgdg_mpi.terms.discrete import Addition, Watched
from sgdg_mpi.terms.observed.feedback import Feedback
from sgdg_mpi.terms.observed.functions import LocalFunction
from sgdg_mpi.terms.observed.lines import line_coefficients
from sgdg_mpi.terms.observed.moments import LocalStates, padded
from sgdg_mpi.terms.observed.projection import PointProjection

# A Gaussian is widened to at least this fraction of the narrowest that the grid can hold. The
# projection of a narrower one would be the same, but for a small part of the grid's error.
_NARROWEST = 1 / 8
_SAMPLES = 4096  # of a shape, to find its integral
_LINE_SAMPLES = 24  # of a line, likewise
_WORK = {"separate": 2.0, "mixed": 20.0}  # of one product, in sweeps


class _Mixed(NamedTuple):
    """A product that has the drifts and the variance of a `gaussian`, or else `lines`."""

    amplitude: Amplitude
    gaussian: list[LocalFunction]
    lines: list[LocalFunction]


class DependentSource(ExplicitTerm):
    """The discrete source for a `formula` of the solution."""

    def __init__(
        self, problem: Problem, species: Species, key: str, formula: Formula, feedback: Feedback
    ) -> None:
        super().__init__(problem, species, key, formula, feedback)
        self._species = species
        self._positions = problem.positions
        self._velocities = velocities = species.axes[problem.positions :]
        names = [v.name for v in velocities]

        def functions(*formulas: Formula) -> list[LocalFunction]:
            return [LocalFunction(problem, key, each) for each in formulas]

        self._separate: list[tuple[Amplitude, Formula]] = []
        self._mixed: list[_Mixed] = []
        sizes = []  # for each product, about the integral of its modulus over the velocities
        for each in local_products(formula, names):
            amplitude = Amplitude(problem, key, each.amplitude)
            if not each.mixed:
                self._separate.append((amplitude, each.shape))
                mean = abs(finite(each.shape, **sample(ranges_of(velocities), _SAMPLES))).mean()
                size = float(mean) * volume(velocities) * each.amplitude
            elif gaussian := each.gaussian(names):
                # A variance that is not positive must stop the run, and its root does that.
                variance = apply("sqrt", gaussian.variance) ** 2
                density = Amplitude(problem, key, gaussian.density)
                self._mixed.append(_Mixed(density, functions(*gaussian.drifts, variance), []))
                size = gaussian.density
            else:
                lines = each.lines(names)
                self._mixed.append(_Mixed(amplitude, [], functions(*lines)))
                size = combine("*", [each.amplitude, *map(_integral, lines, velocities)])
            sizes += functions(size)
            self.watched = [*self.watched, Watched(sizes[-1], functions(each.formula)[0].moments)]
        self._sizes = sizes
        of_mixed = (f for m in self._mixed for f in (m.amplitude, *m.gaussian, *m.lines))
        self.functions = [*(amplitude for amplitude, _ in self._separate), *of_mixed]
        self.stored_vectors = 2**problem.positions if self._mixed else 0

    def work(self, space: Space) -> float:
        return _WORK["separate"] * len(self._separate) + _WORK["mixed"] * len(self._mixed)

    def rates(self, time: float, peaks: Mapping[int, float]) -> tuple[float, float]:
        responses = (
            self.feedback.sensitivity(f, time, peaks, per_density=True) for f in self._sizes
        )
        return sum(responses), 0.0

    def bind(self, subdomain: Subdomain) -> list[Addition]:
        parts = [self._bind_separate(subdomain)] if self._separate else []
        return parts + ([self._bind_mixed(subdomain)] if self._mixed else [])

    def _bind_separate(self, subdomain: Subdomain) -> Addition:
        feedback = self.feedback
        moments = feedback.moments
        nodes = subdomain.part.nodes
        degree = subdomain.space.degree
        places = moments.grid.part.find(nodes[:, : self._positions])
        distinct = Space.of(degree, nodes[:, self._positions :])
        rows = distinct.find(nodes[:, self._positions :])
        shapes = [project(shape, self._velocities, distinct)[rows] for _, shape in self._separate]
        amplitudes = [
            (a, a.factors_at(moments.points.cells, moments.grid.part)) for a, _ in self._separate
        ]
        kernel = specialise("outer", lanes=lanes_for(degree + 1, distinct.element_size))

        def add(_: Floats, target: Floats, scale: float, time: float) -> None:
            others = feedback.walls.variables(time)
            values = [each(moments.present, {**others, **given}) for each, given in amplitudes]
            projected = moments.points.project_ghosted(np.array(values))
            for amplitude, shape in zip(projected, shapes, strict=True):
                kernel(target.reshape(-1), 0, scale, amplitude, places, shape)

        return add

    def _bind_mixed(self, subdomain: Subdomain) -> Addition:
        feedback = self.feedback
        moments = feedback.moments
        degree = subdomain.space.degree
        narrowest = _NARROWEST * LocalStates(self._velocities, subdomain.space).narrowest
        has_gaussian = any(each.gaussian for each in self._mixed)
        projection = PointProjection(
            self._species, self._positions, subdomain, narrowest if has_gaussian else None
        )
        cells = projection.cells
        factors = [each.amplitude.factors_at(cells, moments.grid.part) for each in self._mixed]
        batches = list(projection.batches())

        def add(_: Floats, target: Floats, scale: float, time: float) -> None:
            here = moments.at(cells, projection.coordinates, moments.ghosted)
            others = feedback.walls.variables(time)
            count, points = here.shape
            projection.clear()
            for (amplitude, gaussian, lines), given in zip(self._mixed, factors, strict=True):
                values = amplitude(here, {**others, **given})
                if gaussian:
                    states = np.ones((count, len(gaussian) + 1, padded(points)))
                    parameters = [*(each(here, others) for each in gaussian), values]
                    states[..., :points] = np.stack(parameters, axis=1)
                    states[:, -2] = np.maximum(states[:, -2], narrowest**2)
                    projection.add_maxwellians(states)
                    continue
                for chosen, levels in batches:
                    along = []
                    for line, v, level in zip(lines, self._velocities, levels, strict=True):
                        variables = line.variables(here, others).items()
                        own = {n: np.broadcast_to(a, here.shape)[chosen] for n, a in variables}
                        along.append(
                            line_coefficients(line, own, (len(chosen), points), v, degree, level)
                        )
                    projection.add_lines(chosen, values[chosen], along)
            mix(target, 1.0, target, scale, projection.total())

        return add


def _integral(line: Formula, v: Axis) -> Formula:
    """Return about the integral of |line| over the velocity `v`, as a formula of the rest."""
    points, weights = legendre.gauss(_LINE_SAMPLES)
    values = (abs(line.substitute(**{v.name: v.lower + v.length * x})) for x in points.tolist())
    return combine(
        "+", [v.length * w * each for w, each in zip(weights.tolist(), values, strict=True)]
    )
