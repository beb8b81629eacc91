"""Problems that run in a moment, and ways to compare what their runs wrote."""

import json
import time
from pathlib import Path

import numpy as np
import yaml

from sgdg_mpi import Result
from sgdg_mpi.output.diagnostics_file import read_diagnostics
from sgdg_mpi.output.snapshots.reader import list_snapshots, read_state

LANDAU = {
    "model": "vlasov",
    "domain": {"x": {"range": [0, "4*pi"]}, "v": {"range": ["-2*pi", "2*pi"]}},
    "grid": {"degree": 2, "level": 4},
    "initial": "(1 + 0.5*cos(x/2)) * exp(-v^2/2) / sqrt(2*pi)",
    "time": {"end": 0.4},
    "output": {"diagnostics_every": 0.05, "snapshot_every": 0.1},
}
WAVE = {
    "model": "transport",
    "domain": {"x": {"range": [0, 1]}, "y": {"range": [0, 1]}},
    "velocity": {"x": 1, "y": 1},
    "grid": {"degree": 2, "level": 3},
    "initial": "sin(2*pi*(x + y))",
    "exact": "sin(2*pi*(x + y - 2*t))",
    "time": {"end": 1},
}


def saved(problem, folder, name="problem.yaml"):
    (folder / name).write_text(yaml.safe_dump(problem))
    return folder / name


def summary(directory):
    return json.loads((directory / "summary.json").read_text())


def finished(**summary):
    """A run from t = 0, of which only these entries of its summary are known."""
    return Result(Path(), summary, {"time": np.zeros(1)})


def files(directory):
    """Every file under `directory`, with its bytes."""
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def last_state(directory):
    return read_state(list_snapshots(directory)[-1])


def assert_same_run(directory, expected, tolerance=0.0):
    """The same last state and diagnostics; with no tolerance, bit for bit."""
    ours, theirs = last_state(directory), last_state(expected)
    assert (ours.time, ours.step) == (theirs.time, theirs.step)
    largest = np.abs(theirs.coefficients).max()
    assert np.abs(ours.coefficients - theirs.coefficients).max() <= tolerance * largest
    if not tolerance:
        name = "diagnostics.csv"
        assert (directory / name).read_text() == (expected / name).read_text()
    ours, theirs = read_diagnostics(directory), read_diagnostics(expected)
    for name in {"time", "step", "enstrophy", "field_energy"} & set(theirs):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=tolerance)


def wait_for(path, job, seconds=120):
    deadline = time.monotonic() + seconds
    while not path.exists():
        assert job.poll() is None, job.communicate()
        assert time.monotonic() < deadline, f"{path} never appeared"
        time.sleep(0.005)
