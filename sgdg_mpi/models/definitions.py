"""The terms that an equation is written in. Each stands on the right-hand side of u_t = ..."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from sgdg_mpi.config.problem import Relaxation
from sgdg_mpi.formulas.formula import Formula

Expression = Formula | str | float  # text may use the axes, t, the constants, charge and mass


@dataclass(frozen=True)
class Flow:
    """The advection term -d(velocity u)/d(axis), with the problem's flux and boundaries."""

    axis: str
    velocity: Expression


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
    """The term -ratio E . grad_v f, in the self-consistent field E. `ratio` is charge over mass."""

    ratio: float


Term = Flow | Reaction | Source | Acceleration | Relaxation


def record(terms: Iterable[object]) -> tuple[tuple[str, ...], ...]:
    """Each term's name and arguments, as a snapshot keeps them."""
    return tuple(
        (type(term).__name__, *map(str, getattr(term, "__dict__", {}).values())) for term in terms
    )
