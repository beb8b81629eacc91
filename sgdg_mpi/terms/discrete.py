"""What a term becomes once it is discretised."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.timeline import Timeline
from sgdg_mpi.parallel.subdomain import Mesh
from sgdg_mpi.sweeps.chain import Chain

# Adds `scale` times a term, at `time`, to `target`: (source, target, scale, time).
Addition = Callable[[Floats, Floats, float, float], None]
# The same for a part of the flux through the ends of an axis, unless the sweeps have added it.
# It gives this rank's share of the rate at which that flux lowers the mean of the solution.
Outflow = Callable[[Floats, Floats, float, float], float]


@dataclass(frozen=True)
class Pace:
    """What limits the time step.

    `speeds` are by axis, and `growth` bounds how fast they may rise during the step. A flow that
    `varies` may have places where only its penalty acts. `rate` bounds the other eigenvalues, and
    `sampling` is the number of steps per unit time that it takes to follow the term accurately.
    """

    speeds: Mapping[int, float] = field(default_factory=dict)
    growth: Mapping[int, float] = field(default_factory=dict)
    varies: bool = False
    rate: float = 0.0
    sampling: float = 0.0


class Process:
    """A term of one species' equation. It outlives the meshes of an adaptive run.

    Rank 0 builds it, and the others get a pickled copy. So whatever round-off could tip, such as
    a split into products, is decided in the constructor and never later.
    """

    stored_vectors = 0  # what `bind` holds, in units of the state
    timelines: Sequence[tuple[str, Timeline]] = ()  # of its formulas of t, each with its key
    warnings: Sequence[str] = ()

    def projected(self) -> Iterator[tuple[str, Formula, Sequence[Axis]]]:
        """Formulas without t, each with its key and axes, that stand for all that it projects."""
        yield from ()

    def extend(self, chain: Chain) -> None:
        """Add the term's sweeps."""

    def bind(self, mesh: Mesh) -> list[Addition]:
        """What else there is to add at each stage, on this mesh."""
        return []

    def bind_ends(self, mesh: Mesh) -> Iterator[tuple[int, Outflow]]:
        """The parts of its flux through the boundary, each with its axis."""
        yield from ()

    def pace(self, since: float, until: float) -> Pace:
        """The limits on any step from the present state, between these two times."""
        return Pace()


class GivenProcess(Process):
    """One whose coefficients are given formulas, so that its pace holds from stop to stop."""

    _known: tuple[tuple[float, float], Pace] | None = None

    def pace(self, since: float, until: float) -> Pace:
        if self._known is None or self._known[0] != (since, until):
            self._known = (since, until), self.sample_pace(since, until)
        return self._known[1]

    @abstractmethod
    def sample_pace(self, since: float, until: float) -> Pace:
        """The limits, from the formulas."""
