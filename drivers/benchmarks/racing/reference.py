"""The fine Fourier run from which errors are measured, kept on disk."""

from __future__ import annotations

import hashlib
import json
import sys
from dataclasses import astuple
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
        positions = tuple(range(self.f.ndim // 2))
        signal = self.f - self.f.mean(axis=positions) if plasma.local else self.f
        self._norm = np.linalg.norm(signal)

    def error(self, values: Floats) -> float:
        """The relative L2 error of these values on `grid`."""
        return float(np.linalg.norm(values - self.f) / self._norm)


def _solve(plasma: Plasma) -> Floats:
    solver = plasma.fourier(plasma.reference.points)
    solver.advance(plasma.end, plasma.reference.steps, plasma.reference.order)
    return solver.f


def _fingerprint(plasma: Plasma) -> str:
    """A digest of all that f depends on, so that a changed problem gets a new file."""
    meaning = plasma.ranges, plasma.initial, plasma.end, astuple(plasma.reference)
    return hashlib.sha256(json.dumps(meaning).encode()).hexdigest()[:8]
