"""The terms that an equation is written in. Each stands on the right-hand side of u_t = ...

The classes hold coefficients and compute nothing. A model, such as `vlasov`, lists the terms of one
species, and `terms.equations` discretises that list for the run's time scheme, or refuses a term
that the scheme cannot take. The unknown is u, or f in the terms that only a Vlasov equation has.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from sgdg_mpi.config.problem import Collisions, Problem, Species
from sgdg_mpi.formulas.formula import Formula

Expression = Formula | str | float  # text may use all that the input's may, and charge and mass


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
class Drift:
    """The term -div(B E u) of a transport problem, in its self-consistent field.

    `mobility` has the entries of the matrix B, by the names of the axes of the drift and of E.
    """

    mobility: Mapping[tuple[str, str], Formula]


@dataclass(frozen=True)
class Acceleration:
    """The term -ratio (E + v x B) . grad_v f, in the self-consistent field.

    `ratio` is charge over mass. Only Maxwell's equations have a B.
    """

    ratio: float


@dataclass(frozen=True)
class GivenAcceleration:
    """The term -ratio E_i df/dv_i, for one component of a given E.

    Attributes:
        ratio: Charge over mass.
        direction: The index i: 0, 1 or 2 for x, y or z.
        component: E_i, as a formula of the positions and t.
    """

    ratio: float
    direction: int
    component: Formula


@dataclass(frozen=True)
class Gyration:
    """The term -ratio (v x B) . grad_v f, in a given B.

    Attributes:
        ratio: Charge over mass.
        field: The components of B, by direction: 0, 1 or 2 for x, y or z. An absent one is 0.
    """

    ratio: float
    field: Mapping[int, Formula]


@dataclass(frozen=True)
class MutualCollisions:
    """All collisions of one `kind` within a group of `species`, which pairs link.

    The term stands in the equation of the group's first species, and changes them all.

    Attributes:
        species: The species' indices in the problem.
        sides: The collisions of the group's i-th species with its j-th, by (i, j). A species' own
            collisions have j = i. A pair that the input gives only one way has only that entry.
    """

    kind: str
    species: tuple[int, ...]
    sides: Mapping[tuple[int, int], Collisions]


def cross_product(direction: int) -> tuple[tuple[int, int, int], ...]:
    """Return the two terms of v x B, for a unit B along `direction`.

    Each is (i, j, sign), and says that the component i of v x B is sign * v_j.
    """
    first, second = (direction + 1) % 3, (direction + 2) % 3
    return (first, second, 1), (second, first, -1)


ForceTerm = Acceleration | GivenAcceleration | Gyration
FormulaTerm = Flow | Diffusion | Reaction | Source  # which a script may add to any model
Term = FormulaTerm | ForceTerm | Drift | Collisions | MutualCollisions


def free_streaming(problem: Problem) -> list[Flow]:
    """Return the terms of -v . grad_x f, one for each position that has a velocity axis."""
    positions = problem.axes[: problem.positions]
    velocities = problem.axes[problem.positions :]
    return [Flow(x.name, v.name) for x, v in zip(positions, velocities, strict=False)]


def without_streaming(problem: Problem, terms: Iterable[Term]) -> tuple[list[Term], list[str]]:
    """Take free streaming out of a list of terms.

    Returns the other terms, and the names of the positions whose streaming the list lacks.
    """
    rest = list(terms)
    lacking = []
    for flow in free_streaming(problem):
        as_formula = Flow(flow.axis, Formula.variable(str(flow.velocity)))
        if flow in rest:
            rest.remove(flow)
        elif as_formula in rest:
            rest.remove(as_formula)
        else:
            lacking.append(flow.axis)
    return rest, lacking


def common_terms(problem: Problem, species: Species) -> Iterator[Term]:
    """Yield the terms that an input may add to any model."""
    for axis, coefficient in problem.diffusion.items():
        yield Diffusion(axis, coefficient)
    if species.reaction is not None:
        yield Reaction(species.reaction)
    if species.source is not None:
        yield Source(species.source)


def collision_terms(problem: Problem, species: Species) -> Iterator[Term]:
    """Yield a species' own collisions, and those of each group of which it is the first.

    A group includes its species' own collisions, if those are of the group's kind.
    """
    index = problem.species.index(species)
    groups = [group for group in _groups(problem) if index in group.species]
    if species.collisions and all(group.kind != species.collisions.kind for group in groups):
        yield species.collisions
    yield from (group for group in groups if group.species[0] == index)


def _groups(problem: Problem) -> Iterator[MutualCollisions]:
    for kind in sorted({pair.forward.kind for pair in problem.pairs}):
        sides = {}
        linked: list[set[int]] = []
        for pair in (pair for pair in problem.pairs if pair.forward.kind == kind):
            sides[pair.first, pair.second] = pair.forward
            if pair.backward:
                sides[pair.second, pair.first] = pair.backward
            both = {pair.first, pair.second}
            joined = both.union(*(group for group in linked if group & both))
            linked = [*(group for group in linked if not group & both), joined]
        for s, species in enumerate(problem.species):
            if species.collisions and species.collisions.kind == kind:
                sides[s, s] = species.collisions
        for members in map(sorted, linked):
            own = {
                (members.index(i), members.index(j)): each
                for (i, j), each in sides.items()
                if i in members
            }
            yield MutualCollisions(kind, tuple(members), own)


def record(terms: Iterable[object]) -> tuple[tuple[str, ...], ...]:
    """Return each term as text for a snapshot to keep: Flow("v", "-g") as ("Flow", "v", "-g")."""
    return tuple(
        (type(term).__name__, *map(str, getattr(term, "__dict__", {}).values())) for term in terms
    )
