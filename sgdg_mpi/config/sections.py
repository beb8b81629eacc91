"""Reads plain data against the schema.

Unlike pydantic's own validation, this reader goes on past a fault and puts None in place of the bad
value, so that the rest of the input is checked in the same pass.

A *section* has the keys that the schema lists, as `grid` does. A *table* has keys that the user
names, as `species` does.

`faults.add` records a message for the user, and marks the key as broken: its value cannot be used.
`faults.broken.add` only marks the key, where another fault's message already gives the cause.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.config.faults import Faults, Key
from sgdg_mpi.config.schema import Section, dotted_keys, shape
from sgdg_mpi.config.values import AlreadyReportedError, Kind, Scope, describe
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.hints import shorten, suggest


def read(expected: Any, value: Any, key: Key, constants: Scope, faults: Faults) -> Any:
    """Read the value at `key`. If it is invalid, record a fault and return None, or {} for a table.

    Args:
        expected: What the key holds, as `schema.shape` gives it: a `Kind` for a single value, a
            `Section` class for a section, or `[shape]` for a table whose entries have that shape.
        value: The plain data at the key.
        key: The path of the value, for messages.
        constants: The constants that a number's formula may use.
        faults: Collects what is wrong.
    """
    if isinstance(expected, Kind):
        try:
            if value is None:
                raise InputError("has no value")
            return None if key in faults.broken else expected.read(value, constants)
        except AlreadyReportedError:
            faults.broken.add(key)
        except InputError as error:
            faults.add(key, str(error))
        return None
    if not isinstance(value, dict):
        faults.add(
            key, f"must be a section of keys{_example(expected, value, key)}, not {describe(value)}"
        )
        return {} if isinstance(expected, list) else None
    if isinstance(expected, list):
        return {n: read(expected[0], value[n], (*key, n), constants, faults) for n in sorted(value)}
    return _read_section(expected, value, key, constants, faults)


def _read_section(
    section: type[Section], data: dict[str, Any], key: Key, constants: Scope, faults: Faults
) -> Section:
    """Read each key of a section, and add a fault for each unknown or missing one."""
    fields = section.model_fields
    hints = {name: _unknown_key_hint(name, section) for name in sorted(data.keys() - fields.keys())}
    if not key:
        hints |= {n: f' (did you mean "constants.{shorten(n)}"?)' for n in hints if n in constants}
    for name, hint in hints.items():
        faults.add((*key, name), f"unknown key{hint}")
    values = {}
    for name, field in fields.items():
        expected = shape(section, name)
        field_key = (*key, name)
        if data.get(name) is not None:
            values[name] = read(expected, data[name], field_key, constants, faults)
            continue
        # A key that seems to be misspelt is not reported as missing too.
        if any(f'mean "{name}"' in hint for hint in hints.values()):
            faults.broken.add(field_key)
        if field.is_required():
            faults.add_once(field_key, "has no value" if name in data else "is missing")
            faults.broken.add(field_key)
            values[name] = {} if isinstance(expected, list) else None
    return section.model_construct(None, **values)


def _unknown_key_hint(name: str, section: type[Section]) -> str:
    """Return advice on an unknown key: how to nest it, where it belongs, or what was meant."""
    if "." in name and name.split(".")[0] in section.model_fields:
        outer, inner = shorten(name).split(".", 1)
        return f' (write "{outer}: {{{inner}: ...}}"; dots are for --set)'
    homes = [key for key in dotted_keys() if name in key.split(".")]
    if homes:
        parts = min(homes, key=lambda key: key.split(".").index(name)).split(".")
        home = ".".join(parts[: parts.index(name)]).replace("*", "NAME")
        return f" (it belongs {f'under {home}' if home else 'at the top level'})"
    return suggest(name, section.model_fields) or f" (use {', '.join(section.model_fields)})"


def _example(expected: Any, value: Any, key: Key) -> str:
    """Return advice on how to write a section, for a `value` that is not one."""
    if isinstance(value, str) and ":" in value:
        return ", each with a colon and a space after it"
    if key == ("grid", "patches"):
        return " that name the axes, such as {x: 4, y: 2}"
    if isinstance(expected, list):
        return ", such as {name: ...}"
    required = [name for name, field in expected.model_fields.items() if field.is_required()]
    keys = ", ".join(f"{name}: ..." for name in required or list(expected.model_fields)[:1])
    return f", such as {{{keys}}}"


def as_data(value: Any) -> Any:
    """Return sections as plain dicts, without the keys that hold None or an empty section."""
    if isinstance(value, Section):
        value = {name: getattr(value, name) for name in type(value).model_fields}
    if isinstance(value, dict):
        data = {name: as_data(item) for name, item in value.items() if item is not None}
        return {name: item for name, item in data.items() if item != {}}
    return value
