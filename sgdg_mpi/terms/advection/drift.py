"""The term -div(W u) of a transport problem, whose drift W = B E is linear in its own field.

The matrix B, the *mobility*, is a given function. Unlike a force in phase space, W varies along the
axes of the derivative. So the term is composed of A_k, the DG form of -d/dx_k with the central flux
and closed ends, and of M_k, the multiplication by W_k at Gauss points:

    conservative form    L = sum_k A_k M_k
    skew form            L = Q (sum_k (A_k M_k - M_k A_k^T) / 2) Q,    Q u = u - mean(u)

M_k is symmetric, so the skew form cannot change the norm of u on any grid. It equals the
conservative form only if W has no divergence and crosses no wall, and serves just those flows.
The grid's W has a small divergence all the same, and Q keeps that from changing the mass.

Both forms get the Lax-Friedrichs penalty on jumps. The flux through an open end is upwind.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from sgdg_mpi.approximation.functionals.faces import FaceIntegral
from sgdg_mpi.approximation.products.point_values import PointValues
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, Species, Wall, ranges_of
from sgdg_mpi.fields.state import FieldState
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import finite, sample
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.arena import Arena
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.factors import Factor, flux
from sgdg_mpi.sweeps.operator import Operator
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.terms.boundaries.piles import pile_damping
from sgdg_mpi.terms.coefficients import Coefficient
from sgdg_mpi.terms.discrete import Addition, Crossing, DiscreteTerm, StepLimits
from sgdg_mpi.terms.lorentz.electrodes import Electrodes
from sgdg_mpi.terms.magnitudes import Peak, timeline_of

_SAMPLES = 4096  # of a source or an inflow, to find its size
_WORK_PER_FUNCTION = 4.0  # to sample or project one function, in sweeps, for each axis


class FieldAtPoints:
    """The `Coupled` coefficient of a drift: E at the Gauss points of this rank's cells.

    Attributes:
        values: Goes between coefficients and the points.
        components: The components of E there, (axes, cells, points).
        peaks: The largest modulus of each component in the whole box.
    """

    def __init__(self, field: FieldState) -> None:
        self.field = field
        self.peaks = [0.0] * len(field.axes)

    def bind(self, subdomain: Subdomain) -> None:
        self.values = PointValues(self.field.grid, self.field.axes)

    def refresh(self, f: Floats, register: int) -> None:
        self.components = self.values.sample_ghosted(self.field.values)
        self.peaks = self.field.comm.max(abs(self.components).max(axis=(1, 2), initial=0)).tolist()


class DriftTerm(DiscreteTerm):
    """The drift of a transport problem.

    Args:
        mobility: The entries of B that are not 0, by (axis of the drift, component of E).
        sources: The source terms of the equation.

    Attributes:
        axes: The axes along which there is a drift.
        is_skew: Whether the term takes the skew form.
        open_ends: The ends that the drift may cross, each with the value outside, or None for 0.
    """

    def __init__(
        self, problem: Problem, species: Species, field: FieldAtPoints,
        mobility: Mapping[tuple[int, int], Coefficient], sources: Sequence[Formula],
    ) -> None:  # fmt: skip
        self.problem = problem
        self.field = field
        self.couplings = [field]
        self.mobility = mobility
        self.axes = sorted({k for k, _ in mobility})
        self._peaks = {place: Peak(each.products, each.axes) for place, each in mobility.items()}
        self.is_skew = _is_solenoidal(problem, mobility)
        self.open_ends: dict[Wall, Formula | None] = {
            (k, side): species.outside(k, side)
            for k in self.axes
            for side, end in enumerate(problem.axes[k].ends)
            if end in ("zero", "inflow") and not self.is_skew
        }
        inflows = [each for each in self.open_ends.values() if each]
        self._electrodes = Electrodes(problem)
        self.timelines = [(each.key, each.timeline) for each in mobility.values()]
        self.timelines += self._electrodes.timelines
        self.timelines += [
            ("inflow", timeline_of(f, problem.axes, problem.time.end)) for f in inflows
        ]
        self.stored_vectors = 4 + self._functions * (2**problem.positions + 4)

        # What is fed in from outside makes a field, even if the box is empty now.
        points = sample(ranges_of(problem.axes) | {"t": (0, problem.time.end)}, _SAMPLES)

        def size(formula: Formula) -> float:
            return float(abs(finite(formula, **points)).max()) / problem.permittivity

        longest = max(axis.length for axis in problem.axes)
        self._inflowing_charge = max(map(size, inflows), default=0.0)
        self._field_growth = longest * sum(map(size, sources))
        self._field_growth += sum(size(end.influx) for end in problem.influxes.values())

    @property
    def _functions(self) -> int:
        """The number of functions that a stage samples or projects."""
        of_form = 2 * len(self.axes) + 2 if self.is_skew else len(self.axes) + 1
        return self.problem.positions + of_form + len(self.open_ends)

    def work(self, space: Space) -> float:
        return _WORK_PER_FUNCTION * self._functions * self.problem.positions

    def _speed(self, axis: int, time: float) -> float:
        """Return a bound on the drift along an axis."""
        peaks = self._peaks.items()
        return sum(peak(time) * self.field.peaks[c] for (k, c), peak in peaks if k == axis)

    def extend(self, chain: Chain) -> None:
        degree = self.problem.grid.degree
        for k in self.axes:
            axis = self.problem.axes[k]
            ends = None if axis.periodic else (0.0, 0.0)
            jumps = flux(degree, 0.0, 1 / axis.length, axis.periodic, ends)
            chain.add(Kronecker({k: jumps}, partial(self._speed, k)))
            for side in range(2):
                if self._piles_up(k, side):
                    damping = pile_damping(degree, axis, side)
                    chain.add(Kronecker({k: damping}, partial(self._speed, k)))

    def _piles_up(self, k: int, side: int) -> bool:
        """Return whether the drift may run into a closed end, with no diffusion to spread it."""
        axis = self.problem.axes[k]
        is_closed = axis.ends[side] in ("closed", "influx")
        if self.is_skew or not is_closed or axis.name in self.problem.diffusion:
            return False
        wall = self.problem.electrodes[k, side]
        has_no_normal_field = wall.kind == "field" and wall.value.number == 0
        return not (has_no_normal_field and all(c == k for row, c in self.mobility if row == k))

    @cached_property
    def schedules(self) -> dict[tuple[str, int, int], Schedule]:
        """The sweeps of each operator that acts between the products.

        The keys are ("divergence", k, 0) for A_k, ("gradient", k, 0) for -A_k^T, and ("end", k,
        side) for minus the value on an end, as a flux out of the box.
        """
        degree = self.problem.grid.degree
        factors: dict[tuple[str, int, int], Factor] = {}
        for k in self.axes:
            axis = self.problem.axes[k]
            unit = 1 / axis.length
            # These penalties at the ends make the flux there 0, or else the inner value.
            closed, inner = (None, None) if axis.periodic else ((unit, -unit), (-unit, unit))
            factors["divergence", k, 0] = flux(degree, unit, 0.0, axis.periodic, closed)
            if self.is_skew:
                factors["gradient", k, 0] = flux(degree, unit, 0.0, axis.periodic, inner)
        for k, side in self.open_ends:
            twice = 2 / self.problem.axes[k].length
            ends = (0.0, twice) if side else (twice, 0.0)
            factors["end", k, side] = flux(degree, 0.0, 0.0, periodic=False, ends=ends)
        patched = [k for k, count in enumerate(self.problem.grid.patches) if count > 1]
        schedules = {}
        for key, factor in factors.items():
            chain = Chain()
            chain.add(Kronecker({key[1]: factor}))
            schedules[key] = Schedule(chain, patched)
        return schedules

    def bind(self, subdomain: Subdomain) -> list[Addition]:
        self._bound = _BoundDrift(self, subdomain)
        return [self._bound.add]

    def bind_ends(self, subdomain: Subdomain) -> Iterator[Crossing]:
        for end in self.open_ends:
            yield Crossing(*end, partial(self._bound.outflow, end))

    def limits(self, since: float, until: float) -> StepLimits:
        field = self.field.field
        growth = self._field_growth
        if field.walls.is_timed:
            growth += field.walls.field_bound(self._electrodes.slopes(since, until))
        speeds = dict.fromkeys(self.axes, 0.0)
        mobilities = dict(speeds)
        for (k, c), peak in self._peaks.items():
            largest = peak.over(self.mobility[k, c].timeline, since, until)
            speeds[k] += largest * self.field.peaks[c]
            mobilities[k] += largest
        limits = StepLimits(speeds, {k: b * growth for k, b in mobilities.items()}, varies=True)
        if self.is_skew:
            return limits
        # A charge relaxes, or collapses, at the rate B u / permittivity. The field measures
        # u / permittivity as it does a squared plasma frequency.
        mobility = max(mobilities.values())
        typical = max(field.mean_frequency**2, self._inflowing_charge)
        return limits._replace(
            rate=mobility * field.peak_frequency**2, frequency=mobility * typical
        )


class _BoundDrift:
    """The term apart from its penalty, on this rank's elements. `add` is collective."""

    def __init__(self, term: DriftTerm, subdomain: Subdomain) -> None:
        self._term = term
        self._comm = subdomain.comm
        self._part = subdomain.part
        self._grid = subdomain.position_grid(term.problem.positions)
        temporaries = max(each.temporaries for each in term.schedules.values())
        self._arena = arena = Arena(subdomain, states=2, species=1, temporaries=temporaries)
        self._operators = {
            k: Operator(each, subdomain, arena) for k, each in term.schedules.items()
        }
        self._faces = {
            (k, side): FaceIntegral(subdomain, k, (1 - side, side)) for k, side in term.open_ends
        }
        self._outflows = dict.fromkeys(term.open_ends, 0.0)
        self._steady: dict[Formula, Floats] = {}

    def _swept(self, name: str, k: int, side: int, u: Floats) -> Floats:
        """Apply an operator of `DriftTerm.schedules`. The result is valid until the next call."""
        (source,), (target,) = self._arena.offsets
        self._arena.state(0)[0] = u
        self._operators[name, k, side].apply(source, target, source, 1.0, 0.0, 0.0, time=0.0)
        return np.asarray(self._arena.state(1)[0])

    def _at_points(self, formula: Formula, time: float) -> Floats:
        points = self._term.field.values.points
        if "t" in formula.names:
            return formula(**points, t=np.float64(time))
        if formula not in self._steady:
            self._steady[formula] = formula(**points)
        return self._steady[formula]

    def _sample(self, functions: Sequence[Floats]) -> Floats:
        return self._term.field.values.sample(self._grid.collect(np.array(functions)))

    def _project(self, values: Sequence[Floats]) -> Floats:
        return self._grid.to_producers(self._term.field.values.project(np.array(values)))

    def add(self, source: Floats, target: Floats, scale: float, time: float) -> None:
        term = self._term
        drift = {k: np.zeros(term.field.components.shape[1:]) for k in term.axes}
        for (k, c), entry in term.mobility.items():
            drift[k] += self._at_points(entry.formula, time) * term.field.components[c]
        if term.is_skew:
            target += scale * self._skew(source, drift)
        else:
            target += scale * self._conservative(source, drift, time)

    def _skew(self, source: Floats, drift: Mapping[int, Floats]) -> Floats:
        slopes = [self._swept("gradient", k, 0, source).copy() for k in drift]
        u, *minus_gradient = self._sample([source, *slopes])
        u -= self._comm.sum(self._part.mean(source))
        advected = np.sum([w * g for w, g in zip(drift.values(), minus_gradient, strict=True)], 0)
        total, *fluxes = self._project([advected, *(w * u for w in drift.values())])
        for k, each in zip(drift, fluxes, strict=True):
            total += self._swept("divergence", k, 0, each)
        self._part.add_constant(total, -float(self._comm.sum(self._part.mean(total))))
        return np.asarray(total / 2)

    def _conservative(self, source: Floats, drift: Mapping[int, Floats], time: float) -> Floats:
        (u,) = self._sample([source])
        products = [w * u for w in drift.values()]
        # The flux through an open end is the trace of a function on the whole box.
        for (k, side), outside in self._term.open_ends.items():
            outward = (2 * side - 1) * drift[k]
            entering = self._at_points(outside, time) if outside else 0.0
            products.append(outward * np.where(outward > 0, u, entering))
        fluxes = self._project(products)
        total = np.zeros_like(source)
        for k, each in zip(drift, fluxes, strict=False):
            total += self._swept("divergence", k, 0, each)
        for (k, side), each in zip(self._faces, fluxes[len(drift) :], strict=True):
            total += self._swept("end", k, side, each)
            mean = self._faces[k, side](np.ascontiguousarray(each), np.ones((1, 1)))
            self._outflows[k, side] = mean / self._term.problem.axes[k].length
        return total

    def outflow(self, end: Wall, *_: Floats | float) -> float:
        """Return this rank's share of the flux through an end, as `add` has just found it."""
        return self._outflows[end]


def _is_solenoidal(problem: Problem, mobility: Mapping[tuple[int, int], Coefficient]) -> bool:
    """Return whether the drift has no divergence, and runs along every wall.

    A uniform antisymmetric B makes the drift follow the lines of constant potential.
    """
    for (k, c), entry in mobility.items():
        mirror = mobility.get((c, k))
        if mirror is None or not entry.formula.names <= {"t"}:
            return False
        times = np.linspace(0, problem.time.end, _SAMPLES)
        if not np.allclose(entry.formula(t=times), -mirror.formula(t=times), rtol=1e-14, atol=0):
            return False
    moving = {k for k, _ in mobility}
    return all(wall.kind != "field" for (k, _), wall in problem.electrodes.items() if k in moving)
