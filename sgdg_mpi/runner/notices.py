"""Passes a run's warnings on to its listener, and keeps them for the summary."""

from __future__ import annotations

import re
from pathlib import Path

from sgdg_mpi.output.alerts import Alert, read_alerts, write_alerts
from sgdg_mpi.runner.listener import Listener


class Notices:
    """The `alerts` of a run, with those of its earlier launches. Only rank 0's are complete."""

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
        """On rank 0: write to `path` from now on, after the warnings of `earlier` up to `time`."""
        kept = [alert for alert in read_alerts(earlier) if alert.time <= time] if earlier else []
        self._earlier = set(map(_wording, kept))
        self.alerts = [*kept, *(alert._replace(time=time) for alert in self.alerts)]
        self._path = path
        if self.alerts or path.exists():
            write_alerts(path, self.alerts)


def _wording(alert: Alert) -> str:
    return re.sub(r"\d[\d.e+-]*", "", alert.message)
