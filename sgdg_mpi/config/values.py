"""The kinds of value that a key can take: how each is read, and how an editor checks it.

`schema` annotates each key with a `Kind`. `sections` calls the kind's `read` to convert and check
the user's value, and `json` gives the JSON Schema for editors.

A value from YAML arrives as text, and one from a dict may be any Python object. Each `Kind` takes
both. A number may be written as a formula of the input's `constants`, such as "2*pi/k".
"""

from __future__ import annotations

import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.hints import shorten, suggest
from sgdg_mpi.formulas.parser import RESERVED, Parser
from sgdg_mpi.formulas.tokens import plain, words

_LITERAL = re.compile(r"-?[0-9]+(\.[0-9]*)?(e[+-]?[0-9]+)?")

Scope = Mapping[str, Formula]  # the meaning of each name that a formula may use

# Control characters, and what no file name can hold. U+DC80 to U+DCFF are Python's raw bytes.
NOT_IN_PATHS = re.compile("[\0-\x1f\ud800-\udc7f\udd00-\udfff\ufffd]")


class AlreadyReportedError(InputError):
    """A value depends on an invalid constant, so it needs no message of its own."""


def describe(value: Any) -> str:
    """Return a short description of what the user wrote, for a message."""
    if isinstance(value, str):
        return f'"{shorten(value)}"'
    if value is None or isinstance(value, bool | float):
        return "nothing" if value is None else str(value)
    names = {dict: "a section of keys", list: "a list", int: "a number"}
    return names.get(type(value), f"a Python {type(value).__name__}")


def read_number(value: Any, constants: Scope) -> float:
    """Return a finite number, from a Python number or a formula of constants."""
    if isinstance(value, str):
        if re.fullmatch(r"[+-]?\.(inf|nan)", value, re.IGNORECASE):
            raise InputError(f'"{value}" is not a finite number')
        number = Parser(value, constants).read().number
        if number is None:
            raise AlreadyReportedError
        return number
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"must be a number, not {describe(value)}")
    try:
        number = float(value)
    except (OverflowError, ValueError):
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"must be a finite number, not {number}")
    return number + 0.0  # adding 0.0 turns -0.0 into 0.0


class Kind:
    """A kind of value, which annotates a field of the schema and says how it is read."""

    def read(self, value: Any, constants: Scope) -> Any:
        """Return the checked value, or raise an `InputError` that gives the cause."""
        raise NotImplementedError

    def json(self) -> dict[str, Any]:
        """Return the JSON Schema of such a value."""
        raise NotImplementedError

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return self.json()


@dataclass(frozen=True)
class Number(Kind):
    """A number from `low` to `high`. `strict` excludes the bounds, and `whole` needs an integer."""

    low: float = -math.inf
    high: float = math.inf
    strict: bool = False
    whole: bool = False

    def read(self, value: Any, constants: Scope) -> float:
        number = read_number(value, constants)
        if self.whole and not number.is_integer():
            raise InputError(f"must be a whole number, not {number!r}")
        if not self.low <= number <= self.high or (self.strict and number in (self.low, self.high)):
            raise InputError(f"must be {self._bounds_in_words()}, not {number:.15g}")
        return int(number) if self.whole else number

    def _bounds_in_words(self) -> str:
        if self.high < math.inf:
            if self.strict:
                return f"above {self.low:g} and below {self.high:g}"
            return f"from {self.low:.15g} to {self.high:.15g}"
        return f"above {self.low:g}" if self.strict else f"at least {self.low:g}"

    def json(self) -> dict[str, Any]:
        names = ("exclusiveMinimum", "exclusiveMaximum") if self.strict else ("minimum", "maximum")
        bounds = zip(names, (self.low, self.high), strict=True)
        return {"type": ["integer" if self.whole else "number", "string"]} | {
            name: bound for name, bound in bounds if math.isfinite(bound)
        }


class Duration(Kind):
    """A wall-clock time: seconds, or HH:MM:SS or D-HH:MM:SS as a batch system writes it."""

    def read(self, value: Any, constants: Scope) -> float:
        if isinstance(value, str) and ":" in value:
            clock = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}):([0-5]?\d):([0-5]?\d)", plain(value))
            if not clock:
                raise InputError(f"write seconds, HH:MM:SS or D-HH:MM:SS, not {describe(value)}")
            days, hours, minutes, seconds = (int(part) for part in clock.groups("0"))
            value = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
        elif isinstance(value, str) and re.fullmatch(r"\d+-\d+", value):
            raise InputError(f'"{shorten(value)}" could be days and hours: write D-HH:MM:SS')
        return Number(low=0, strict=True).read(value, constants)

    def json(self) -> dict[str, Any]:
        return Number(low=0, strict=True).json()


