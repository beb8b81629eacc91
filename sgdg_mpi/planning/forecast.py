"""Estimates a run's time on many ranks, from dry runs of a few ranks and a model of the network.

`plan --measure` gives a `Forecaster` the outline of a run, and prints the `Forecast` it returns.

A *dry run* times one rank alone, and records its MPI operations without sending anything. A *task*
is a named piece of work that a run repeats, such as the choice of a step's length. Each task is
timed separately, and its time is multiplied by how often the run does it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, partial, reduce

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.balancing.dealing import loads
from sgdg_mpi.parallel.mpi.dry_run import Timing
from sgdg_mpi.planning.network import MessageCost, Network
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.planning.rank_sampler import MEMORY, RankSampler
from sgdg_mpi.planning.replay import Costs, costs_of, lockstep_seconds, spans
from sgdg_mpi.planning.samples import elements_by_rank, listed_ranks

_ROUNDS = 10  # how often each rank is timed
_SPACED_RANKS = 7  # how many evenly spaced ranks are timed, from the first rank to the last
_WORTHWHILE_RATIO = 0.75  # doubling the ranks is worthwhile if it cuts the time to this fraction
_MOST_LISTED = 100_000  # elements, up to which all messages of a patched grid are listed
_FIRST_GUESS = 20_000  # the coefficients per rank at which the search for the best count begins


@dataclass(frozen=True)
class Forecast:
    """The predicted time stepping of a whole run on some number of ranks.

    The *ideal* time is the time on one rank, divided by the number of ranks.

    Attributes:
        compute_efficiency: The ideal time divided by the longest working time of a rank.
        efficiency: The ideal time divided by `seconds`.
        seconds: The time of the slowest rank, including its messages.
        lockstep_seconds: The time if every exchange waited for the last rank.
        limited_by: The name of the largest loss.
        losses: The fractions of `seconds` that are lost to overhead, imbalance, latency and
            bandwidth. With `efficiency` they add up to 1. Overhead is a typical rank's working
            time minus the ideal time. Imbalance is the slowest rank's minus the typical rank's.
    """

    compute_efficiency: float
    efficiency: float
    seconds: float
    lockstep_seconds: float
    limited_by: str
    losses: dict[str, float]


def _of_task(timings: dict[int, dict[str, Timing]], task: str) -> dict[int, Timing]:
    """Return each rank's timing of one task."""
    return {rank: by_task[task] for rank, by_task in timings.items()}


