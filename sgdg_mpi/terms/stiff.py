"""The interface of a term that may be too fast for any explicit step, and so takes its own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import Protocol

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.discrete import DiscreteTerm


class Settler(Protocol):
    """A stiff term N on one grid. Its methods are collective, and take one species' state.

    Each gives this rank's share of the mean of the solution that has left the box.
    """

    @property
    def sent(self) -> int:
        """The number of values that this rank has sent in its sweeps so far."""

    def begin(self, f: Floats) -> None:
        """Prepare for the stages of a step from `f`."""

    def settle(self, source: Floats, target: Floats, since: float, duration: float) -> float:
        """Complete a stage, in which the other terms have taken `source` to `target`.

        The target becomes the solution of y' = N(y) + (target - source) / duration, from the
        source. The source changes by as much, so that their difference stays.
        """

    def flow(self, f: Floats, since: float, duration: float) -> float:
        """Advance `f` by the term alone, as a part of a split step."""


class StiffTerm(DiscreteTerm):
    """A term that is integrated by its `settler`, and has no sweeps in a stage."""

    is_galilean = False  # whether it commutes with a kick
    is_steady_work = True  # whether its cost is the same for every state and step
    open_axis: int | None = None  # through which it may lose mass
    pace = 0.0  # the rate at which it changes the state, if the other terms must follow that

    @abstractmethod
    def settler(self, subdomain: Subdomain) -> Settler:
        """Bind the term to this rank's part of a grid. This does not communicate."""

    def observe(self, f: Floats, now: float) -> None:
        """Set `pace` for a step from `f`, on the grid of the last settler. Collective."""

    def alerts(self, comm: Communicator, time: float, norm: float) -> Iterator[tuple[str, str]]:
        """Warnings of what it has met so far, with topics, for a state of this norm. Collective."""
        yield from ()
