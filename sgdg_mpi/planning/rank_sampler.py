"""Times a sample of a run's ranks in turn, and a serial run as the reference for their speed-up.

`planning.forecast` chooses the ranks, and adds the network's costs to their timings. All ranks are
timed in this one process, by `RankTimer`, and no messages are sent. A *task* is a named piece of
work that a run repeats, such as the choice of a step's length.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sgdg_mpi.diagnostics.warnings.monitor import STEPS_BETWEEN_CHECKS
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.mpi.dry_run import Timing
from sgdg_mpi.planning.outline import Outline, corner_of
from sgdg_mpi.planning.rank_timer import CHECK, CHOICE, RankTimer
from sgdg_mpi.planning.samples import elements_by_rank
from sgdg_mpi.planning.series import SeriesCounter

MEMORY = 256 << 20  # bytes for the serial run's vectors, and as many again for the sample's


class Timings(NamedTuple):
    """The result of timing a sample of ranks.

    Attributes:
        by_rank: The quickest timing, by rank and then by task.
        alone: The estimated seconds of the whole run on one rank.
    """

    by_rank: dict[int, dict[str, Timing]]
    alone: float


class RankSampler:
    """Times the ranks of one problem.

    If the whole state takes more than `memory` bytes, the serial run gets only the patches and
    the coarser levels that fit, and its time is scaled up by the ratio of the two grids' work.

    Attributes:
        counts: How often the whole run does each task, by name. Tasks that never occur are absent.
    """

    def __init__(self, outline: Outline, memory: int = MEMORY) -> None:
        self._outline = outline
        self._element_limit = max(memory // outline.element_bytes, 1)
        scheme = outline.scheme
        timed_tasks = outline.timed_tasks()
        series = SeriesCounter(outline)
        counts: Counter[str] = Counter()
        for step, count in outline.steps():
            counts[CHOICE] += count
            counts.update({name: count * task.count(step) for name, task in timed_tasks.items()})
            counts.update({name: count * times for name, times in series.tasks(step).items()})
        counts[CHECK] = counts[CHOICE] // (1 if scheme.has_large_steps else STEPS_BETWEEN_CHECKS)
        self.counts = dict(+counts)  # the unary plus drops counts of 0

        # The serial run has copies of `coarse`, which is the coarser part of `full`.
        problem = outline.problem
        full = outline.grid.known.space
        if outline.grid.is_regular:
            full = full.first_patch()
            problem = corner_of(problem, self._element_limit // len(full))
            coarse = _coarser(full, max(self._element_limit // problem.grid.patch_count, 1))
            serial = coarse.tiled(problem.grid.patches)
        else:
            serial = coarse = _coarser(full, max(self._element_limit, full.patch_count))
        # Each task's work on the whole grid, divided by its work in the serial run.
        copies = outline.problem.grid.patch_count / problem.grid.patch_count
        of_full, of_coarse = (scheme.timed_tasks(outline.equations, x) for x in (full, coarse))
        self._scales = dict.fromkeys(self.counts, copies * len(full) / len(coarse))
        self._scales |= {
            name: copies * of_full[name].size / of_coarse[name].size for name in of_full
        }
        sample = (
            outline.sample if outline.equations.stiff_terms or outline.equations.feedback else None
        )
        self.timer = partial(RankTimer, timed_tasks=self.counts, sample=sample)
        self._alone = self.timer(problem, Atlas.alone(serial), rank=0)

    def fits(self, ranks: int) -> bool:
        """Return whether an average rank among `ranks` ranks stays within the memory."""
        return self._outline.grid.elements <= ranks * self._element_limit

    def time(self, grid: Atlas, ranks: Sequence[int], rounds: int) -> Timings:
        """Time each of `ranks` `rounds` times, in batches that fit the memory.

        Other processes can slow the machine for seconds at a time. So the ranks take turns with
        each other and with the serial run, which joins every round of the first batch and one round
        of each later batch.
        """
        timings: dict[int, dict[str, Timing]] = {}
        largest = int(elements_by_rank(grid)[list(ranks)].max(initial=1))
        batch_size = max(self._element_limit // largest, 1)
        problem = self._outline.problem
        self._alone.timings.clear()
        for start in range(0, max(len(ranks), 1), batch_size):
            batch = ranks[start : start + batch_size]
            timers = [self.timer(problem, grid, rank) for rank in batch]
            for turn in range(rounds):
                with_serial = start == 0 or turn == 0
                for timer in [*timers, self._alone] if with_serial else timers:
                    timer.measure()
            timings |= {timer.rank: timer.timings for timer in timers}
            timers.clear()

        alone = sum(
            self.counts[name] * self._scales[name] * timing.seconds.sum()
            for name, timing in self._alone.timings.items()
        )
        return Timings(timings, float(alone))


def _coarser(space: Space, most: int) -> Space:
    """Return the part of `space` up to the highest sum of levels that fits in `most` elements."""
    sums = space.levels.sum(axis=1)
    highest = np.bincount(sums).cumsum().searchsorted(most, side="right") - 1
    return space.part(np.flatnonzero(sums <= highest))
