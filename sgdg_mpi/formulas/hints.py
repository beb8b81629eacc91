"""Pieces of messages: quoting a user's text, guessing what was meant, lists and durations."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


def shorten(text: str, length: int = 60) -> str:
    """Return the text, truncated to `length` characters to fit in a message."""
    return text if len(text) <= length else text[: length - 3] + "..."


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a hint such as ` (did you mean "level"?)`, or "" if no choice is close to `word`."""
    by_lower = {choice.lower(): choice for choice in sorted(choices)}
    close = difflib.get_close_matches(word[:60].lower(), by_lower, n=1, cutoff=0.65)
    return f' (did you mean "{by_lower[close[0]]}"?)' if close else ""


def listed(names: Iterable[str]) -> str:
    """Join one or more names as a sentence does: "a, b and c"."""
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def duration(seconds: float) -> str:
    """Format a length of time as a person would say it, such as `3 min 20 s`."""
    if seconds < 59.5:
        decimals = 1 if seconds < 9.95 else 0
        return f"{seconds:.{decimals}f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
