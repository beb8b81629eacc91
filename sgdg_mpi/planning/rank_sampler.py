"""Times a sample of a run's ranks by turns, beside a single rank that does all the work."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgdg_mpi.diagnostics.warnings.monitor import STEPS_BETWEEN_CHECKS
from sgdg_mpi.errors import InputError
from sgdg_mpi.grid.space import Space, level_of
from sgdg_mpi.parallel.mpi.dry_run import Timing
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.planning.rank_timer import CHOICE, LOOK, RankTimer

MEMORY = 256 << 20  # bytes for the vectors of the single rank, and again for the sample's


class Timings(NamedTuple):
    """The quickest `takes`, by rank and chore, and the seconds of the whole run on one rank."""

    takes: dict[int, dict[str, Timing]]
    alone: float


class RankSampler:
    """Times the ranks of one problem. `counts` says how often its whole run has each chore.

    If the whole state takes more than `memory`, the single rank gets the coarser levels that fit,
    and its time is scaled up by the counted work.
    """

    def __init__(self, outline: Outline, memory: int = MEMORY) -> None:
        if not all(term.is_steady_work for _, term in outline.equations.stiff):
            raise InputError(
                "--measure cannot predict diffusion or dougherty collisions, whose work in a step "
                "depends on the solution: leave --measure out, or time a short run"
            )
        self._outline, self._elements = outline, max(memory // outline.element_bytes, 1)
        space = _coarser(outline.space, self._elements)
        scheme, equations = outline.scheme, outline.equations
        timed_tasks, fewer = (
            scheme.timed_tasks(equations, outline.space),
            scheme.timed_tasks(equations, space),
        )
        counts: Counter[str] = Counter()
        for step, count in outline.steps():
            counts[CHOICE] += count
            counts.update({name: count * task.count(step) for name, task in timed_tasks.items()})
        counts[LOOK] = counts[CHOICE] // (1 if scheme.has_large_steps else STEPS_BETWEEN_CHECKS)
        self.counts = dict(+counts)
        self._scales = dict.fromkeys([CHOICE, LOOK], len(outline.space) / len(space))
        self._scales |= {name: task.size / fewer[name].size for name, task in timed_tasks.items()}
        self._alone = RankTimer(outline.problem, Partition.even(space, 1), 0, self.counts)

    def fits(self, ranks: int) -> bool:
        """Whether one of so many ranks stays within the memory."""
        return len(self._outline.space) <= ranks * self._elements

    def time(self, partition: Partition, ranks: Sequence[int], rounds: int) -> Timings:
        """Time these `ranks`: as many at once as fit the memory, and one at least.

        A slow spell of the host lasts for seconds, so they take turns with the single rank.
        """
        takes: dict[int, dict[str, Timing]] = {}
        count = max(self._elements // int(partition.sizes[list(ranks)].max(initial=1)), 1)
        self._alone.takes.clear()
        for start in range(0, max(len(ranks), 1), count):
            problem, batch = self._outline.problem, ranks[start : start + count]
            timers = [RankTimer(problem, partition, rank, self.counts) for rank in batch]
            for turn in range(rounds):
                for timer in [*timers, self._alone] if start == 0 or turn == 0 else timers:
                    timer.play()
            takes |= {timer.rank: timer.takes for timer in timers}
            timers.clear()
        alone = sum(
            self.counts[name] * self._scales[name] * take.seconds.sum()
            for name, take in self._alone.takes.items()
        )
        return Timings(takes, float(alone))


def _coarser(space: Space, most: int) -> Space:
    """The space's elements up to the highest sum of levels at which there are at `most` so many."""
    sums = level_of(space.nodes).sum(axis=1)
    highest = np.bincount(sums).cumsum().searchsorted(most, side="right") - 1
    return space.part(np.flatnonzero(sums <= highest))
