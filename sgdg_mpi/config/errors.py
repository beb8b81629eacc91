"""Refusals of bad input, each naming its place and its cause."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

Key = tuple[str, ...]


class InputError(ValueError):
    """The input cannot be run. `str()` is the whole message for the user, one line per fault."""


class FormulaError(InputError):
    """A formula cannot be read. The message has no place yet."""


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


def shorten(text: str, length: int = 60) -> str:
    """User text, cut to fit in a message."""
    return text if len(text) <= length else text[: length - 3] + "..."


def suggest(word: str, choices: Iterable[str]) -> str:
    """The words ` (did you mean "level"?)`, or nothing if no choice is close."""
    by_lower = {choice.lower(): choice for choice in sorted(choices)}
    close = difflib.get_close_matches(word[:60].lower(), by_lower, n=1, cutoff=0.65)
    return f' (did you mean "{by_lower[close[0]]}"?)' if close else ""
