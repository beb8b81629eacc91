"""Kill a run again and again with SIGKILL, and check that it still reaches the right answer.

    python -m drivers.validation.kill_test --kills 100 --ranks 2
    python -m drivers.validation.kill_test --kills 100 --ranks 2 --patches 3

Each launch is the same command, with --resume. Most of the kills are aimed at a snapshot that is
being written, and the rest fall at random. A kill hits the whole job or a single rank. At the end,
every snapshot, row of diagnostics and record of fields must equal an unbroken run's, bit for bit.
It takes about 3 s per kill.
"""

import argparse
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from drivers.validation import patching
from sgdg_mpi.output.fields_file import opened
from sgdg_mpi.output.snapshots.reader import list_snapshots, read_state

PROBLEM = """
model: vlasov
domain: {x: {range: [0, 4*pi]}, v: {range: [-2*pi, 2*pi]}}
grid: {degree: 2, level: 4}
initial: (1 + 0.5*cos(x/2)) * exp(-v^2/2) / sqrt(2*pi)
output: {diagnostics_every: 0.02, snapshot_every: 0.05, fields_every: 0.01}
"""
PATIENCE = 120  # seconds


def command(options, folder, name):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = [shutil.which("mpirun", path=path), "-n", str(options.ranks)] * (options.ranks > 1)
    end = f"time.end={max(2, options.kills // 4)}"
    source = folder / "problem.yaml"
    with patching.cut_into(options.patches):
        settings = [f"--set={setting}" for setting in patching.settings_for(source, [end])]
    run = [source, *settings, "--output", folder / name, "--resume"]
    return [*launcher, sys.executable, "-m", "sgdg_mpi", *run]


def finish(words):
    done = subprocess.run(words, capture_output=True, text=True, timeout=10 * PATIENCE)
    if done.returncode or "damaged" in done.stderr:
        sys.exit(f"FAILED: exit {done.returncode}\n{done.stdout}{done.stderr}")


def stamp(directory):
    """Changes when a launch has started to write."""
    with suppress(FileNotFoundError):
        return (directory / "input.yaml").stat().st_mtime_ns


def drafts(directory):
    with suppress(FileNotFoundError):
        return any(name.endswith(".partial") for name in os.listdir(directory / "snapshots"))


def kill_once(words, directory, chance, ranks):
    """Launch and kill. Returns whether the kill came in time, and whether it cut a write short."""
    before, deadline = stamp(directory), time.monotonic() + PATIENCE
    job = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    top = psutil.Process(job.pid)

    def wait_for(condition, pause):
        while job.poll() is None and time.monotonic() < deadline and not condition():
            time.sleep(pause)

    wait_for(lambda: stamp(directory) != before, 0.002)
    family = [*top.children(recursive=True), top] if job.poll() is None else []
    workers = [process for process in family if not process.children()]
    victims = [chance.choice(workers)] if workers and chance.random() < 0.5 else workers + family
    time.sleep(0.08 * chance.random() ** 2)  # often early, while the files are being put in order
    if chance.random() < 0.6:
        wait_for(lambda: drafts(directory), 0)
    for process in victims:
        with suppress(ProcessLookupError):
            os.kill(process.pid, signal.SIGKILL)  # psutil's own checks would outlast the write
    try:
        errors = job.communicate(timeout=PATIENCE)[1]
    except subprocess.TimeoutExpired:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        sys.exit(f"FAILED: some of the {ranks} ranks outlived the kill")
    if "damaged" in errors or (job.returncode and time.monotonic() > deadline) or not family:
        sys.exit(f"FAILED: exit {job.returncode}\n{errors}")
    return not (directory / "summary.json").exists(), bool(drafts(directory))


def results(directory):
    """All that a run must reproduce."""
    found = {"diagnostics.csv": (directory / "diagnostics.csv").read_bytes()}
    found["status"] = json.loads((directory / "summary.json").read_text())["status"]
    with opened(directory / "fields.h5") as file:
        found["fields.h5"] = {name: file[name][:].tobytes() for name in file}
    for path in list_snapshots(directory):
        state = read_state(path)
        arrays = state.coefficients, state.electric_field.coefficients
        found[path.name] = state.time, state.step, *(array.tobytes() for array in arrays)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scratch", help="a directory on the file system to be tested")
    patching.add_option(parser)
    options = parser.parse_args()
    chance, kills, in_writes = random.Random(options.seed), 0, 0
    with tempfile.TemporaryDirectory(dir=options.scratch) as name:
        folder = Path(name)
        (folder / "problem.yaml").write_text(PROBLEM)
        finish(command(options, folder, "unbroken"))
        expected, words = results(folder / "unbroken"), command(options, folder, "killed")
        while kills < options.kills:
            in_time = True
            while in_time and kills < options.kills:
                in_time, in_write = kill_once(words, folder / "killed", chance, options.ranks)
                kills, in_writes = kills + in_time, in_writes + in_write
                print(f"{kills} kills, {in_writes} of them in a snapshot's write", flush=True)
            finish(words)
            found = results(folder / "killed")
            if wrong := sorted(k for k in expected | found if expected.get(k) != found.get(k)):
                sys.exit(f"FAILED: these differ from the unbroken run: {', '.join(wrong)}")
            shutil.rmtree(folder / "killed")
    print(f"passed: {kills} kills, and the results equal the unbroken run's bit for bit")


if __name__ == "__main__":
    main()
