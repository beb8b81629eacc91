"""Formats the figures of `sgdg-mpi plan` as a table for people to read.

The *figures* are one dict with the fields of `planning.plan.Plan`. With `--measure` it also has the
fields of `Network` and `Forecast`, `worthwhile_ranks`, and a `proposal` of patches or None.
"""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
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
    lines.extend(_cautions(problem, is_measured))
    if figures.get("proposal"):
        lines.extend(["", *_proposed(figures["ranks"], figures["dofs"], **figures["proposal"])])
    return "\n".join(lines)


def _counted(
    problem: Problem, ranks: int, dofs: int, steps: int, memory_bytes_per_rank: int,
    imbalance: float, sent_per_state: float, **_: Any,
) -> Iterator[tuple[str, str]]:  # fmt: skip
    """Yield the (label, text) rows of the figures that are counted without timing anything."""
    unit = "a stream and a kick" if problem.time.is_split else "a stage"
    yield "ranks", f"{ranks:,}"
    if problem.grid.patch_count > 1:
        counts = " x ".join(map(str, problem.grid.patches[: problem.positions]))
        yield "patches", f"{counts}  ({problem.grid.patch_count / ranks:.3g} per rank)"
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


def _proposed(
    ranks: int, dofs: int, patches: Mapping[str, int], wavelengths: Mapping[str, float | None],
    choices: Sequence[Mapping[str, Any]],
) -> Iterator[str]:  # fmt: skip
    """Yield the lines of a `planning.proposal.Proposal`, for a run of so many ranks and dofs."""
    if not choices:
        if math.prod(patches.values()) >= ranks:
            yield "Each rank has a patch already, so more would not help: take fewer ranks."
        else:
            yield "More patches would be under half a wavelength or one cell: take fewer ranks."
        return
    counts = " x ".join(map(str, patches.values()))
    yield f"Little traffic crosses the face of a patch, so plan again with {counts} patches."
    for choice in choices:
        cells = "the same finest cells"
        if choice["coarser_axes"]:
            cells = f"wider finest cells along {', '.join(choice['coarser_axes'])}"
        if choice["dofs"]:
            cells += f", and {choice['dofs'] / dofs:,.2f} times the coefficients"
        yield f"For {cells}:"
        yield "  " + " ".join(f"--set {shlex.quote(setting)}" for setting in choice["set"])
    if any(choice["coarser_axes"] for choice in choices):
        yield "Wider cells may cost accuracy, which sgdg-mpi converge can tell."
    known = [f"{length:.3g} along {axis}" for axis, length in wavelengths.items() if length]
    unknown = [axis for axis, length in wavelengths.items() if not length]
    yield "A patch should span about half a wavelength or more."
    if known:
        yield f"The initial data's wavelength is about {', '.join(known)}."
    if unknown:
        yield f"The initial data shows no wave along {', '.join(unknown)}, so judge that yourself."


def _cautions(problem: Problem, is_measured: bool) -> Iterator[str]:
    """Yield a sentence for each thing that the figures cannot take into account."""
    if problem.grid.adapt:
        yield "These figures are for the initial grid, which changes as the run adapts."
        if is_measured:
            yield "The time leaves out regridding, which more ranks speed up only with patches."
    if is_measured and problem.electrons and problem.permittivity:
        yield "Boltzmann electrons iterate as for a small wave: a sheath or a vacuum takes longer."
    if problem.field_kind.exists:
        is_split = problem.time.is_split
        is_automatic = not problem.time.step
        # The stages of a kick depend on the field, even if the split step is fixed.
        if (is_split and is_measured) or (is_automatic and (is_split or is_measured)):
            yield "The steps are as at the start: a growing wave takes more, a damped one less."
        elif is_automatic:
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