class Forecaster:
    """Makes the forecasts for one problem on one network."""

    def __init__(self, outline: Outline, network: Network, memory: int = MEMORY) -> None:
        self._outline = outline
        self._network = network
        self._sampler = RankSampler(outline, memory)
        self._efficiencies = {1: 1.0}  # by number of ranks, from the first forecast for that number

    def forecast(self, ranks: int, rounds: int = _ROUNDS, spaced: int = _SPACED_RANKS) -> Forecast:
        """Return the forecast for a run on `ranks` ranks.

        Args:
            rounds: How often to time each sampled rank. The quickest timing counts.
            spaced: How many evenly spaced ranks to sample, in addition to the busiest ranks.
        """
        grid = self._outline.dealt(ranks)
        counts = self._sampler.counts  # how often the run does each task
        if ranks == 1 or not counts:
            alone = self._sampler.time(grid, [], rounds).alone
            return Forecast(
                compute_efficiency=1.0,
                efficiency=1.0,
                seconds=alone,
                lockstep_seconds=alone,
                limited_by="nothing",
                losses={},
            )
        nodes = listed_ranks(grid, _MOST_LISTED, self._network.ranks_per_node)
        listed = np.concatenate(nodes)  # the ranks whose messages are known
        message_costs = self._message_costs(grid, nodes)
        places = np.linspace(0, len(listed) - 1, spaced).round().astype(int)
        evenly_spaced = np.unique(listed[places]).tolist()
        sample = [*dict.fromkeys(evenly_spaced + self._busiest(grid, listed, message_costs))]
        timings, alone = self._sampler.time(grid, sample, rounds)  # `alone`: serial seconds

        # A rank's cost for the whole run is the sum over the tasks of count * cost.
        costs = {}
        for rank, by_task in timings.items():
            task_costs = [costs_of(by_task[task], rank, message_costs[task]) for task in counts]
            costs[rank] = Costs(*np.dot([*counts.values()], task_costs).tolist())
        slowest = max(costs.values(), key=sum)  # by work + latency + bandwidth
        ideal = alone / ranks
        typical = min(float(np.mean([costs[rank].work for rank in evenly_spaced])), slowest.work)
        losses = {
            "overhead": typical - ideal,
            "imbalance": slowest.work - typical,
            "latency": slowest.latency,
            "bandwidth": slowest.bandwidth,
        }
        lockstep = sum(
            count * lockstep_seconds(_of_task(timings, task), message_costs[task])
            for task, count in counts.items()
        )
        seconds = float(sum(slowest))
        self._efficiencies.setdefault(ranks, ideal / seconds)
        return Forecast(
            compute_efficiency=ideal / max(float(each.work) for each in costs.values()),
            efficiency=ideal / seconds,
            seconds=seconds,
            lockstep_seconds=max(lockstep, seconds),
            limited_by=max(losses, key=losses.__getitem__),
            losses={name: float(loss) / seconds for name, loss in losses.items()},
        )

    def worthwhile_ranks(self) -> int:
        """Return the power of two past which twice the ranks save less than a quarter of the time.

        The search is a hill climb from a guess, with quick forecasts. A single node is tried too,
        since a slow network may spoil all counts just above one node.
        """
        dofs = self._outline.grid.dofs * len(self._outline.problem.species)

        def speed_score(power: int) -> float:
            """Return the speed-up on 2^power ranks times `_WORTHWHILE_RATIO`^power.

            The score is 0 if a rank's part is too large to time, or if ranks outnumber elements.
            """
            ranks = 1 << power
            if ranks not in self._efficiencies:
                if not self._sampler.fits(ranks) or ranks > self._outline.grid.elements:
                    return 0.0
                self.forecast(ranks, rounds=3, spaced=3)
            return self._efficiencies.get(ranks, 0.0) * (2 * _WORTHWHILE_RATIO) ** power

        def climb(power: int) -> int:
            best = max([power, max(power - 1, 0), power + 1], key=speed_score)
            return power if best == power else climb(best)

        first_ranks = min(max(dofs / _FIRST_GUESS, 1), self._outline.grid.elements)
        peak = climb(int(math.log2(first_ranks)))
        node = min(int(math.log2(self._network.ranks_per_node)), peak)
        node_peak = climb(node) if speed_score(node) > speed_score(peak) else peak
        return 1 << max([0, peak, node_peak], key=speed_score)

    def _message_costs(self, grid: Atlas, nodes: list[range]) -> dict[str, list[MessageCost]]:
        """Return, for each task, the cost of each of its MPI operations, in the order of `spans`.

        All ranks make the same operations, so a dry run of one rank finds them. That run lists the
        messages of the ranks in one of `nodes`, and the costs are the largest of any such list.
        """
        found: dict[str, list[list[MessageCost]]] = defaultdict(list)
        for node in nodes:
            timer = self._sampler.timer(self._outline.problem, grid, node.start, listed_ranks=node)
            timer.measure()
            cost = cache(partial(self._network.cost, ranks=grid.teams.ranks))
            for task, timing in timer.timings.items():
                found[task].append([cost(timing.events[start]) for start, _ in spans(timing)])
        return {
            task: [reduce(MessageCost.largest, costs) for costs in zip(*by_node, strict=True)]
            for task, by_node in found.items()
        }

    def _busiest(
        self, grid: Atlas, listed: Integers, message_costs: dict[str, list[MessageCost]]
    ) -> list[int]:
        """Return the `listed` ranks with the most work, elements, messages, or data in an exchange.

        The list has one rank for each of the first three measures, and one for each MPI operation.
        The latter include any rank with much of a field to solve or to prepare, since that rank
        receives the most in the exchange that brings it the field.
        """
        every = [cost for each in message_costs.values() for cost in each]
        measures = [loads(grid, self._outline.equations.work), elements_by_rank(grid)]
        measures.append(np.sum([cost.messages for cost in every], axis=0))
        measures += [cost.copies for cost in every]
        return [int(listed[np.argmax(measure[listed])]) for measure in measures]
