"""Collects the faults of an input, each with its place in the file and its cause.

A *fault* is one mistake in the input. A key is *broken* if a fault makes its value unusable. The
checks skip a broken key, so that one mistake gives one message.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.hints import shorten

Key = tuple[str, ...]  # the path to a value: ("grid", "level") is grid.level, and () is the input


@dataclass(frozen=True)
class Place:
    """Where a key was written: a file and line, a `--set` option, or nowhere (in a dict)."""

    source: str = ""
    line: int = 0

    def describe(self, key: Key, message: str) -> str:
        """Return one printable line of an error: `file:line: dotted.key: message`."""
        where = f"{self.source}:{self.line}" if self.line else self.source
        text = ": ".join(part for part in (where, ".".join(map(shorten, key)), message) if part)
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def locate(places: Mapping[Key, Place], key: Key) -> Place:
    """Return the place of a key or, if it was not written, of the nearest section around it."""
    while key and key not in places:
        key = key[:-1]
    return places.get(key, Place())


@dataclass
class Faults:
    """Collects what is wrong with one input, so that the user hears all of it at once.

    Attributes:
        places: Where each key was written.
        found: The place, the key and the message of each fault.
        broken: The keys whose values cannot be trusted. These are the keys of `found`, and those
            that fail only because of a fault elsewhere.
    """

    places: dict[Key, Place] = field(default_factory=dict)
    found: list[tuple[Place, Key, str]] = field(default_factory=list)
    broken: set[Key] = field(default_factory=set)

    def add(self, key: Key, message: str, place: Place | None = None) -> None:
        """Add a fault at `key`, by default with the place where the key was written."""
        self.found.append((place or locate(self.places, key), key, message))
        self.broken.add(key)

    def add_once(self, key: Key, message: str) -> None:
        """Add a fault, unless this key or a section around it is already broken."""
        if not any(key[:length] in self.broken for length in range(1, len(key) + 1)):
            self.add(key, message)

    def touches(self, *key: str) -> bool:
        """Return whether this key, a key inside it or a section around it is broken."""
        return any(other and other[: len(key)] == key[: len(other)] for other in self.broken)

    def error(self, most: int = 50) -> InputError:
        """Return an error that lists up to `most` faults, in the order of their lines."""
        ordered = sorted(self.found, key=lambda fault: (not fault[0].line, fault[0].line))
        lines = list(dict.fromkeys(place.describe(key, text) for place, key, text in ordered))
        if len(lines) > most:
            lines[most:] = [f"... and {len(lines) - most} more"]
        return InputError("\n".join(lines))
