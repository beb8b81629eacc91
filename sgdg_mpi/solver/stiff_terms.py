"""The stiff terms of all species, on one grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.stiff import StepInterval, StiffIntegrator, StiffTerm
from sgdg_mpi.terms.tableau import Tableau

_ROUNDS = 2  # of the iteration between two stiff terms: each gains an order in the step


class _Bound(NamedTuple):
    term: StiffTerm
    integrator: StiffIntegrator

    def add_loss(self, mean: float, lost: Floats) -> None:
        """Add the `mean` that the term has lost to one species' `lost`, by axis."""
        if self.term.open_axis is not None:
            lost[self.term.open_axis] += mean


class StiffTerms:
    """Advances the stiff terms. Building it does not communicate, and all else is collective.

    Where a method takes `lost`, by species and axis, that gains the means that leave the box.
    """

    def __init__(
        self, equations: Equations, subdomain: Subdomain, tableau: Tableau | None = None
    ) -> None:
        self._by_species: dict[int, list[_Bound]] = {}
        for species, term in equations.stiff:
            bound = _Bound(term, term.integrator(subdomain, tableau))
            self._by_species.setdefault(species, []).append(bound)
        self._counted = 0
        self.commutes_with_kicks = all(term.is_galilean for _, term in equations.stiff)

    def begin(self, f: Floats, interval: StepInterval) -> None:
        """Prepare for the stages of a Runge-Kutta step from `f`."""
        for species, terms in self._by_species.items():
            for _, integrator in terms:
                integrator.begin_step(f[species], interval)

    def integrate_stage(self, stage: int, source: Floats, target: Floats, lost: Floats) -> None:
        """Complete a stage, in which the explicit terms have taken `source` to `target`.

        The source changes by as much as the target, so that their difference stays the explicit
        increment, which the next stage uses.
        """
        for species, terms in self._by_species.items():
            for _, integrator in terms:
                integrator.begin_stage(stage, source[species], target[species])
            changes = _changes(terms, source[species], target[species])
            for bound, (change, mean) in zip(terms, changes, strict=True):
                source[species] += change
                target[species] += change
                bound.add_loss(mean, lost[species])

    def flow(self, f: Floats, since: float, before: float, after: float, lost: Floats) -> None:
        """Advance `f` by the stiff terms alone, for the time `before` plus the time `after`.

        A species' second term acts for those two times, on either side of its first.
        """
        for species, (first, *others) in self._by_species.items():
            parts = [(other, since, before) for other in others]
            parts.append((first, since, before + after))
            parts += [(other, since + before, after) for other in others]
            for bound, start, duration in parts:
                bound.add_loss(bound.integrator.flow(f[species], start, duration), lost[species])

    def newly_sent(self) -> int:
        """The number of values that this rank has sent since the last call."""
        before = self._counted
        self._counted = sum(b.integrator.sent for terms in self._by_species.values() for b in terms)
        return self._counted - before


def _changes(terms: Sequence[_Bound], source: Floats, target: Floats) -> list[tuple[Floats, float]]:
    """What each of one species' terms adds in a stage, and what it loses.

    Each term takes the other's change as a part of its forcing, so two are iterated as by Gauss and
    Seidel. That converges at once if the step resolves either. The stiffer has the last word, so
    that it leaves no part of the other's change undamped.
    """
    if len(terms) == 1:
        return [terms[0].integrator.change(source, target)]
    order = sorted(range(len(terms)), key=lambda i: terms[i].term.typical_rate)
    found: dict[int, tuple[Floats, float]] = {}
    for index in order * _ROUNDS:
        forced = sum((change for i, (change, _) in found.items() if i != index), start=target)
        found[index] = terms[index].integrator.change(source, forced)
    return [found[index] for index in range(len(terms))]
