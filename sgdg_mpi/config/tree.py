"""Turns a YAML tree or a Python dict into plain data, and applies the `--set` options to it.

Plain data is nested dicts, lists and scalars, with each key in the schema's own spelling. `reader`
makes it with `Flattener.flatten`, which keeps the nesting, and then calls `override` for each
`--set`. Mistakes go into `faults`, and each key's `Place` (its file and line) into `faults.places`.

A `Table` is a YAML mapping as it was written. A `Key` is a path, such as ("grid", "level").
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sgdg_mpi.config.document import MAX_NESTING, MAX_VALUES, Entry, Table, parse_yaml
from sgdg_mpi.config.faults import Faults, Key, Place
from sgdg_mpi.config.schema import holds_names
from sgdg_mpi.config.text import MAX_BYTES, UNREADABLE
from sgdg_mpi.formulas.hints import shorten
from sgdg_mpi.formulas.tokens import plain


def spell(parent: Key, name: str) -> str:
    """Return the key `name` under `parent` as the schema spells it.

    The schema's keys are in lower case, with underscores. The user's own names keep their case.
    """
    if parent == ("initial_field",):  # whose keys are components: "e_x" becomes "Ex"
        return plain(name).replace("_", "").capitalize()
    if parent[:-1] == ("output", "probes"):  # whose keys are axes
        return plain(name)
    return plain(name) if holds_names(parent) else plain(name).lower().replace("-", "_")


class Flattener:
    """Expands YAML's aliases and `<<` merges within the size limits, and notes each key's place."""

    def __init__(self, faults: Faults) -> None:
        self.faults = faults
        self.values = 0  # counted so far, against MAX_VALUES
        self.characters = 0  # counted so far, against MAX_BYTES

    def flatten(self, value: Any, key: Key = (), depth: int = 0) -> Any:
        """Return `value`, which stands at `key`, as plain dicts, lists and scalars."""
        self.spend(value, key, depth)
        if isinstance(value, np.ndarray | np.generic):
            # Converting a huge array would waste memory. A range of its size trips MAX_VALUES too.
            value = value.tolist() if value.size <= MAX_VALUES else range(value.size)
        if isinstance(value, Table | Mapping):
            section = {}
            for name, entry in self.entries(value, key, depth).items():
                self.faults.places[*key, name] = entry.place
                section[name] = self.flatten(entry.value, (*key, name), depth + 1)
            return section
        if isinstance(value, list | tuple | range):
            return [self.flatten(item, key, depth + 1) for item in value]
        if isinstance(value, str) and UNREADABLE in value:
            self.faults.add(key, "has a character that cannot be read: save the file as UTF-8")
        return str.__str__(value) if isinstance(value, str) else value  # no subclass is stored

    def spend(self, value: Any, key: Key, depth: int) -> None:
        """Count `value` against the limits on size and nesting, and raise if one is passed."""
        self.values += 1
        self.characters += len(value) if isinstance(value, str) else 0
        if depth > MAX_NESTING:
            cause = f"the input is nested deeper than the limit of {MAX_NESTING}"
        elif self.values > MAX_VALUES or self.characters > MAX_BYTES:
            limit = f"{MAX_VALUES} values or {MAX_BYTES} characters"
            cause = f"with its aliases expanded, the input passes the limit of {limit}"
        else:
            return
        self.faults.add(key[:3], cause)
        raise self.faults.error()

    def entries(self, table: Table | Mapping[Any, Any], key: Key, depth: int) -> dict[str, Entry]:
        """Return a section's entries by name, with those that `<<` merges in.

        The section's own entries win over merged ones, and among merged ones the first wins.
        """
        own: dict[str, Entry] = {}
        merged: dict[str, Entry] = {}
        for entry in self.written(table, key):
            self.spend(entry.name, key, depth)
            name = spell(key, entry.name)
            if name == "<<":
                for other in entry.value if isinstance(entry.value, list) else [entry.value]:
                    self.spend(other, key, depth + 1)
                    if isinstance(other, Table | Mapping):
                        merged = self.entries(other, key, depth + 1) | merged
                    else:
                        self.faults.add(key, '"<<" merges only sections', entry.place)
            elif cause := _mistyped(entry, own):
                # Digits after a decimal comma belong to the value of the key before them.
                fault_key = (*key, *list(own)[-1:]) if name[:1].isdigit() else key
                self.faults.add(fault_key, *cause)
            elif name in own:
                first = own[name].place.line
                where = f" (first on line {first})" if first else ""
                self.faults.add((*key, name), f"is given twice{where}", entry.place)
            else:
                own[name] = entry
        return merged | own

    def written(self, table: Table | Mapping[Any, Any], key: Key) -> Iterator[Entry]:
        """Return the entries of a section as they were written, with any duplicates."""
        if isinstance(table, Table):
            return iter(table.entries)
        return (Entry(str(name), Place(), value) for name, value in table.items())


def _mistyped(entry: Entry, before: Mapping[str, Entry]) -> tuple[str, Place] | None:
    """Return the cause and place of a fault, if YAML made a key of what was not meant as one.

    For example, `{end: 1,5}` has the key "5", and `{end=1}` has the key "end=1". `before` holds the
    section's earlier entries.
    """
    name = shorten(entry.name)
    if UNREADABLE in name:
        return "a key has a character that cannot be read: save the file as UTF-8", entry.place
    if entry.value is None and before and name[:1].isdigit():
        last = list(before.values())[-1].value
        number = shorten(f"{last},{name}") if isinstance(last, str) else name
        cause = f'"{number}" has a comma: write a decimal point, and no thousands separator'
        return cause, entry.place
    if entry.value is None and re.match(r"\w+ *[:=]", name):
        fixed = re.sub(" *[:=] *", ": ", name, count=1)
        return f'write "{fixed}", with a colon and a space, for "{name}"', entry.place
    return None


def override(data: dict[str, Any], setting: str, flattener: Flattener) -> None:
    """Apply one `KEY=VALUE` to `data`, in place. An empty value or `null` unsets the key."""
    faults = flattener.faults
    dotted, equals, text = (part.strip() for part in setting.partition("="))
    place = Place(f"--set {shorten(setting)}")
    names = dotted.split(".")
    if not equals or not all(names) or len(names) > MAX_NESTING:
        faults.add((), "write KEY=VALUE, as in grid.level=6", place)
        return
    value: Any = None if text in ("", "~", "null") else text
    is_yaml = text.startswith(("[", "{", '"', "'"))  # a list, a mapping or a quoted string
    if is_yaml:
        value = parse_yaml(text, place.source, faults, numbered=False)
    # Walk down to the section that holds the key, and create the sections that are missing.
    key: Key = ()
    for name in names[:-1]:
        key = (*key, spell(key, name))
        if data.get(key[-1]) is None:
            if value is None:
                return
            data[key[-1]] = {}
            faults.places[key] = place
        if not isinstance(data[key[-1]], dict):
            faults.add(key, "is not a section: set it as a whole", place)
            return
        data = data[key[-1]]
    key = (*key, spell(key, names[-1]))
    faults.places[key] = place
    if value is None and holds_names(key[:-1]) and key[-1] in data:
        del data[key[-1]]
    else:
        data[key[-1]] = flattener.flatten(value, key)
