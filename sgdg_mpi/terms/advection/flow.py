"""The advection term -d(a u)/dx for a given velocity a, a sum of products of 1D functions.

`discretise` builds one `GivenFlow` for each axis with a velocity. Each product of a gives Kronecker
products of sweeps, which take u = 0 beyond the ends. Inflow values and mirror images are added
after the sweeps. A `side` is 0 for the lower end and 1 for the upper, and n is the outward normal.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from sgdg_mpi.config.problem import Axis, Problem, Species
from sgdg_mpi.formulas.formula import Formula, combine
from sgdg_mpi.formulas.products import Product
from sgdg_mpi.formulas.timeline import TooManySwitches
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.factors import end_values, is_continuous
from sgdg_mpi.terms.advection.ends import End, Way, at_gauss_points, choose_end
from sgdg_mpi.terms.advection.reflection import Reflection
from sgdg_mpi.terms.boundaries.conditions import Condition
from sgdg_mpi.terms.boundaries.piles import pile_damping
from sgdg_mpi.terms.coefficients import (
    Coefficient,
    modulus,
    multipliers,
    number_or_profile,
    split_off,
    time_factor,
)
from sgdg_mpi.terms.discrete import Addition, Crossing, GivenTerm, StepLimits
from sgdg_mpi.terms.fluxes import FACE_QUADRATURE, FluxProduct, outflows
from sgdg_mpi.terms.magnitudes import Peak, timeline_of
from sgdg_mpi.terms.projection import Projection
from sgdg_mpi.terms.source import FaceSource

_ZERO = Formula.constant(0)
_ONE = Formula.constant(1)


class GivenFlow(GivenTerm):
    """Advection along one axis at a given velocity a, with the flux a {u} + penalty [u] / 2.

    Here {u} is the mean of the two sides of a face, and [u] is the left value minus the right. The
    Lax-Friedrichs flux takes the largest |a| on the box for the penalty. The upwind flux takes |a|
    itself, for each product on its own. `ends.py` says what both do at a boundary.

    Args:
        index: The axis along which the flow moves.
        flow: The velocity a.
        conditions: The conditions at the lower and the upper end of that axis.
    """

    def __init__(
        self, problem: Problem, species: Species, index: int, flow: Coefficient,
        conditions: Sequence[Condition],
    ) -> None:  # fmt: skip
        axes = species.axes
        self.index = index
        self.velocity = velocity = flow.formula
        self._conditions = conditions
        self._degree = problem.grid.degree
        self._axes = axes
        self._axis = axes[index]
        self._patches = problem.grid.patches[index]
        self._varies = bool(velocity.names)
        self._until = until = problem.time.end
        self._products = flow.products
        self._moduli = [modulus(product) for product in self._products]
        self._is_upwind = problem.flux == "upwind" or not velocity.names  # alike for a constant a
        self._peak = Peak(self._moduli if self._is_upwind else self._products, axes)
        self._timeline = flow.timeline
        self._ends = [self._choose_end(problem, side) for side in range(2)]
        self._fluxes = [*self._inner_fluxes(), *self._moduli_at_ends()]

        self._outside: dict[int, Formula] = {}  # by side: the values that may flow in
        for end in self._ends:
            only_leaves = end.way is Way.SIGN and end.sign == end.normal
            outside = conditions[end.side].outside
            if outside is not None and not only_leaves:
                self._outside[end.side] = outside
        self._mirror_sides = [side for side in range(2) if self._axis.ends[side] == "reflecting"]
        self._reflected_axis = problem.positions + index  # the velocity that a mirror reverses
        if self._mirror_sides and [p.formula for p in self._products] != [self._streaming_speed]:
            cause = f"a Flow along {self._axis.name} cannot be turned round by its reflecting wall"
            raise problem.refuse("extra_terms", cause)
        self._inflow_sources = list(self._make_inflow_sources())

        self.timelines = [(flow.key, self._timeline)]
        for side, outside in self._outside.items():
            try:
                self.timelines.append((conditions[side].key, timeline_of(outside, axes, until)))
            except TooManySwitches as error:
                raise problem.refuse(conditions[side].key, str(error)) from None
        if any(end.way is Way.INNER and end.speed for end in self._ends):
            self.warnings = [] if self._is_cut_off(problem) else [self._inconsistency(flow.key)]

    @property
    def _streaming_speed(self) -> Formula:
        """The velocity of free streaming along this axis, such as vx along x."""
        return Formula.variable(self._axes[self._reflected_axis].name)

    def _is_cut_off(self, problem: Problem) -> bool:
        """Return whether this is a velocity axis with no inflow, whose ends merely cut f off."""
        return self.index >= problem.positions and "inflow" not in self._axis.ends

    def _choose_end(self, problem: Problem, side: int) -> End:
        """Choose how the penalty is formed at one end."""
        if self._conditions[side].is_closed:  # as if the flow entered, from an outside value of 0
            return End(side, Way.SIGN, sign=1 - 2 * side)
        is_like_interior = self._axis.ends[side] in ("periodic", "reflecting")
        if is_like_interior or (self._is_upwind and len(self._products) == 1):
            return End(side, Way.INNER)
        return choose_end(
            self._products, self._peak, self._axes, self.index, side, self._timeline,
            problem.time.end, self._is_cut_off(problem),
        )  # fmt: skip

    def _inconsistency(self, key: str) -> str:
        """Return the warning for an end that has to keep the inner penalty."""
        return (
            f"{key} changes its sign on an end of {self._axis.name}, where it is a sum in three "
            "or more other axes, so the flux there cannot be upwind: wherever the solution "
            "leaves through that end, its error falls only as the root of the cell size"
        )

    def _flux(self, product: Product, central: int, penalised: int) -> FluxProduct:
        """Return the flux of one product of the velocity.

        With b for the product's factor along the flow's axis, the speed in the central flux is
        `central` * b, and the penalty is `penalised` * |b|. The other factors multiply both.
        """
        axis = self._axis
        own, rest = split_off(product, axis.name)
        speed = central * own
        penalty = penalised * abs(own)
        at_speed = end_values(number_or_profile(speed, axis))
        at_penalty = end_values(number_or_profile(penalty, axis))
        # The penalties at the two ends. `sign` is 0 where |a| is added as a term of its own.
        lower, upper = (
            inner if end.way is Way.INNER else end.sign * a
            for end, a, inner in zip(self._ends, at_speed, at_penalty, strict=True)
        )
        jumps = not is_continuous(number_or_profile(penalty, axis), axis.periodic, self._patches)
        across = multipliers(self._degree, rest, self._axes)
        return FluxProduct(
            self._degree, self.index, axis, speed, penalty, (lower, upper), jumps, across,
            time_factor(rest),
        )  # fmt: skip

    def _inner_fluxes(self) -> Iterator[FluxProduct]:
        """Yield the products of the central flux and of the penalty."""
        for product in self._products:
            if not self._is_upwind:
                yield self._flux(product, central=1, penalised=0)
            elif product.formula.names <= {self._axis.name}:  # speed and penalty share one sweep
                yield self._flux(product, central=1, penalised=1 if product.coefficient > 0 else -1)
            else:
                yield self._flux(product, central=1, penalised=0)
                yield self._flux(modulus(product), central=0, penalised=1)
        if not self._is_upwind:  # Lax-Friedrichs: a unit penalty, times the largest |a| at the time
            yield replace(self._flux(Product(1.0, ()), central=0, penalised=1), timed=self._peak)

    def _moduli_at_ends(self) -> Iterator[FluxProduct]:
        """Yield the penalty |a| on each end where a is one product that changes sign.

        If |a| has the same factors on both ends, one `FluxProduct` serves both.
        """
        # By the factors of |a|: its coefficient at each end.
        shapes: dict[tuple[Formula, ...], list[float]] = {}
        for end in self._ends:
            if end.way is Way.MODULUS:
                size = modulus(end.speed[0])
                shapes.setdefault(size.factors, [0.0, 0.0])[end.side] = size.coefficient
        for factors, (lower, upper) in shapes.items():
            shape = Product(1.0, factors)
            across = multipliers(self._degree, shape, self._axes, FACE_QUADRATURE)
            yield FluxProduct(
                self._degree, self.index, self._axis, speed=_ZERO, penalty=_ZERO,
                ends=(lower, upper), jumps=False, across=across, timed=time_factor(shape),
            )  # fmt: skip

    def _make_inflow_sources(self) -> Iterator[FaceSource]:
        """Yield the sources at the ends: the outside value times its weight (penalty - a n) / 2."""
        axis = self._axis
        for side, outside in self._outside.items():
            end = self._ends[side]
            # The summands of the weight, each with its factor of t if it has one.
            parts: list[tuple[Formula, Peak | None]] = []
            if end.way is Way.SIGN:
                parts = [((end.sign - end.normal) * end.formula, None)]
            elif end.way is Way.MODULUS:
                parts = [(modulus(end.speed[0]).formula - end.normal * end.formula, None)]
            elif end.way is Way.INNER:
                position = {axis.name: (axis.lower, axis.upper)[side]}
                a, penalty = (
                    combine("+", [_ZERO, *(p.formula for p in each)]).substitute(**position)
                    for each in (self._products, self._moduli)
                )
                if self._is_upwind:
                    parts = [(penalty - end.normal * a, None)]
                else:
                    parts = [(0 - end.normal * a, None), (_ONE, self._peak)]
            for weight, scale in parts:
                formula = weight * outside / (2 * axis.length)
                yield FaceSource(formula, self._axes, self.index, side, scale)

    def projected(self) -> Iterator[tuple[str, Formula, Sequence[Axis]]]:
        timelines = self.timelines[1:]  # the first is the velocity's
        for outside, (key, timeline) in zip(self._outside.values(), timelines, strict=True):
            for formula in Projection(outside, self._axes).specimens(timeline, self._until):
                yield key, formula, self._axes

    def velocity_along(self, index: int) -> Formula | None:
        return self.velocity if index == self.index else None

    def extend(self, chain: Chain) -> None:
        for product in self._fluxes:
            chain.add(product.kronecker())
        for side, condition in enumerate(self._conditions):
            if pile := condition.pile:
                factor = pile_damping(self._degree, self._axis, side, pile.shortest_cell)
                speed = partial(self._piling_speed, pile.speed)
                chain.add(Kronecker({self.index: factor}, speed))

    def _piling_speed(self, greatest: float, time: float) -> float:
        """Return a bound at `time` on the speed into a closed end, which is at most `greatest`."""
        return greatest if self._peak.is_steady else min(greatest, self._peak(time))

    def bind(self, subdomain: Subdomain) -> list[Addition]:
        found: list[Addition] = []
        for side in self._mirror_sides:
            speed = self._streaming_speed
            penalty = abs(speed) if self._is_upwind else Formula.constant(self._peak(0.0))
            weight = (penalty - self._ends[side].normal * speed) / (2 * self._axis.length)
            velocity = self._axes[self._reflected_axis]
            found.append(
                Reflection(subdomain, self.index, side, self._reflected_axis, velocity, weight)
            )
        return found

    def bind_ends(self, subdomain: Subdomain) -> Iterator[Crossing]:
        index = self.index
        for end in self._ends:
            if not self._conditions[end.side].has_outside:
                continue
            parts = [*outflows(self._fluxes, end.side, subdomain)]
            for face in self._inflow_sources:
                if face.side == end.side:
                    parts += face.bind(subdomain)
            if end.way is Way.POINTS:
                outside = self._outside.get(end.side)
                parts.append(at_gauss_points(end, self._axes, index, outside, subdomain))
            yield from (Crossing(index, end.side, part) for part in parts)

    def find_limits(self, since: float, until: float) -> StepLimits:
        speed = self._peak.over(self._timeline, since, until)
        return StepLimits({self.index: speed}, varies=self._varies)
