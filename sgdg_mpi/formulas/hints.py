"""The parts of a message that quote a user's text, or guess what it meant."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


def shorten(text: str, length: int = 60) -> str:
    """User text, truncated to fit in a message."""
    return text if len(text) <= length else text[: length - 3] + "..."


def suggest(word: str, choices: Iterable[str]) -> str:
    """The words ` (did you mean "level"?)`, or nothing if no choice is close."""
    by_lower = {choice.lower(): choice for choice in sorted(choices)}
    close = difflib.get_close_matches(word[:60].lower(), by_lower, n=1, cutoff=0.65)
    return f' (did you mean "{by_lower[close[0]]}"?)' if close else ""


def listed(names: Iterable[str]) -> str:
    """Names as a sentence has them: "a, b and c"."""
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last
