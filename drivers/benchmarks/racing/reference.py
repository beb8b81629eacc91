"""The fine Fourier run from which errors are measured, kept on disk."""

from __future__ import annotations

import hashlib
import json
import sys
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from drivers.benchmarks.racing.fourier import Floats, midpoints
from drivers.benchmarks.racing.problems import Plasma
from sgdg_mpi.output.drafts import replacing


class Reference:
    """The true f at the end time, on its `grid`. It is computed unless `directory` has it."""

    def __init__(self, plasma: Plasma, directory: Path) -> None:
        path = directory / f"{plasma.name}-{_fingerprint(plasma)}.npy"
        if not path.exists():
            print(f"computing {path}", file=sys.stderr, flush=True)
            with replacing(path) as draft, draft.open("wb") as file:
                np.save(file, _solve(plasma))
        self.grid = midpoints(plasma.ranges, plasma.reference.points)
        self.f: Floats = np.load(path)
        self._positions = tuple(range(plasma.positions))
        self._is_of_wave = plasma.light is not None
        self._norm = np.linalg.norm(self._wave(self.f) if plasma.local else self.f)

    def _wave(self, values: Floats) -> Floats:
        return np.asarray(values - values.mean(axis=self._positions))

    def error(self, values: Floats) -> float:
        """The relative L2 error of these values on `grid`."""
        difference = self._wave(values - self.f) if self._is_of_wave else values - self.f
        return float(np.linalg.norm(difference) / self._norm)


def _solve(plasma: Plasma) -> Floats:
    solver = plasma.fourier(plasma.reference.points)
    solver.advance(plasma.end, plasma.reference.steps, plasma.reference.order)
    return solver.f


def _fingerprint(plasma: Plasma) -> str:
    """A digest of all that f depends on, so that a changed problem gets a new file."""
    meaning = astuple(replace(plasma, name="", local=False))
    return hashlib.sha256(json.dumps(meaning).encode()).hexdigest()[:8]
