"""Advances the stiff terms, such as collisions and diffusion, together on one grid.

A *stiff* term may be too fast for an explicit step, so each has an integrator of its own. This
module combines those integrators. A Runge-Kutta scheme calls `begin` once for each step, and
`integrate_stage` after each explicit stage. The split scheme calls `flow` once for each kick.
`f`, `source` and `target` are this rank's coefficients, of shape (species, elements, p^d).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.stiff import Change, StepInterval, StiffIntegrator, StiffTerm, TaskCounter
from sgdg_mpi.terms.tableau import Tableau

T = TypeVar("T")

_ROUNDS = 2  # of the iteration between stiff terms: each round gains an order in the step


class _Operator(NamedTuple):
    """A stiff term with its integrator on this grid."""

    term: StiffTerm
    integrator: StiffIntegrator

    def set_moments(self, f: Floats, since: float, duration: float) -> None:
        """Give the term's coefficients the moments of the middle of a flow from `f`. Collective.

        If the term changes those moments, they are forecast by a flow with the present ones.
        """
        if not (feedback := self.term.feedback):
            return
        feedback.refresh(f)
        if self.term.feeds_back:
            forecast = f.copy()
            self.integrator.flow(forecast, since, duration)
            feedback.refresh((f + forecast) / 2)

    def book_loss(self, species: int, mean: float, lost: Floats) -> None:
        """Add the `mean` that the term has taken from a species to `lost`."""
        if self.term.open_axis is not None:
            lost[species, self.term.open_axis] += mean


class StiffTerms:
    """Advances the stiff terms. Building it does not communicate, and all else is collective.

    Terms that change a common species form a group, and are integrated together. In a split step,
    so do terms of which one changes the other's coefficients. A group keeps the
    order of the list. An argument `lost`, of shape (species, axes), gains this rank's share of the
    mass that leaves the box, divided by the box's volume. That is the fall in the mean of f.
    """

    def __init__(
        self, terms: Sequence[StiffTerm], subdomain: Subdomain, tableau: Tableau | None = None
    ) -> None:
        self._operators = [_Operator(term, term.integrator(subdomain, tableau)) for term in terms]
        groups = _groups(terms, StiffTerm.shares_species if tableau else StiffTerm.interacts)
        self._groups = [[self._operators[i] for i in group] for group in groups]
        self._counted = 0
        self.commutes_with_kicks = all(term.commutes_with_kicks for term in terms)

    def begin(self, f: Floats, interval: StepInterval) -> None:
        """Prepare for the stages of a Runge-Kutta step from `f`."""
        for _, integrator in self._operators:
            integrator.begin_step(f, interval)

    def integrate_stage(self, stage: int, source: Floats, target: Floats, lost: Floats) -> None:
        """Complete a stage, in which the explicit terms have taken `source` to `target`.

        The source changes by as much as the target, so that their difference stays the explicit
        increment, which the next stage uses.
        """
        for group in self._groups:
            for _, integrator in group:
                integrator.begin_stage(stage, source, target)
            for operator, changes in zip(group, _changes(group, source, target), strict=True):
                for species, values, mean in changes:
                    source[species] += values
                    target[species] += values
                    operator.book_loss(species, mean, lost)

    def flow(self, f: Floats, since: float, before: float, after: float, lost: Floats) -> None:
        """Advance `f` by the stiff terms alone, from the time `since`, for `before` + `after`."""
        for group in self._groups:
            for operator, start, duration in _substeps(group, since, before, after):
                operator.set_moments(f, start, duration)
                for species, mean in operator.integrator.flow(f, start, duration).items():
                    operator.book_loss(species, mean, lost)

    def newly_sent(self) -> int:
        """Return the number of values that this rank has sent since the last call."""
        before = self._counted
        self._counted = sum(integrator.sent for _, integrator in self._operators)
        return self._counted - before


class StiffTasks:
    """Counts the tasks that `StiffTerms` would do, given the `counters` of its `terms`."""

    def __init__(self, terms: Sequence[StiffTerm], counters: Sequence[TaskCounter]) -> None:
        self._terms = terms
        self._counters = counters

    def in_step(self, interval: StepInterval) -> Counter[str]:
        """Return the tasks of all stages of a Runge-Kutta step."""
        tasks: Counter[str] = Counter()
        for group in _groups(self._terms, StiffTerm.shares_species):
            rounds = _ROUNDS if len(group) > 1 else 1
            for counter in (self._counters[i] for i in group):
                tasks.update({name: rounds * count for name, count in counter(interval).items()})
        return tasks

    def in_flow(self, since: float, before: float, after: float) -> Counter[str]:
        """Return the tasks of `StiffTerms.flow`."""
        tasks: Counter[str] = Counter()
        for group in _groups(self._terms, StiffTerm.interacts):
            for i, start, duration in _substeps(group, since, before, after):
                for _ in range(1 + self._terms[i].feeds_back):
                    tasks += self._counters[i](StepInterval.inset(start, duration))
        return tasks


def _substeps(
    group: Sequence[T], since: float, before: float, after: float
) -> Iterator[tuple[T, float, float]]:
    """Yield (member, start, duration) for the Strang splitting of a group.

    The first member acts once, in the middle. The others act for the time `before` on the way in,
    and for the time `after` on the way out.
    """
    first, *others = group
    yield from ((other, since, before) for other in reversed(others))
    yield first, since, before + after
    yield from ((other, since + before, after) for other in others)


def _groups(
    terms: Sequence[StiffTerm], links: Callable[[StiffTerm, StiffTerm], bool]
) -> list[list[int]]:
    """Return the terms' indices in groups, such that nothing `links` the terms of two groups."""
    groups: list[list[int]] = []
    for index, term in enumerate(terms):
        linked = [group for group in groups if any(links(term, terms[i]) for i in group)]
        groups = [group for group in groups if group not in linked]
        groups.append([*sorted(i for group in linked for i in group), index])
    return sorted(groups)


def _changes(group: Sequence[_Operator], source: Floats, target: Floats) -> list[Sequence[Change]]:
    """Return what each term of a group adds in a stage.

    Each term takes the others' changes as a part of its forcing, so the terms are iterated by the
    Gauss-Seidel method. Two terms converge at once if the step resolves either. The stiffest term
    comes last, so that it leaves no part of the others' changes undamped.
    """
    if len(group) == 1:
        return [group[0].integrator.change(source, target)]
    order = sorted(range(len(group)), key=lambda i: group[i].term.typical_rate)
    found: dict[int, Sequence[Change]] = {}
    for index in order * _ROUNDS:
        found.pop(index, None)
        forced = list(target)
        for changes in found.values():
            for species, values, _ in changes:
                forced[species] = forced[species] + values
        found[index] = group[index].integrator.change(source, forced)
    return [found[index] for index in range(len(group))]
