"""The flux g - h u through one end of an axis, which is closed to the flow and to diffusion."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.timeline import Timeline
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.terms.discrete import Crossing, GivenTerm, StepLimits
from sgdg_mpi.terms.fluxes import FluxProduct, outflows
from sgdg_mpi.terms.magnitudes import Peak
from sgdg_mpi.terms.source import FaceSource


@dataclass(frozen=True)
class Robin:
    """The flux g - h u into the box, at one `side` of the axis `index`.

    Attributes:
        source: The term that adds g.
        transfer: The coefficient h.
        losses: The products that make up -h u.
        peak: The largest h on the face, as a function of time.
        greatest: The largest h in the whole run.
        timelines: How g and h vary in time, each with its input key.
    """

    index: int
    side: int
    source: FaceSource
    transfer: Formula
    losses: Sequence[FluxProduct]
    peak: Peak
    greatest: float
    timelines: Sequence[tuple[str, Timeline]]


class ExplicitRobin(GivenTerm):
    """A Robin flux on an axis with no diffusion, as an explicit term.

    There h is limited to twice the speed of the flow: see `conditions.py`.

    On an axis with diffusion the flux is stiff, and is part of `AxisDiffusion` instead.
    """

    def __init__(self, robin: Robin) -> None:
        self._robin = robin
        self.timelines = robin.timelines

    def extend(self, chain: Chain) -> None:
        for product in self._robin.losses:
            chain.add(product.kronecker())

    def bind_ends(self, subdomain: Subdomain) -> Iterator[Crossing]:
        robin = self._robin
        for part in [*outflows(robin.losses, robin.side, subdomain), *robin.source.bind(subdomain)]:
            yield Crossing(robin.index, robin.side, part)

    def find_limits(self, since: float, until: float) -> StepLimits:
        """Count h as a speed.

        The term's eigenvalue, (degree + 1)^2 h / cell width, is below that of a flux's penalty h.
        """
        return StepLimits({self._robin.index: self._robin.greatest}, varies=True)
