"""The boundary conditions that the flow and the diffusion along an axis share at its two ends.

`conditions_at_ends` turns the input's kind of each end into a `Condition`: an outside value, or a
closed end with perhaps a Robin flux. `GivenFlow` and `AxisDiffusion` then apply that condition.

A Robin condition says that the total flux into the box is g - h u, where g is the input's `influx`
and h its `transfer`. It grows ever stiffer with h. With a the inward velocity, the inward diffusive
flux is g - (h + a) u. So as h grows, u tends to g / (h + a). Past a *limit* on h, the end simply
takes that value. Where h passes the limit on only a part of the face or of the run, h is capped at
the limit, and g is scaled so that g / (h + a) is unchanged. With no diffusion both treatments are
exact. With diffusion, the error in u is the diffusive flux divided by the limit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sgdg_mpi.approximation.separation.low_rank import NotSeparable
from sgdg_mpi.config.problem import Influx, Problem, Species
from sgdg_mpi.formulas.formula import Formula, apply, combine
from sgdg_mpi.formulas.products import Product
from sgdg_mpi.terms.boundaries.piles import Pile
from sgdg_mpi.terms.boundaries.robin import Robin
from sgdg_mpi.terms.coefficients import Coefficient, on_face
from sgdg_mpi.terms.fluxes import face_penalties
from sgdg_mpi.terms.magnitudes import Peak, timeline_of
from sgdg_mpi.terms.source import FaceSource

_ZERO = Formula.constant(0)
_LARGEST_BIOT = 1e5  # the Biot number h L / D at the limit
_LARGEST_OVER_SPEED = 1e3  # h / |a| at the limit, if there is diffusion too
# If min(h, limit) cannot be separated into products, h is used uncapped up to this many limits.
_MAX_UNCAPPED = 100
_NOISE = 1e-9  # a speed on a face below this fraction of the largest speed is round-off


@dataclass(frozen=True)
class Condition:
    """The condition at one end. A periodic end or a mirror has all the defaults.

    Attributes:
        has_outside: Whether the value beyond the end is given.
        outside: That value, or `None` for 0.
        key: The input's key for that value.
        is_closed: Whether nothing crosses the end but the flux `robin`.
        robin: The flux g - h u through a closed end, if there is one.
        pile: Set if the flow runs into a closed end, so that u piles up there and needs damping.
    """

    has_outside: bool = False
    outside: Formula | None = None
    key: str = ""
    is_closed: bool = False
    robin: Robin | None = None
    pile: Pile | None = None


def conditions_at_ends(
    problem: Problem, species: Species, index: int, flow: Coefficient | None,
    diffusivity: Coefficient | None,
) -> list[Condition]:  # fmt: skip
    """Return the conditions at the lower and the upper end of the axis `index`."""
    return [_End(problem, species, index, side, flow, diffusivity).condition() for side in range(2)]


@dataclass(frozen=True)
class _End:
    """One end of an axis, with the coefficients along that axis."""

    problem: Problem
    species: Species
    index: int
    side: int
    flow: Coefficient | None
    diffusivity: Coefficient | None

    def condition(self) -> Condition:
        match self.species.axes[self.index].ends[self.side]:
            case "zero" | "inflow":
                outside = self.species.outside(self.index, self.side)
                key = self.problem.key_of(self.species, "inflow")
                return Condition(has_outside=True, outside=outside, key=key)
            case "closed":
                return Condition(is_closed=True, pile=self._pile(transfer=[]))
            case "influx":
                return self._given_flux(self.problem.influxes[self.index, self.side])
            case _:
                return Condition()

    def _given_flux(self, given: Influx) -> Condition:
        """Return the condition of an `influx` end, with h limited as described at the top."""
        axes = self.species.axes
        axis = axes[self.index]
        on_end = {axis.name: axis.end(self.side)}
        g = given.influx.substitute(**on_end)
        h = given.transfer.substitute(**on_end)
        drifts = any(name == axis.name for name, _ in self.problem.mobility)
        if not (self.flow or self.diffusivity or drifts) and (g.number != 0 or h.number != 0):
            raise self.problem.refuse(
                given.key,
                f"nothing carries this flux between the end and the box: give velocity.{axis.name} "
                f"or diffusion.{axis.name}",
            )
        key = f"{given.key}.transfer"
        transfer = Coefficient.of(self.problem, self.species, h, key)
        if transfer and transfer.greatest > (limit := self._limit()):
            # The inward velocity.
            a = -combine("+", [_ZERO, *(product.formula for product in self._outward_speed())])
            if transfer.extremes()[0] >= limit:  # everywhere and always, so u takes its limit
                value = g / (h + a)
                outside = None if value.number == 0 else value
                return Condition(has_outside=True, outside=outside, key=f"{given.key}.influx")
            capped = apply("min", h, limit)
            try:
                transfer = Coefficient.of(self.problem, self.species, capped, key)
                g = g * apply("where", apply("<", limit, h), (limit + a) / (h + a), 1)
            except NotSeparable:
                if transfer and transfer.greatest > _MAX_UNCAPPED * limit:
                    raise self.problem.refuse(
                        key,
                        f"varies with several variables, and reaches {transfer.greatest:.3g}, "
                        f"which would need countless steps: keep it below {limit:.3g}, where it "
                        "already holds u at influx / transfer",
                    ) from None
        return self._robin_condition(given, g, transfer)

    def _robin_condition(
        self, given: Influx, g: Formula, transfer: Coefficient | None
    ) -> Condition:
        """Return a closed end with the inward flux g - h u, where `transfer` is h."""
        axes = self.species.axes
        axis = axes[self.index]
        products = transfer.products if transfer else []
        timelines = [(f"{given.key}.influx", timeline_of(g, axes, self.problem.time.end))]
        if transfer:
            timelines.append((f"{given.key}.transfer", transfer.timeline))
        robin = Robin(
            self.index,
            self.side,
            source=FaceSource(g / axis.length, axes, self.index, self.side, scale=None),
            transfer=transfer.formula if transfer else _ZERO,
            losses=face_penalties(self.problem.grid.degree, axes, self.index, self.side, products),
            peak=Peak(products, axes),
            greatest=transfer.greatest if transfer else 0.0,
            timelines=timelines,
        )
        return Condition(is_closed=True, robin=robin, pile=self._pile(products))

    def _limit(self) -> float:
        """Return the h from which u is taken to have its limiting value, g / (h + a)."""
        speed = self.flow.greatest if self.flow else 0.0
        if self.diffusivity is None:
            return 2 * speed
        conductance = self.diffusivity.greatest / self.species.axes[self.index].length
        return _LARGEST_BIOT * conductance + _LARGEST_OVER_SPEED * speed

    def _outward_speed(self) -> list[Product]:
        """Return the velocity on this end times the outward normal, as a sum of products."""
        products = self.flow.products if self.flow else []
        normal = 2 * self.side - 1
        return [
            Product(normal * product.coefficient, product.factors)
            for product in on_face(products, self.species.axes[self.index], self.side)
        ]

    def _pile(self, transfer: Sequence[Product]) -> Pile | None:
        """Return the pile that builds if the flow brings more than h (`transfer`) takes away."""
        if self.flow is None:
            return None
        taken = [Product(-product.coefficient, product.factors) for product in transfer]
        speed = self.flow.extremes([*self._outward_speed(), *taken])[1]
        if speed <= _NOISE * self.flow.greatest:
            return None
        least_diffusivity = 0.0
        if self.diffusivity:
            at_end = on_face(self.diffusivity.products, self.species.axes[self.index], self.side)
            least_diffusivity = self.diffusivity.extremes(at_end)[0]
        # The boundary layer is D / a wide, and a cell resolves about its width / (degree + 1)^2.
        return Pile(
            speed, shortest_cell=(self.problem.grid.degree + 1) ** 2 * least_diffusivity / speed
        )
