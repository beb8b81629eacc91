"""Refusals of bad input, each naming its place and its cause."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.hints import shorten

Key = tuple[str, ...]


@dataclass(frozen=True)
class Place:
    """Where a key was written: a file and line, a `--set` option, or nowhere (in a dict)."""

    source: str = ""
    line: int = 0

    def describe(self, key: Key, message: str) -> str:
        """One line of a refusal: `file:line: dotted.key: message`."""
        where = f"{self.source}:{self.line}" if self.line else self.source
        text = ": ".join(part for part in (where, ".".join(map(shorten, key)), message) if part)
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def locate(places: Mapping[Key, Place], key: Key) -> Place:
    """The place of a key or, if it was not written, of the nearest section around it."""
    while key and key not in places:
        key = key[:-1]
    return places.get(key, Place())


@dataclass
class Faults:
    """Collects what is wrong with one input, so that the user hears all of it at once."""

    places: dict[Key, Place] = field(default_factory=dict)
    found: list[tuple[Place, Key, str]] = field(default_factory=list)
    broken: set[Key] = field(default_factory=set)

    def add(self, key: Key, message: str, place: Place | None = None) -> None:
        """Adds a fault at `key`, by default with the place where that was written."""
        self.found.append((place or locate(self.places, key), key, message))
        self.broken.add(key)

    def add_once(self, key: Key, message: str) -> None:
        """Adds a fault unless it may follow from an earlier one at or around this key."""
        if not any(key[:length] in self.broken for length in range(1, len(key) + 1)):
            self.add(key, message)

    def touches(self, *key: str) -> bool:
        """Whether there is a fault at this key, inside it or around it."""
        return any(other and other[: len(key)] == key[: len(other)] for other in self.broken)

    def error(self, most: int = 50) -> InputError:
        """The error that lists the faults, in the order of their lines."""
        ordered = sorted(self.found, key=lambda fault: (not fault[0].line, fault[0].line))
        lines = list(dict.fromkeys(place.describe(key, text) for place, key, text in ordered))
        if len(lines) > most:
            lines[most:] = [f"... and {len(lines) - most} more"]
        return InputError("\n".join(lines))
