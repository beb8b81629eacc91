"""A run's warnings, and the file that keeps them from one launch to the next."""

from __future__ import annotations

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sgdg_mpi.errors import writing
from sgdg_mpi.parallel.mpi.files import write_text

NAME = "warnings.json"


class Alert(NamedTuple):
    """A warning, with the simulated time at which it arose."""

    time: float
    topic: str
    message: str


def write_alerts(path: Path, alerts: Iterable[Alert]) -> None:
    """Replace the file at `path` by a JSON list of the warnings."""
    with writing(path):
        write_text(path, json.dumps([alert._asdict() for alert in alerts], indent=2) + "\n")


def read_alerts(path: Path) -> list[Alert]:
    """Return the warnings in the file, or an empty list if the file is absent or unreadable."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        stored = json.loads(path.read_bytes())
        return [Alert(float(a["time"]), str(a["topic"]), str(a["message"])) for a in stored]
    return []