class Interval(Kind):
    """The two ends of an axis."""

    def read(self, value: Any, constants: Scope) -> list[float]:
        if not isinstance(value, list):
            raise InputError(f"must be [lower, upper], not {describe(value)}")
        if len(value) != 2:
            hint = " (decimals take a point, not a comma)" if len(value) > 2 else ""
            raise InputError(f"must have two ends, [lower, upper], not {len(value)}{hint}")
        lower, upper = (read_number(end, constants) for end in value)
        if lower > upper:
            raise InputError(f"is reversed: the lower end {lower:g} is above the upper, {upper:g}")
        if upper - lower <= 1e-12 * max(abs(lower), abs(upper)):
            raise InputError(f"is empty: both ends are {lower:g}")
        if not 1e-100 <= upper - lower <= 1e100:
            raise InputError("must have a length from 1e-100 to 1e100: choose other units")
        return [lower, upper]

    def json(self) -> dict[str, Any]:
        return {"type": "array", "items": Number().json(), "minItems": 2, "maxItems": 2}


class Choice(Kind):
    """One of a few words, in any letter case."""

    def __init__(self, *words: str) -> None:
        self._words: Iterable[str] = words

    @property
    def words(self) -> tuple[str, ...]:
        return tuple(self._words)

    def read(self, value: Any, constants: Scope) -> str:
        word = re.sub(r"[\s_]+", "-", plain(value).lower()) if isinstance(value, str) else ""
        word = word.replace("è", "e")  # Ampère
        if word not in self.words:
            choices = " or ".join(filter(None, [", ".join(self.words[:-1]), self.words[-1]]))
            raise InputError(f"must be {choices}, not {describe(value)}{suggest(word, self.words)}")
        return word

    def json(self) -> dict[str, Any]:
        return {"enum": list(self.words)}


class Registered(Choice):
    """One of the names that a registry holds at the time of reading."""

    def __init__(self, registry: Mapping[str, object]) -> None:
        self._words = registry


class Flag(Kind):
    """True or false."""

    def read(self, value: Any, constants: Scope) -> bool:
        word = plain(value).lower() if isinstance(value, str) else value
        if isinstance(word, str | int):
            if word in (True, "true", "yes", "on", "1"):
                return True
            if word in (False, "false", "no", "off", "0"):
                return False
        raise InputError(f"must be true or false, not {describe(value)}")

    def json(self) -> dict[str, Any]:
        return {"type": "boolean"}


class Directory(Kind):
    """A path, kept as it was written."""

    def read(self, value: Any, constants: Scope) -> str:
        path = os.fspath(value) if isinstance(value, os.PathLike) else value
        if not isinstance(path, str) or not path.strip() or NOT_IN_PATHS.search(path):
            raise InputError(f"must be the name of a directory, not {describe(path)}")
        return path

    def json(self) -> dict[str, Any]:
        return {"type": "string"}


class Expression(Kind):
    """A formula or a callable. It is parsed later, when its variables are known."""

    def read(self, value: Any, constants: Scope) -> Any:
        if callable(value) or (isinstance(value, str) and not _LITERAL.fullmatch(value)):
            return value
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal):
            hint = " (only round brackets group)" if isinstance(value, list | dict) else ""
            raise InputError(f"must be a formula, not {describe(value)}{hint}")
        return read_number(value, constants)

    def json(self) -> dict[str, Any]:
        return {"type": ["string", "number"]}


@dataclass(frozen=True)
class NumberOrFormula(Expression):
    """A number above 0, or a formula of the positions, which is parsed later.

    The number may also be 0 if `may_be_zero`.
    """

    may_be_zero: bool

    def read(self, value: Any, constants: Scope) -> Any:
        # Any name that is no constant, function or pi marks a formula.
        text = value if isinstance(value, str) else ""
        names = {word.lower() for word in words(text) - {*constants}}
        if callable(value) or names - (RESERVED - {"t"}):
            return value
        return Number(low=0, strict=not self.may_be_zero).read(value, constants)

    def json(self) -> dict[str, Any]:
        return Number(low=0, strict=not self.may_be_zero).json()


