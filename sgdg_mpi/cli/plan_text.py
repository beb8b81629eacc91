"""Formats the figures of `sgdg-mpi plan` as a table for people to read.

The *figures* are one dict with the fields of `planning.plan.Plan`. With `--measure` it also has the
fields of `Network` and `Forecast`, and `worthwhile_ranks`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from sgdg_mpi.config import Problem

# The explanation of each value that `limited_by` can take.
_LIMITS = {
    "overhead": "cut fibres, and the work that every rank repeats",
    "imbalance": "the slowest rank's extra work",
    "latency": "the number of messages",
    "bandwidth": "the bytes that are sent",
}


def describe(problem: Problem, figures: Mapping[str, Any]) -> str:
    """Return a table of the `figures` that `--json` prints, and cautions about them."""
    is_measured = "seconds" in figures
    rows = list(_counted(problem, **figures))
    if is_measured:
        rows.extend(_predicted(**figures))
    lines = [f"{name:17}{value}".rstrip() for name, value in rows]
    return "\n".join([*lines, *_cautions(problem, is_measured)])


def _counted(
    problem: Problem, ranks: int, dofs: int, steps: int, memory_bytes_per_rank: int,
    imbalance: float, sent_per_state: float, **_: Any,
) -> Iterator[tuple[str, str]]:  # fmt: skip
    """Yield the (label, text) rows of the figures that are counted without timing anything."""
    unit = "a stream and a kick" if problem.time.is_split else "a stage"
    yield "ranks", f"{ranks:,}"
    yield "coefficients", f"{dofs:,}  ({dofs // ranks:,} per rank)"
    yield "steps", f"{steps:,}  (to t = {problem.time.end:g})"
    yield "memory per rank", f"{size(memory_bytes_per_rank)}  (the largest, estimated)"
    yield "imbalance", f"{imbalance:.3f}  (the largest rank's cost over the mean)"
    yield "sent per state", f"{sent_per_state:.3f}  (values sent in {unit}, per coefficient)"


def _predicted(
    ranks_per_node: int, latency: float, bandwidth: float, compute_efficiency: float,
    efficiency: float, seconds: float, lockstep_seconds: float, limited_by: str,
    losses: Mapping[str, float], worthwhile_ranks: int, **_: Any,
) -> Iterator[tuple[str, str]]:  # fmt: skip
    """Yield the (label, text) rows of the figures that `--measure` predicts."""
    yield "", ""
    yield (
        "predicted for",
        f"this machine's cores, {ranks_per_node:,} to a node, {1e6 * latency:.4g} us and "
        f"{bandwidth / 1e9:.4g} GB/s between nodes",
    )
    if not losses:  # as on one rank
        yield "stepping", duration(seconds)
    else:
        waiting = f"{duration(lockstep_seconds)} if every exchange waits for the last rank"
        yield "stepping", f"{duration(seconds)}  ({waiting})"
        yield "efficiency", f"{efficiency:.2f}  ({compute_efficiency:.2f} with a free network)"
        yield "limited by", f"{limited_by}  ({_LIMITS[limited_by]})"
        shares = (f"{name} {max(share, 0):.0%}" for name, share in losses.items())
        yield "time lost to", ", ".join(shares)
    yield (
        "worthwhile ranks",
        f"{worthwhile_ranks:,}  (twice as many would save under a quarter of the time)",
    )


def _cautions(problem: Problem, is_measured: bool) -> Iterator[str]:
    """Yield a sentence for each thing that the figures cannot take into account."""
    if problem.grid.adapt:
        yield "These figures are for the initial grid, which changes as the run adapts."
        if is_measured:
            yield "The time leaves out regridding, which more ranks do not speed up."
    if problem.field_kind.exists:
        if problem.time.is_split:
            if is_measured or not problem.time.step:
                yield "The steps are as at the start: a growing wave takes more, a damped one less."
        elif not problem.time.step:
            yield "The self-consistent field is not known yet: a strong one takes more steps."


def size(count: int) -> str:
    """Format a number of bytes in MB or GB."""
    return f"{count / 1e6:.0f} MB" if count < 1e9 else f"{count / 1e9:,.1f} GB"


def duration(seconds: float) -> str:
    """Format a number of seconds in the largest unit of which it makes at least two."""
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.3g} s"
