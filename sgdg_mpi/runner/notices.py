"""Passes a run's warnings on to its listener, and keeps them for the summary."""

from __future__ import annotations

import re
from pathlib import Path

from sgdg_mpi.output.alerts import Alert, read_alerts, write_alerts
from sgdg_mpi.runner.listener import Listener


class Notices:
    """Collects a run's warnings in `alerts`, with those of its earlier launches.

    Only rank 0's list is complete.
    """

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._path: Path | None = None
        self._earlier: set[str] = set()
        self.alerts: list[Alert] = []

    def warn(self, alert: Alert) -> None:
        """Give a warning. One that an earlier launch gave is not recorded again."""
        if _wording(alert) not in self._earlier:
            self.alerts.append(alert)
            if self._path:
                write_alerts(self._path, self.alerts)
        self._listener.warn(alert.message)

    def keep_in(self, path: Path, earlier: Path | None, time: float) -> None:
        """On rank 0, keep the warnings in the file `path` from now on.

        The file begins with the warnings in the file `earlier` up to `time`, at which this launch
        starts. The warnings that this launch has given so far follow, dated `time`.
        """
        kept = [alert for alert in read_alerts(earlier) if alert.time <= time] if earlier else []
        self._earlier = set(map(_wording, kept))
        self.alerts = [*kept, *(alert._replace(time=time) for alert in self.alerts)]
        self._path = path
        if self.alerts or path.exists():
            write_alerts(path, self.alerts)


def _wording(alert: Alert) -> str:
    """Return a warning's message without its numbers. Two warnings are the same if these match.

    A warning on resolution reads "<evidence> of <subject>, so <verdict>". Its evidence is left out
    too, because a later launch may find other evidence for the same verdict.
    """
    message = alert.message
    if alert.topic == "resolution":
        message = re.sub(r"^[^,]* of (?=[^,]*, so )", "", message)
    return re.sub(r"\d[\d.e+-]*", "", message)
