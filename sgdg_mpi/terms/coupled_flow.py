"""The term -div_v(ratio c f), for a velocity c that depends on position and on the solution."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from sgdg_mpi.approximation.faces import FaceIntegral
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain, Kronecker
from sgdg_mpi.sweeps.factors import flux
from sgdg_mpi.terms.coupling import Coupling
from sgdg_mpi.terms.discrete import DiscreteTerm, Outflow, StepLimits


class CoupledFlow(DiscreteTerm):
    """Advection along velocity axes, at `ratio` times the components of `coupling`.

    `axes` has one axis for each component, keyed by its place among all axes. The flux is as in
    `GivenFlow`. The cut-off, where f is negligible, has the same penalty as the interior.
    """

    def __init__(
        self, degree: int, coupling: Coupling, axes: Mapping[int, Axis], ratio: float
    ) -> None:
        self._degree, self._coupling, self._axes, self._ratio = degree, coupling, axes, ratio
        self.couplings = [coupling]
        if coupling.positions > 1:
            self.stored_vectors = len(axes)  # at most, for the derivatives that await their product

    def extend(self, chain: Chain) -> None:
        degree, coupling, axes = self._degree, self._coupling, self._axes.items()
        central = [(k, flux(degree, self._ratio / v.length, 0.0, v.periodic)) for k, v in axes]
        coupling.extend(chain, central)
        for component, (k, v) in enumerate(axes):
            jumps = {k: flux(degree, 0, abs(self._ratio) / v.length, v.periodic)}
            if coupling.moduli:
                chain.add(Kronecker({0: coupling.moduli[component].factor} | jumps))
            else:
                chain.add(Kronecker(jumps, partial(self._peak, component)))

    def work(self, space: Space) -> Floats | float:
        return self._coupling.work(space)

    def bind_ends(self, subdomain: Subdomain) -> Iterator[tuple[int, Outflow]]:
        for component, (k, v) in enumerate(self._axes.items()):
            if not v.periodic:
                yield k, self._outflow(subdomain, component, k)

    def limits(self, since: float, until: float) -> StepLimits:
        return StepLimits(self._by_axis(self._coupling.peaks), varies=True)

    def _by_axis(self, sizes: Sequence[float]) -> dict[int, float]:
        ratio = abs(self._ratio)
        return {k: ratio * size for k, size in zip(self._axes, sizes, strict=True)}

    def _peak(self, component: int, _: float) -> float:
        return self._coupling.peaks[component]

    def _outflow(self, subdomain: Subdomain, component: int, axis: int) -> Outflow:
        coupling, half = self._coupling, self._ratio / (2 * self._axes[axis].length)
        space, positions, ends = coupling.space, range(coupling.positions), (abs(half), abs(half))
        central = FaceIntegral(subdomain, axis, (-half, half), positions, space)
        if coupling.moduli:
            penalised = FaceIntegral(subdomain, axis, ends, positions, space)
            modulus, (level,), nodes = coupling.moduli[component], space.finest, space.nodes[:, 0]

            def penalty(f: Floats) -> float:
                return penalised(f, modulus.mean_weights(level)[nodes])
        else:
            penalised, one = FaceIntegral(subdomain, axis, ends), np.ones((1, 1))

            def penalty(f: Floats) -> float:
                return coupling.peaks[component] * penalised(f, one)

        return lambda f, *_: central(f, coupling.values[component]) + penalty(f)
