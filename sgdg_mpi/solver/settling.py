"""The stiff terms of all species, on one grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.stiff import Settler


class _Bound(NamedTuple):
    species: int
    open_axis: int | None
    settler: Settler


class Settling:
    """Advances the stiff terms. Building it does not communicate, and all else is collective.

    A species' first one is *inner*, and is coupled to the other terms at every stage. If it has a
    second, that is *outer*: it acts for half a step before all else, and for half a step after.
    Where a method takes `lost`, by species and axis, that gains the means that leave the box.
    """

    def __init__(self, equations: Equations, subdomain: Subdomain) -> None:
        self._inner: list[_Bound] = []
        self._outer: list[_Bound] = []
        for species, term in equations.stiff:
            is_second = any(each.species == species for each in self._inner)
            bound = _Bound(species, term.open_axis, term.settler(subdomain))
            (self._outer if is_second else self._inner).append(bound)
        self.has_outer, self._counted = bool(self._outer), 0
        self.commutes_with_kicks = all(term.is_galilean for _, term in equations.stiff)

    def begin(self, f: Floats) -> None:
        """Prepare for the stages of a step from `f`."""
        for species, _, settler in self._inner:
            settler.begin(f[species])

    def settle(
        self, source: Floats, target: Floats, span: tuple[float, float], lost: Floats
    ) -> None:
        """Complete a stage by the inner terms. `span` is its start and its duration."""
        _each(self._inner, lambda s, settler: settler.settle(source[s], target[s], *span), lost)

    def flow(self, f: Floats, since: float, duration: float, lost: Floats, outer: bool) -> None:
        """Advance `f` by the inner terms alone, or by the outer ones."""
        chosen = self._outer if outer else self._inner
        _each(chosen, lambda s, settler: settler.flow(f[s], since, duration), lost)

    def newly_sent(self) -> int:
        """The number of values that this rank has sent since the last call."""
        before, self._counted = (
            self._counted,
            sum(b.settler.sent for b in self._inner + self._outer),
        )
        return self._counted - before


def _each(terms: Sequence[_Bound], act: Callable[[int, Settler], float], lost: Floats) -> None:
    for species, axis, settler in terms:
        mean = act(species, settler)
        if axis is not None:
            lost[species, axis] += mean
