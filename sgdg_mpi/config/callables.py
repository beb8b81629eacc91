"""Python functions in place of formulas, and the notes that stand for them in stored text.

A script may give a function where an input takes a formula, as in `"initial": lambda x, v: ...`.
`formula_reader` turns such a function into a `Formula` by calling `from_callable`.

A snapshot stores its input as YAML, which cannot hold a function. The YAML has a `Note` instead:
one line of text with the function's variables and its *fingerprint*, a few weighted means of its
values. By comparing fingerprints, a resumed run can tell if the function changed.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.functions import Function

_NUMBER = r"(-?[0-9.]+(?:e[+-][0-9]+)?)"
# Matches the text of a `Note`, such as
#   <Python function of (v, x), fingerprint 0.021, and 0.019 of 0.024 up to t = 40.0>
# The numbers are `legacy_mean`, and then the fingerprint's `mean`, `mean_abs` and `end`.
_NOTE = re.compile(
    rf"<Python function of \(([\w, ]*)\), fingerprint {_NUMBER}"
    rf"(?:, and {_NUMBER} of {_NUMBER} up to t = {_NUMBER})?>"
)


@dataclass(frozen=True, eq=False)
class ByName:
    """A wrapper of a user's function that passes each variable to the parameter of its name.

    Attributes:
        function: The user's function.
        names: The variables, in the order in which the wrapper receives their arrays.
        positional: How many of the first variables are passed by position. The rest go by keyword.
    """

    function: Function
    names: tuple[str, ...]
    positional: int

    def __call__(self, *arrays: Any) -> Any:
        named = dict(zip(self.names[self.positional :], arrays[self.positional :], strict=True))
        return self.function(*arrays[: self.positional], **named)


@dataclass(frozen=True)
class Absent:
    """A placeholder for a function in a problem read from a snapshot. Calling it raises."""

    key: str

    def __call__(self, *arrays: Any) -> Any:
        raise InputError(f"{self.key}: was a Python function, which a snapshot does not hold")


def placeholder_initial() -> float:
    """Stand in for an `initial` that a snapshot is to supply."""
    return 0.0


def from_callable(
    function: Function, variables: Sequence[str], observables: Collection[str] = ()
) -> Formula:
    """Return the formula of a function whose parameters are named for some of `variables`.

    A `**kwargs` parameter receives all the other variables. A parameter without a default may
    also be one of the `observables`, and any other must have a default. A `Formula` is returned as
    it is, once its variables are checked.
    """
    usage = f"name its parameters for the variables, as in lambda {', '.join(variables)}: ..."
    if isinstance(function, Formula):
        if unknown := sorted(function.names.difference(variables, observables)):
            raise InputError(f"may use {', '.join(variables)}, but not {', '.join(unknown)}")
        return function
    try:
        # The result of np.vectorize keeps the user's function in `pyfunc`.
        signature = inspect.signature(inspect.unwrap(getattr(function, "pyfunc", function)))
    except (TypeError, ValueError):
        raise InputError(f"the function has no signature: {usage}") from None
    names: list[str] = []
    positional = 0
    for index, (name, parameter) in enumerate(signature.parameters.items()):
        if parameter.kind is parameter.VAR_KEYWORD:
            names += [variable for variable in variables if variable not in names]
        elif parameter.kind is parameter.VAR_POSITIONAL:
            raise InputError(f'the function takes "*{name}": {usage}')
        elif name in variables or (name in observables and parameter.default is parameter.empty):
            # Passing by position is possible only until a parameter has been skipped.
            if index == positional and parameter.kind is not parameter.KEYWORD_ONLY:
                positional += 1
            names.append(name)
        elif parameter.default is parameter.empty:
            raise InputError(f'the function has the parameter "{name}": {usage}')
    return Formula.of(ByName(function, tuple(names), positional), names)


@dataclass(frozen=True)
class Fingerprint:
    """Weighted means of a function g at sample points in its domain, from t = 0 to `end`.

    Every run takes the same sample points. `mean` is the mean of g, and `mean_abs` that of |g|.
    """

    mean: float
    mean_abs: float
    end: float

    def matches(self, other: Fingerprint) -> bool:
        """Return whether the two agree, up to the round-off of another machine."""
        gap = max(abs(self.mean - other.mean), abs(self.mean_abs - other.mean_abs))
        return gap <= 1e-11 * self.mean_abs


@dataclass(frozen=True)
class Note:
    """What a stored input holds in place of a Python function.

    Attributes:
        names: The function's variables.
        legacy_mean: A weighted mean at fewer sample points, over the times from 0 to 1.
        fingerprint: The means over the whole run. It is None in a snapshot of release 1.0.0, which
            has only `legacy_mean`.
    """

    names: tuple[str, ...]
    legacy_mean: float
    fingerprint: Fingerprint | None

    def __str__(self) -> str:
        means = self.fingerprint
        more = (
            f", and {means.mean!r} of {means.mean_abs!r} up to t = {means.end!r}" if means else ""
        )
        variables = ", ".join(self.names)
        return f"<Python function of ({variables}), fingerprint {self.legacy_mean!r}{more}>"


def read_note(text: Any) -> Note | None:
    """Return the `Note` that `text` spells, or None if it spells none."""
    match = _NOTE.fullmatch(text) if isinstance(text, str) else None
    if not match:
        return None
    try:
        fingerprint = Fingerprint(*map(float, match.groups()[2:])) if match[3] else None
        return Note(tuple(re.findall(r"\w+", match[1])), float(match[2]), fingerprint)
    except ValueError:
        return None