class Electrode(Kind):
    """The electric condition on a wall: `floating`, or a section with one formula."""

    _KINDS = ("potential", "field")

    def read(self, value: Any, constants: Scope) -> Any:
        if isinstance(value, str) and plain(value).lower() == "floating":
            return "floating"
        forms = "{potential: VALUE}, {field: VALUE} or floating"
        if not isinstance(value, dict):
            hint = suggest(value, ["floating"]) if isinstance(value, str) else ""
            raise InputError(f"each wall must be {forms}, not {describe(value)}{hint}")
        for name in value.keys() - {*self._KINDS}:
            hint = suggest(name, self._KINDS)
            raise InputError(f'each wall must be {forms}, and has no key "{shorten(name)}"{hint}')
        if len(value) != 1:
            raise InputError(f"a wall takes just one condition: {forms}")
        return {name: Expression().read(each, constants) for name, each in value.items()}

    def json(self) -> dict[str, Any]:
        given = {"type": "object", "minProperties": 1, "maxProperties": 1}
        keys = dict.fromkeys(self._KINDS, Expression().json())
        return {
            "anyOf": [
                {"const": "floating"},
                given | {"properties": keys, "additionalProperties": False},
            ]
        }


class EndCondition(Kind):
    """What lies at one end of an axis: a word, or a section that gives a Robin condition."""

    _WORDS = Choice("periodic", "zero", "inflow", "reflecting")
    _KEYS = ("influx", "transfer")
    _FORM = "{influx: g, transfer: h}, for the flux g - h u into the box"

    def read(self, value: Any, constants: Scope) -> Any:
        if isinstance(value, str) and plain(value).lower().startswith((*self._KEYS, "robin")):
            raise InputError(f"write {self._FORM}, not {describe(value)}")
        if not isinstance(value, dict):
            return self._WORDS.read(value, constants)
        for name in sorted(value.keys() - {*self._KEYS}):
            hint = suggest(name, self._KEYS)
            raise InputError(f'has no key "{shorten(name)}"{hint}: write {self._FORM}')
        section = {}
        for name in self._KEYS:
            written = value.get(name)
            try:
                section[name] = 0.0 if written is None else Expression().read(written, constants)
            except InputError as error:
                raise InputError(f"{name} {error}") from None
        return section

    def json(self) -> dict[str, Any]:
        keys = dict.fromkeys(self._KEYS, Expression().json())
        section = {"type": "object", "properties": keys, "additionalProperties": False}
        return {"anyOf": [self._WORDS.json(), section]}


class Names(Kind):
    """A list of words, or a single one."""

    def read(self, value: Any, constants: Scope) -> list[str]:
        names = [value] if isinstance(value, str) else value
        if not (isinstance(names, list) and names and all(isinstance(n, str) for n in names)):
            raise InputError("must be a list of names, such as [density, E_x]")
        return [*dict.fromkeys(map(plain, names))]

    def json(self) -> dict[str, Any]:
        return {"type": ["array", "string"], "items": {"type": "string"}, "minItems": 1}


class Spot(Kind):
    """A point to probe: a `quantity`, perhaps a `species`, and a coordinate for each axis."""

    _WORDS = ("quantity", "species")

    def read(self, value: Any, constants: Scope) -> dict[str, Any]:
        form = "must be a quantity and a place, such as {quantity: E_x, x: 1.5}"
        if not isinstance(value, dict):
            raise InputError(f"{form}, not {describe(value)}")
        texts = {name: value[name] for name in self._WORDS if name in value}
        if "quantity" not in texts or not all(isinstance(word, str) for word in texts.values()):
            raise InputError(form)
        point = {name: read_number(x, constants) for name, x in value.items() if name not in texts}
        return {name: plain(word) for name, word in texts.items()} | point

    def json(self) -> dict[str, Any]:
        words = {name: {"type": "string"} for name in self._WORDS}
        form = {"type": "object", "required": ["quantity"], "properties": words}
        return form | {"additionalProperties": Number().json()}


@dataclass(frozen=True)
class AtEachEnd(Kind):
    """A pair [lower, upper] of values of one `kind`, or a single one for both.

    Two equal words are read as that word.
    """

    kind: Kind

    def read(self, value: Any, constants: Scope) -> Any:
        pair = value if isinstance(value, list) else [value, value]
        if len(pair) != 2:
            raise InputError(f"must have two ends, [lower, upper], not {len(pair)}")
        lower, upper = (self.kind.read(each, constants) for each in pair)
        return lower if isinstance(lower, str) and lower == upper else [lower, upper]

    def json(self) -> dict[str, Any]:
        pair = {"type": "array", "items": self.kind.json(), "minItems": 2, "maxItems": 2}
        return {"anyOf": [self.kind.json(), pair]}
