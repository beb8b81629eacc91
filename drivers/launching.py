"""Starts Python on MPI ranks, from a driver that is not itself under MPI."""

from __future__ import annotations

import json
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any


class LaunchFailed(RuntimeError):
    """A program is missing, or did not end well."""


def launcher(ranks: int, given: str | None = None) -> list[str]:
    """The words before `python`. `given` is a command that takes `-n RANKS`, such as `srun`."""
    if given:
        try:
            return [*shlex.split(given), "-n", str(ranks)]
        except ValueError as error:
            raise LaunchFailed(f"cannot read the launcher {given!r}: {error}") from None
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    mpirun = shutil.which("mpirun", path=path)
    if mpirun is None and ranks == 1:
        return []
    if mpirun is None:
        raise LaunchFailed("there is no mpirun: load your site's MPI module, or pip install mpich")
    # With more ranks than cores, MPICH's collectives are far quicker under its gforker.
    gforker = Path(mpirun).with_name("mpiexec.gforker")
    crowded = ranks > (os.cpu_count() or 1) and gforker.exists()
    return [str(gforker) if crowded else mpirun, "-n", str(ranks)]


def output_of(command: Sequence[object], variables: Mapping[str, str] | None = None) -> str:
    """What `command` prints, when run with these further environment variables."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(
            words,
            env={**os.environ, **(variables or {})},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise LaunchFailed(f"cannot start {words[0]}: {error.strerror}") from None
    if done.returncode:
        said = done.stderr.strip() or done.stdout.strip()
        raise LaunchFailed(f"{shlex.join(words)} ended with status {done.returncode}\n{said}")
    return done.stdout


def result_of(module: str, arguments: Iterable[object], before: Sequence[str] = ()) -> Any:
    """The JSON that a module of the drivers prints last. `before` is from `launcher`."""
    path = filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")])
    command = [*before, sys.executable, "-m", module, *arguments]
    printed = output_of(command, {"PYTHONPATH": os.pathsep.join(path)})
    return json.loads(printed.strip().rpartition("\n")[2])
