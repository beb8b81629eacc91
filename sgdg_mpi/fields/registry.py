"""The fields by their name in an input, and the parts from which each is composed."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from sgdg_mpi.config.kinds import FIELD_KINDS, FieldKind
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.fields.ampere import ampere
from sgdg_mpi.fields.boltzmann import boltzmann_solver
from sgdg_mpi.fields.law import Electrostatic, FieldLaw, NoField
from sgdg_mpi.fields.maxwell import maxwell
from sgdg_mpi.fields.model import FieldModel
from sgdg_mpi.fields.poisson import EllipticSolver, PoissonSolver
from sgdg_mpi.fields.shielded_law import Shielded
from sgdg_mpi.fields.shielding import LinearShielding
from sgdg_mpi.fields.state import FieldState
from sgdg_mpi.fields.walls import Walls


class FieldParts(NamedTuple):
    """The functions that build a field's law of evolution and its elliptic solver."""

    law: Callable[[FieldState], FieldLaw] = Electrostatic
    solver: Callable[[Problem, Walls], EllipticSolver] = PoissonSolver


def _shielded_solver(problem: Problem, walls: Walls) -> EllipticSolver:
    if problem.electrons:
        return boltzmann_solver(problem, walls)
    return LinearShielding(problem, walls, problem.screening / problem.permittivity)


FIELDS = {
    "ampere": FieldParts(ampere),
    "poisson": FieldParts(),
    "maxwell": FieldParts(maxwell),
    "gravity": FieldParts(),
}
_SHIELDED = FieldParts(Shielded, _shielded_solver)


def register_field(name: str, parts: FieldParts, kind: FieldKind | None = None) -> None:
    """Let inputs say `field: name`. Every rank must call this before it reads the input.

    Args:
        name: A word in lower case, with hyphens in place of spaces and underscores.
        parts: The field's law and elliptic solver.
        kind: What the input reader must know of the field. The default is that of `poisson`.
    """
    if name in FIELD_KINDS:
        raise ValueError(f'there is a field named "{name}" already')
    FIELD_KINDS[name] = kind or FieldKind()
    FIELDS[name] = parts


def field_model(problem: Problem, has_other_charge: bool) -> FieldModel:
    """Compose the problem's field, or refuse it if its law does not suit the time scheme.

    `has_other_charge` says whether anything besides the current, such as a source, changes the
    charge density.
    """
    walls = Walls(problem)
    if not problem.field_kind.exists:
        return FieldModel(NoField(), walls, state=None)
    parts = _SHIELDED if problem.is_shielded else FIELDS[problem.field]
    state = FieldState(problem, parts.solver(problem, walls), walls, has_other_charge)
    law = parts.law(state)
    if problem.time.is_split and not law.takes_split_steps:
        message = f"split cannot take field: {problem.field}: use time.scheme: rk3 or rk4"
        raise problem.refuse("time.scheme", message)
    return FieldModel(law, walls, state)
