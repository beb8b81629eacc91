"""The terms that an equation is written in. Each stands on the right-hand side of u_t = ..."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from sgdg_mpi.config.problem import Collisions, Problem, Species
from sgdg_mpi.formulas.formula import Formula

Expression = Formula | str | float  # text may use the axes, t, the constants, charge and mass


@dataclass(frozen=True)
class Flow:
    """The advection term -d(velocity u)/d(axis), with the problem's flux and boundaries."""

    axis: str
    velocity: Expression


@dataclass(frozen=True)
class Diffusion:
    """The term d(coefficient du/d(axis))/d(axis). The coefficient must not be negative."""

    axis: str
    coefficient: Expression


@dataclass(frozen=True)
class Reaction:
    """The term rate * u: growth where the rate is positive, and decay where it is negative."""

    rate: Expression


@dataclass(frozen=True)
class Source:
    """A term that is a given function, whatever u is."""

    value: Expression


@dataclass(frozen=True)
class Acceleration:
    """The term -ratio (E + v x B) . grad_v f, in the self-consistent field.

    `ratio` is charge over mass. Only Maxwell's equations have a B.
    """

    ratio: float


@dataclass(frozen=True)
class Gyration:
    """The term -ratio (v x B) . grad_v f, in a given `field` B, by direction: 0 to 2 for x to z."""

    ratio: float
    field: Mapping[int, Formula]


def cross_product(direction: int) -> tuple[tuple[int, int, int], ...]:
    """The two terms of v x B for a unit B: the direction of each, its factor v_j, and its sign."""
    first, second = (direction + 1) % 3, (direction + 2) % 3
    return (first, second, 1), (second, first, -1)


Term = Flow | Diffusion | Reaction | Source | Acceleration | Gyration | Collisions


def common_terms(problem: Problem, species: Species) -> Iterator[Term]:
    """The terms that an input may add to either model."""
    for axis, coefficient in problem.diffusion.items():
        yield Diffusion(axis, coefficient)
    if species.reaction is not None:
        yield Reaction(species.reaction)
    if species.source is not None:
        yield Source(species.source)


def record(terms: Iterable[object]) -> tuple[tuple[str, ...], ...]:
    """Each term's name and arguments, as a snapshot keeps them."""
    return tuple(
        (type(term).__name__, *map(str, getattr(term, "__dict__", {}).values())) for term in terms
    )
