"""The points of a scan: each combination of values, with the name of its directory."""

from __future__ import annotations

import json
import math
import numbers
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.hints import shorten
from sgdg_mpi.formulas.parser import parse

MOST_RUNS = 100_000
_LONGEST_NAME = 120  # characters in the name of a directory

Varied = Mapping[str, Sequence[str]]  # the values of each key, as `--set` takes them


@dataclass(frozen=True)
class Point:
    """One value for each varied key."""

    values: Mapping[str, str]

    @property
    def settings(self) -> list[str]:
        return [f"{key}={value}" for key, value in self.values.items()]

    @property
    def name(self) -> str:
        """The name of the run's directory, such as `k=0.3`. It does not depend on other points."""
        full = ",".join(setting.removeprefix("constants.") for setting in self.settings)
        safe = re.sub(r"[^\w=.,+-]", "_", full, flags=re.ASCII)[:_LONGEST_NAME]
        return safe if safe == full else f"{safe}_{zlib.crc32(ascii(full).encode()):08x}"

    def __str__(self) -> str:
        return " ".join(self.settings)


def points_of(varied: Varied) -> list[Point]:
    """Return every combination of the values. The first key varies slowest."""
    if not varied:
        raise InputError("a scan needs a key to vary, as in --vary constants.k=0.3,0.4,0.5")
    for key, values in varied.items():
        if key.lower() in ("output", "output.directory"):
            raise InputError(f"{key} cannot be varied: each run gets a directory of its own")
        if not values or not all(values):
            raise InputError(f"{key} lacks a value (to leave the key out of one run, write null)")
        if len({*values}) < len(values):
            repeated = next(value for value in values if values.count(value) > 1)
            raise InputError(f'{key} has the value "{shorten(repeated)}" twice')
    count = math.prod(map(len, varied.values()))
    if count > MOST_RUNS:
        raise InputError(f"the scan has {count:,} runs, and the limit is {MOST_RUNS:,}")
    return [Point(dict(zip(varied, each, strict=True))) for each in product(*varied.values())]


def read_options(options: Iterable[str]) -> Varied:
    """Read the values of `--vary`, each KEY=A,B,C or KEY=FIRST:LAST:COUNT."""
    varied = {}
    for option in options:
        key, equals, text = (part.strip() for part in option.partition("="))
        if not (key and equals):
            raise InputError(
                f'--vary takes KEY=A,B,C, as in constants.k=0.3,0.4, not "{shorten(option)}"'
            )
        if key in varied:
            raise InputError(f"--vary names {key} twice: list all its values in one option")
        varied[key] = [value for item in _split(text) for value in _expanded(item)]
    return varied


def _split(text: str) -> list[str]:
    """Split a text at its commas, but for those within brackets."""
    items = [""]
    depth = 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items]


def _expanded(item: str) -> list[str]:
    """Return the evenly spaced values of FIRST:LAST:COUNT, or else the item itself."""
    if ":" not in item or item.startswith(("[", "{", '"', "'")):
        return [item]
    *ends, count = item.split(":")
    limits = [number_of(end) for end in ends]
    is_count = count.strip().isdecimal() and 2 <= float(count) <= MOST_RUNS
    if len(limits) != 2 or not is_count or any(map(math.isnan, limits)):
        form = "FIRST:LAST:COUNT, with a count from 2 up, as in 0.3:0.7:9"
        raise InputError(f'write {form}, not "{shorten(item)}"')
    # Rounding to the size of the ends keeps 0 from becoming 1e-17.
    digits = 11 - math.floor(math.log10(max(map(abs, limits)) or 1))
    values = np.linspace(limits[0], limits[1], int(count)).tolist()
    return [f"{round(value, digits) + 0.0:.12g}" for value in values]


def number_of(text: str) -> float:
    """Return the value of a constant formula, or NaN for any other text."""
    try:
        number = parse(text).number
    except InputError:
        return math.nan
    return math.nan if number is None else number


def from_python(vary: Mapping[str, Iterable[Any]]) -> Varied:
    """Return a script's values in the form that `--set` takes."""
    if not isinstance(vary, Mapping):
        raise InputError('vary must map keys to values, as in {"constants.k": [0.3, 0.4]}')
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{key} needs a list of values, not {shorten(repr(values))}")
    return {key: [_as_text(key, value) for value in values] for key, values in vary.items()}


def _as_text(key: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{float(value):.15g}"  # so that 0.1 + 0.2 is 0.3
    try:
        return json.dumps(value, default=lambda array: array.tolist())
    except (AttributeError, TypeError):
        raise InputError(
            f"the values of {key} must be numbers, formulas, lists or dicts, not "
            f"{shorten(repr(value))}"
        ) from None
