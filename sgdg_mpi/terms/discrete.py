"""The interface of a discretised term.

A Runge-Kutta stage evaluates a term: it runs the sweeps of `extend`, and then the functions of
`bind` and `bind_ends`. A split step solves u_t = term instead, by the functions of `bind_in_place`.

To *bind* a term is to build its functions for a `Subdomain`, this rank's part of one grid. Their
arrays hold one species' coefficients, with the shape (elements, (degree + 1)^dimensions). A rank's
*share* of a quantity is its summand in the sum over all ranks.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.observables import Observable
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.timeline import Timeline
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import Chain
from sgdg_mpi.terms.coupling import Coupled
from sgdg_mpi.terms.magnitudes import Peak
from sgdg_mpi.terms.observed.functions import LocalFunction

# add(source, target, scale, time) does target += scale * term(source, time), for one species.
Addition = Callable[[Floats, Floats, float, float], None]
# An `Addition` for a part of the flux through the ends of an axis. It adds nothing if the sweeps
# include that part. It returns this rank's share of the rate at which the flux lowers the mean of
# the solution.
Outflow = Callable[[Floats, Floats, float, float], float]
# advance(f, duration, time) solves f_t = term(f, time) in place, with `time` frozen.
InPlace = Callable[[Floats, float, float], None]


class Crossing(NamedTuple):
    """An `outflow` through one `side` of an `axis`, or through both if `side` is None."""

    axis: int
    side: int | None
    outflow: Outflow


class StepLimits(NamedTuple):
    """The speeds and rates of one term, from which the time scheme chooses the step.

    Attributes:
        speeds: The largest advection speed, by axis.
        growth: A bound on the rate at which each speed may rise during the step.
        varies: Whether a speed varies, so that at some places only the flux's penalty acts.
        rate: A bound on the eigenvalues that do not come from advection.
        frequency: The largest frequency that must be followed accurately, and not just stably.
        decay: A rate of decay that must be followed accurately until its transient has died out.
    """

    speeds: Mapping[int, float] = {}
    growth: Mapping[int, float] = {}
    varies: bool = False
    rate: float = 0.0
    frequency: float = 0.0
    decay: float = 0.0


class Watched(NamedTuple):
    """A part of a formula of the solution, whose `moments` must be physical where it is large.

    `size` is its size at each position. If it `is_rate`, a negative size is taken as 0.
    """

    size: LocalFunction
    moments: Mapping[str, Observable]
    is_rate: bool = False


class DiscreteTerm:
    """A term of one species' equation, discretised. It outlives the grids of an adaptive run.

    Rank 0 builds the term, and the other ranks get a pickled copy. So any choice that round-off
    could change, such as a separation into products, is made in the constructor and never later.

    Attributes:
        stored_vectors: The memory that the bound term holds, in units of one species' state.
        couplings: The term's coefficients that depend on the solution.
        functions: The formulas of the solution that the term evaluates.
        watched: What the run's warnings check of those formulas.
        timelines: For each of the term's formulas of t, its input key and its `Timeline`, which
            says when and how quickly the formula changes.
        warnings: What the user should be told about the discretisation.
        is_external: Whether the kinetic energy that the functions of `bind` and `bind_in_place`
            add counts as external work.
        relaxation_rate: A constant rate 1 / tau, which split steps must resolve.
        reaction_rate: The largest |r| of a term r u at each time, which split steps must resolve.
    """

    stored_vectors = 0
    couplings: Sequence[Coupled] = ()
    functions: Sequence[LocalFunction] = ()
    watched: Sequence[Watched] = ()
    timelines: Sequence[tuple[str, Timeline]] = ()
    warnings: Sequence[str] = ()
    is_external = False
    relaxation_rate = 0.0
    reaction_rate: Peak | None = None

    def projected(self) -> Iterator[tuple[str, Formula, Sequence[Axis]]]:
        """Yield (input key, formula without t, axes) for the term's given functions.

        The caller checks how well these functions are projected, or finds their length scales.
        """
        yield from ()

    def velocity_along(self, index: int) -> Formula | None:
        """Return the given velocity at which the term advects along an axis, if it does."""
        return None

    def extend(self, chain: Chain) -> None:
        """Append the term's sweeps to `chain`, the list of sweeps of the right-hand side."""

    def work(self, space: Space) -> Floats | float:
        """Return the term's cost per element beyond its sweeps, in units of a sweep."""
        return 0.0

    def bind(self, subdomain: Subdomain) -> list[Addition]:
        """Return the parts of the term that are not sweeps, as functions to call at each stage."""
        return []

    def bind_ends(self, subdomain: Subdomain) -> Iterator[Crossing]:
        """Yield the parts of the term's flux through the boundary."""
        yield from ()

    def bind_in_place(self, subdomain: Subdomain) -> list[InPlace]:
        """Return the functions by which a split step advances a state under this term alone."""
        return []

    def limits(self, since: float, until: float) -> StepLimits:
        """Return the limits on any step from the present state, between these two times."""
        return StepLimits()


class GivenTerm(DiscreteTerm):
    """A term whose coefficients the input prescribes, so that its limits do not depend on f.

    The limits are computed once for each interval of time.
    """

    _known: tuple[tuple[float, float], StepLimits] | None = None

    def limits(self, since: float, until: float) -> StepLimits:
        if self._known is None or self._known[0] != (since, until):
            self._known = (since, until), self.find_limits(since, until)
        return self._known[1]

    @abstractmethod
    def find_limits(self, since: float, until: float) -> StepLimits:
        """Compute the limits between these two times from the formulas."""
