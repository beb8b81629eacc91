"""The interface of a discretised term."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.timeline import Timeline
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.terms.coupling import Coupling

# Adds `scale` times a term, at `time`, to `target`: (source, target, scale, time).
Addition = Callable[[Floats, Floats, float, float], None]
# The same for a part of the flux through the ends of an axis, unless the sweeps have added it.
# It gives this rank's share of the rate at which that flux lowers the mean of the solution.
Outflow = Callable[[Floats, Floats, float, float], float]


class Crossing(NamedTuple):
    """An `outflow` through one `side` of an `axis`, or through both."""

    axis: int
    side: int | None
    outflow: Outflow


class StepLimits(NamedTuple):
    """The speeds and rates of one term, from which the time scheme chooses the step.

    `speeds` are by axis, and `growth` bounds how fast they may rise during the step. A flow that
    `varies` may have places where only its penalty acts. `rate` bounds the other eigenvalues, and
    `frequency` is the largest that must be followed accurately, and not just stably. So must a
    rate of `decay`, until its transient has died out.
    """

    speeds: Mapping[int, float] = {}
    growth: Mapping[int, float] = {}
    varies: bool = False
    rate: float = 0.0
    frequency: float = 0.0
    decay: float = 0.0


class DiscreteTerm:
    """A term of one species' equation, discretised. It outlives the grids of an adaptive run.

    Rank 0 builds it, and the others get a pickled copy. So whatever round-off could tip, such as
    a split into products, is decided in the constructor and never later.
    """

    stored_vectors = 0  # what `bind` holds, in units of the state
    couplings: Sequence[Coupling] = ()  # its coefficients that depend on the solution
    timelines: Sequence[tuple[str, Timeline]] = ()  # of its formulas of t, each with its key
    warnings: Sequence[str] = ()

    def projected(self) -> Iterator[tuple[str, Formula, Sequence[Axis]]]:
        """Formulas without t, with key and axes, on which to check the accuracy of projection."""
        yield from ()

    def extend(self, chain: Chain) -> None:
        """Add the term's sweeps."""

    def work(self, space: Space) -> Floats | float:
        """The term's cost per element beyond its sweeps, in units of a sweep."""
        return 0.0

    def bind(self, subdomain: Subdomain) -> list[Addition]:
        """The parts of the term that are not sweeps, as functions to call at each stage."""
        return []

    def bind_ends(self, subdomain: Subdomain) -> Iterator[Crossing]:
        """The parts of the term's flux through the boundary."""
        yield from ()

    def limits(self, since: float, until: float) -> StepLimits:
        """The limits on any step from the present state, between these two times."""
        return StepLimits()


class GivenTerm(DiscreteTerm):
    """A term whose coefficients are given formulas, so that its limits hold from stop to stop."""

    _known: tuple[tuple[float, float], StepLimits] | None = None

    def limits(self, since: float, until: float) -> StepLimits:
        if self._known is None or self._known[0] != (since, until):
            self._known = (since, until), self.find_limits(since, until)
        return self._known[1]

    @abstractmethod
    def find_limits(self, since: float, until: float) -> StepLimits:
        """Compute the limits between these two times from the formulas."""
