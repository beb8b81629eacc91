"""The option --patches, which repeats a validation with several patches along each position axis.

The checks read their problems through `read`. Within `cut_into`, that adds the patches, and lowers
the levels as far as it can without making the cells of any level-block coarser. So 3 patches take
one level less along each position axis, and have 1.5 times the cells there.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from sgdg_mpi.config import Problem, read_problem

Source = Path | Mapping[str, Any]

_PATCHES = ContextVar("patches", default=1)


def add_option(parser: argparse.ArgumentParser, default: int = 1) -> None:
    """Add --patches, whose value is for `cut_into`."""

    def count(text: str) -> int:
        if not text.isdecimal() or int(text) < 1:
            raise argparse.ArgumentTypeError(f"write a whole number of 1 or more, not {text!r}")
        return int(text)

    meaning = "along each position axis, with levels lowered to match (default: %(default)s)"
    parser.add_argument("--patches", type=count, default=default, metavar="B", help=meaning)


@contextmanager
def cut_into(patches: int) -> Iterator[None]:
    """Have `read` give each position axis so many patches. With 1, it changes nothing."""
    token = _PATCHES.set(patches)
    try:
        yield
    finally:
        _PATCHES.reset(token)


def read(source: Source, settings: Sequence[str] = (), output: Path | None = None) -> Problem:
    """Like `read_problem`, with the patches of `cut_into`."""
    return read_problem(source, settings_for(source, settings), output)


def settings_for(source: Source, settings: Sequence[str]) -> list[str]:
    """Return `settings`, followed by those that give the problem the patches of `cut_into`."""
    if (patches := _PATCHES.get()) == 1:
        return [*settings]
    problem = read_problem(source, settings)
    grid = problem.grid
    positions = range(problem.positions)
    caps = list(grid.max_levels)
    for k in positions:  # the lowest level l with patches * 2^l >= cells
        caps[k] = ((grid.cells[k] - 1) // patches).bit_length()
    # A sparse grid's level bounds the sum of the levels, and so falls as one position's level does.
    # But the level-blocks at level 0 in position must keep all their levels in velocity.
    fall = min(grid.max_levels[k] - caps[k] for k in positions)
    in_velocity = min(grid.level, sum(caps[problem.positions :]))
    added = [f"grid.level={max(grid.level - fall, in_velocity)}"]
    added += [f"grid.max_level.{x.name}={cap}" for x, cap in zip(problem.axes, caps, strict=True)]
    added += [f"grid.patches.{problem.axes[k].name}={patches}" for k in positions]
    if problem.time.step and not problem.time.is_split:  # keep the Courant number
        narrowing = min(grid.cells[k] / (patches << caps[k]) for k in positions)
        added.append(f"time.step={problem.time.step * narrowing!r}")
    return [*settings, *added]
