"""A scaling study: which runs it has, and its directory.

The directory holds `study.json`, a copy of the input, and one run in `runs/` for each rank count
and repeat. Queued jobs read the copy, so editing the original does not change them.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from scaling.growth import grown

from sgdg_mpi.config import read_problem
from sgdg_mpi.errors import InputError
from sgdg_mpi.output.summary import read_summary
from sgdg_mpi.parallel.mpi.files import write_text

_RECORD, _INPUT = "study.json", "input.yaml"


@dataclass(frozen=True)
class Study:
    """In a weak study, `weak_from` is the rank count that runs the input at its own size."""

    directory: Path
    name: str
    settings: list[str]
    steps: int | None
    weak_from: int | None
    ranks: list[int]
    repeats: int

    @classmethod
    def open(cls, directory: Path) -> Study:
        try:
            return cls(directory, **json.loads((directory / _RECORD).read_bytes()))
        except (OSError, ValueError, TypeError):
            raise InputError(f"{directory} holds no scaling study: it needs a {_RECORD}") from None

    def begin(self, source: Path) -> Study:
        """Writes the directory, or adds these rank counts to the same study in it."""
        study, text, copy = self, source.read_bytes(), self.directory / _INPUT
        if (self.directory / _RECORD).exists():
            old = Study.open(self.directory)
            same = replace(old, name=self.name, ranks=self.ranks, repeats=self.repeats) == self
            if not same or copy.read_bytes() != text:
                raise InputError(
                    f"{self.directory} holds a study of another input or with other options: "
                    "choose another directory (--output)"
                )
            ranks, repeats = sorted({*old.ranks, *self.ranks}), max(old.repeats, self.repeats)
            study = replace(self, ranks=ranks, repeats=repeats)
        elif self.directory.exists() and any(self.directory.iterdir()):
            raise InputError(f"{self.directory} is not empty: choose another directory (--output)")
        else:
            self.directory.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(text)
        record = {key: value for key, value in asdict(study).items() if key != "directory"}
        write_text(self.directory / _RECORD, json.dumps(record, indent=2) + "\n")
        return study

    def settings_for(self, source: Path, ranks: int) -> list[str]:
        """The `--set` options of the runs on `ranks`. Raises `InputError` for a bad input."""
        settings = list(self.settings)
        if self.weak_from:
            settings += grown(source, settings, ranks / self.weak_from)
        read_problem(source, settings)  # refuses a bad input
        if self.steps:
            from sgdg_mpi.planning.outline import Outline

            stops = "output.diagnostics_every", "output.snapshot_every", "time.reverse_at"
            settings += [f"{key}=null" for key in stops]
            problem = read_problem(source, settings)
            steps = sum(count for _, count in Outline(problem).steps())
            settings.append(f"time.end={self.steps * problem.time.end / steps!r}")
        return settings

    def run_directory(self, ranks: int, repeat: int) -> Path:
        return self.directory / "runs" / f"ranks_{ranks}_repeat_{repeat}"

    def command(self, ranks: int, repeat: int, settings: Sequence[str]) -> list[str]:
        """The words after the launcher. A run that was cut short starts afresh."""
        source, output = self.directory / _INPUT, self.run_directory(ranks, repeat)
        options = [f"--set={setting}" for setting in settings]
        options += [f"--output={output.absolute()}", "--overwrite"]
        return [sys.executable, "-m", "sgdg_mpi", str(source.absolute()), *options]

    def summaries(self, ranks: int) -> dict[int, dict[str, Any]]:
        """Those of the finished runs, by repeat."""
        found = {
            repeat: read_summary(self.run_directory(ranks, repeat) / "summary.json")
            for repeat in range(1, self.repeats + 1)
        }
        return {
            repeat: summary
            for repeat, summary in found.items()
            if summary.get("status") == "finished" and summary.get("ranks") == ranks
        }

    def pending(self, ranks: int) -> list[int]:
        """The repeats that have not finished."""
        return sorted(set(range(1, self.repeats + 1)) - set(self.summaries(ranks)))
