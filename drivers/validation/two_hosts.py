"""Checks `plan --measure` against a real run on two hosts that talk over a slow TCP link.

    python -m drivers.validation.two_hosts inputs/landau_2d2v.yaml \\
        --set time.scheme=rk3 --set time.end=1
    python -m drivers.validation.two_hosts inputs/box_2d2v.yaml \\
        --set constants.n=4 --set time.end=0.5  # 4 x 4 patches, half on each host

The hosts are two network namespaces on this machine, with one rank each. That takes root, Linux's
`ip` and `tc`, and the MPICH that `pip install mpich` brings. The link is slowed until the run takes
twice as long. Its latency and bandwidth are then measured, and handed to the prediction.
The exit status is 1 if that is over 30% off, or if the answer is not that of one rank.
"""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from drivers.launching import LaunchFailed, launcher, output_of
from sgdg_mpi.output.snapshots.reader import list_snapshots, read_snapshot

ADDRESSES = "10.77.0.1", "10.77.0.2"  # within the two namespaces only
DEVICE, REPEATS, SLOWER = "link0", 3, 0.8
PING = """
import json, numpy as np
from mpi4py import MPI
world = MPI.COMM_WORLD
def seconds(size, count):
    out, into = np.zeros((2, size), np.uint8)
    times = []
    for _ in range(count):
        start = MPI.Wtime()
        world.Sendrecv(out, 1 - world.rank, recvbuf=into, source=1 - world.rank)
        times.append(MPI.Wtime() - start)
    return float(np.median(times))
link = {"latency": seconds(8, 500), "bandwidth": (1 << 22) / seconds(1 << 22, 9)}
if world.rank == 0:
    print(json.dumps(link))
"""


@dataclass(frozen=True)
class Hosts:
    """Two namespaces, by `names`, and the `script` that starts a command in either."""

    names: tuple[str, ...]
    script: Path

    def limit(self, bytes_per_second: float) -> None:
        """Set the rate of the link, in each direction."""
        rate = "rate", f"{8 * bytes_per_second:.0f}bit", "burst", "16kb", "latency", "200ms"
        for name in self.names:
            output_of(["tc", "-n", name, "qdisc", "replace", "dev", DEVICE, "root", "tbf", *rate])

    def python(self, *words: object) -> str:
        """What Python prints, on one rank in each."""
        mpirun, *ranks = launcher(2)
        options = ["-launcher", "rsh", "-launcher-exec", self.script, "-iface", DEVICE]
        options += ["-localhost", ADDRESSES[0], "-hosts", ",".join(ADDRESSES), *ranks]
        command = ["ip", "netns", "exec", self.names[0], mpirun, *options, sys.executable, *words]
        return output_of(command, {"UCX_TLS": "tcp,self"})  # or they would share memory


@contextmanager
def two_hosts(folder: Path) -> Iterator[Hosts]:
    """Make the namespaces and their link, and remove them afterwards."""
    names = tuple(f"sgdg-{os.getpid()}-{number}" for number in range(2))
    script = folder / "start.sh"
    script.write_text(f'#!/bin/sh\nshift\nexec ip netns exec {names[1]} sh -c "$*"\n')
    script.chmod(0o700)
    with ExitStack() as made:
        for name in names:
            output_of(["ip", "netns", "add", name])
            made.callback(output_of, ["ip", "netns", "delete", name])
        peer = "peer", "name", DEVICE, "netns", names[1]
        output_of(["ip", "-n", names[0], "link", "add", DEVICE, "type", "veth", *peer])
        for name, address in zip(names, ADDRESSES, strict=True):
            output_of(["ip", "-n", name, "address", "add", f"{address}/30", "dev", DEVICE])
            output_of(["ip", "-n", name, "link", "set", DEVICE, "mtu", 9000, "up"])
            output_of(["ip", "-n", name, "link", "set", "lo", "up"])
        yield Hosts(names, script)


def distance(one: Path, other: Path) -> float:
    """The largest difference of two runs' last coefficients, over the largest of those."""
    a, b = (read_snapshot(list_snapshots(run)[-1])[1] for run in (one, other))
    if not np.array_equal(a.space.keys, b.space.keys):
        return np.inf
    return float(abs(a.coefficients - b.coefficients).max() / abs(a.coefficients).max())


def compare(hosts: Hosts, problem: Sequence[object], folder: Path) -> int:
    def run() -> dict[str, Any]:
        """The summary of the quickest of a few runs."""
        found = []
        for _ in range(REPEATS):
            hosts.python("-m", "sgdg_mpi", *problem, "--output", folder / "two", "--overwrite")
            found.append(json.loads((folder / "two" / "summary.json").read_text()))
        return min(found, key=lambda summary: summary["seconds"]["stepping"])

    output_of([sys.executable, "-m", "sgdg_mpi", *problem, "--output", folder / "one"])
    summary = run()
    free = seconds = summary["seconds"]["stepping"]
    if not (rate := 8 * summary["values_sent"] / 2 / free):
        raise LaunchFailed("this problem sends nothing, so no link can slow it: raise grid.level")
    print(f"free link       {free:.3g} s of stepping", flush=True)
    while seconds < 2 * free:
        hosts.limit(rate := rate * SLOWER)
        seconds = run()["seconds"]["stepping"]
        print(f"{rate / 1e6:6.4g} MB/s     {seconds:.3g} s", flush=True)
    link = json.loads(hosts.python("-c", PING))
    network = ["--ranks", 2, "--ranks-per-node", 1, *(f"--{k}={v}" for k, v in link.items())]
    command = [sys.executable, "-m", "sgdg_mpi", "plan", *problem, "--measure", "--json", *network]
    predicted = json.loads(output_of(command))["seconds"]
    error, apart = seconds / predicted - 1, distance(folder / "one", folder / "two")
    print(f"measured link   {1e6 * link['latency']:.3g} us, {link['bandwidth'] / 1e6:.4g} MB/s")
    print(f"predicted       {predicted:.3g} s, from which the run is {error:+.0%} off")
    print(f"from one rank   {apart:.1e} of the largest coefficient")
    return int(abs(error) > 0.3 or apart > 1e-12)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("input", type=Path, metavar="INPUT", help="the problem, as a YAML file")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args(argv)
    problem = [options.input.absolute(), *(f"--set={setting}" for setting in options.set)]
    try:
        with TemporaryDirectory() as folder, two_hosts(Path(folder)) as hosts:
            return compare(hosts, problem, Path(folder))
    except LaunchFailed as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
