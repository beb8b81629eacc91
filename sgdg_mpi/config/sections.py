"""Reads plain data against the schema.

Unlike pydantic's own validation this goes on past a fault, with None in its place, so that the
rest of the input is checked in the same pass.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.config.faults import Faults, Key
from sgdg_mpi.config.schema import Section, dotted_keys, shape
from sgdg_mpi.config.values import AlreadyReportedError, Kind, Scope, describe
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.hints import shorten, suggest


def read(held: Any, value: Any, key: Key, constants: Scope, faults: Faults) -> Any:
    """The value at `key`, which holds what `schema.shape` says."""
    if isinstance(held, Kind):
        try:
            if value is None:
                raise InputError("has no value")
            return None if key in faults.broken else held.read(value, constants)
        except AlreadyReportedError:
            faults.broken.add(key)
        except InputError as error:
            faults.add(key, str(error))
        return None
    if not isinstance(value, dict):
        faults.add(key, f"must be a section of keys{_example(held, value)}, not {describe(value)}")
        return {} if isinstance(held, list) else None
    if isinstance(held, list):
        return {n: read(held[0], value[n], (*key, n), constants, faults) for n in sorted(value)}
    return _section(held, value, key, constants, faults)


def _section(
    section: type[Section], data: dict[str, Any], key: Key, constants: Scope, faults: Faults
) -> Section:
    fields = section.model_fields
    hints = {name: _hint(name, section) for name in sorted(data.keys() - fields.keys())}
    for name, hint in hints.items():
        faults.add((*key, name), f"unknown key{hint}")
    values = {}
    for name, field in fields.items():
        held, inner = shape(section, name), (*key, name)
        if data.get(name) is not None:
            values[name] = read(held, data[name], inner, constants, faults)
            continue
        if any(f'mean "{name}"' in hint for hint in hints.values()):
            faults.broken.add(inner)
        if field.is_required():
            faults.add_once(inner, "has no value" if name in data else "is missing")
            faults.broken.add(inner)
            values[name] = {} if isinstance(held, list) else None
    return section.model_construct(None, **values)


def _hint(name: str, section: type[Section]) -> str:
    if "." in name and name.split(".")[0] in section.model_fields:
        outer, inner = shorten(name).split(".", 1)
        return f' (write "{outer}: {{{inner}: ...}}"; dots are for --set)'
    homes = [key for key in dotted_keys() if name in key.split(".")]
    if homes:
        parts = min(homes, key=lambda key: key.split(".").index(name)).split(".")
        home = ".".join(parts[: parts.index(name)]).replace("*", "NAME")
        return f" (it belongs {f'under {home}' if home else 'at the top level'})"
    return suggest(name, section.model_fields) or f" (use {', '.join(section.model_fields)})"


def _example(held: Any, value: Any) -> str:
    if isinstance(value, str) and ":" in value:
        return ", each with a colon and a space after it"
    if isinstance(held, list):
        return ", such as {name: ...}"
    required = [name for name, field in held.model_fields.items() if field.is_required()]
    keys = ", ".join(f"{name}: ..." for name in required or list(held.model_fields)[:1])
    return f", such as {{{keys}}}"


def as_data(value: Any) -> Any:
    """Sections as plain dicts, without the keys that hold nothing."""
    if isinstance(value, Section):
        value = {name: getattr(value, name) for name in type(value).model_fields}
    if isinstance(value, dict):
        data = {name: as_data(item) for name, item in value.items() if item is not None}
        return {name: item for name, item in data.items() if item != {}}
    return value
