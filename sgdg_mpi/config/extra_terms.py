"""The record of the terms that a script adds to an equation.

The terms are the `extra_terms` of `sgdg_mpi.run`. No key of the input can give them, so the input
that a snapshot stores lists them in a YAML comment, which a resumed run compares with its own.
"""

from __future__ import annotations

import json
from collections.abc import Sequence

Record = tuple[tuple[str, ...], ...]  # one tuple for each term, such as ("Flow", "v", "-g")

_PREFIX = "# extra_terms of sgdg_mpi.run: "


def as_comment(record: Record | None) -> str:
    """Return the record as a one-line YAML comment, or "" if there is no record."""
    return "" if record is None else f"{_PREFIX}{json.dumps(record)}\n"


def from_comment(text: str) -> Record | None:
    """Return the record in the text of an input, or None if it has no readable one."""
    found = [line.removeprefix(_PREFIX) for line in text.splitlines() if line.startswith(_PREFIX)]
    try:
        return tuple(tuple(map(str, term)) for term in json.loads(found[0])) if found else None
    except (ValueError, TypeError, RecursionError):  # anyone may edit a comment
        return None


def describe(record: Sequence[Sequence[str]]) -> str:
    """Return the terms of a record as they are written in Python: `[Flow("v", "-g")]`."""
    terms = (f"{''.join(term[:1])}({', '.join(map(json.dumps, term[1:]))})" for term in record)
    return f"[{', '.join(terms)}]"
