"""Python functions in place of formulas, and the note that stands for one in stored text."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sgdg_mpi.config.errors import InputError
from sgdg_mpi.config.formula import Formula
from sgdg_mpi.config.functions import Function

_NOTE = re.compile(r"<Python function of \(([\w, ]*)\), fingerprint (-?[0-9.]+(?:e[+-][0-9]+)?)>")


@dataclass(frozen=True, eq=False)
class ByName:
    """Passes each variable to the parameter of its name."""

    function: Function
    names: tuple[str, ...]
    positional: int

    def __call__(self, *arrays: Any) -> Any:
        named = dict(zip(self.names[self.positional :], arrays[self.positional :], strict=True))
        return self.function(*arrays[: self.positional], **named)


@dataclass(frozen=True)
class Absent:
    """The place of a function in a problem that was read from a snapshot."""

    key: str

    def __call__(self, *arrays: Any) -> Any:
        raise InputError(f"{self.key}: was a Python function, which a snapshot does not hold")


def from_callable(function: Function, variables: Sequence[str]) -> Formula:
    """The formula of a function whose parameters are named for some of `variables`."""
    usage = f"name its parameters for the variables, as in lambda {', '.join(variables)}: ..."
    if isinstance(function, Formula):
        if unknown := sorted(function.names.difference(variables)):
            raise InputError(f"may use {', '.join(variables)}, but not {', '.join(unknown)}")
        return function
    try:
        parameters = inspect.signature(inspect.unwrap(getattr(function, "pyfunc", function)))
    except (TypeError, ValueError):
        raise InputError(f"the function has no signature: {usage}") from None
    names: list[str] = []
    positional = 0
    for name, parameter in parameters.parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            names += [variable for variable in variables if variable not in names]
        elif parameter.kind is parameter.VAR_POSITIONAL:
            raise InputError(f'the function takes "*{name}": {usage}')
        elif name in variables:
            in_turn = list(parameters.parameters).index(name) == positional
            positional += in_turn and parameter.kind is not parameter.KEYWORD_ONLY
            names.append(name)
        elif parameter.default is parameter.empty:
            raise InputError(f'the function has the parameter "{name}": {usage}')
    return Formula.of(ByName(function, tuple(names), positional), names)


def note(formula: Formula, fingerprint: float) -> str:
    """The text that is stored for a function."""
    return f"<Python function of ({', '.join(sorted(formula.names))}), fingerprint {fingerprint!r}>"


def read_note(text: Any) -> tuple[list[str], float] | None:
    """The variables and the fingerprint, if this is the text of `note`."""
    match = _NOTE.fullmatch(text) if isinstance(text, str) else None
    try:
        return (re.findall(r"\w+", match[1]), float(match[2])) if match else None
    except ValueError:
        return None


def same_function(first: Any, second: Any) -> bool:
    """Whether two notes agree, up to the round-off of another machine."""
    a, b = read_note(first), read_note(second)
    return bool(a and b and a[0] == b[0] and math.isclose(a[1], b[1], rel_tol=1e-10))
