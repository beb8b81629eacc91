"""Foretells a run's time on many ranks, from a few that are timed and a model of the network."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.planning.network import MessageCost, Network
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.planning.rank_sampler import MEMORY, RankSampler
from sgdg_mpi.planning.rank_timer import RankTimer
from sgdg_mpi.planning.replay import Costs, costs_of, lockstep_seconds, spans

_ROUNDS, _SPACED = 10, 7  # of timing, and ranks from the first to the last
_WORTHWHILE = 0.75  # twice the ranks must cut the time to this share
_FIRST_GUESS = 20_000  # coefficients on a rank, where the search for the worthwhile count begins


@dataclass(frozen=True)
class Forecast:
    """The predicted stepping of a whole run on some number of ranks.

    `seconds` is the time of the slowest rank with its messages, and `lockstep_seconds` the time if
    every exchange waited for the last rank. `losses` are shares of `seconds`, which add up to 1
    with the `efficiency`.
    """

    compute_efficiency: float
    efficiency: float
    seconds: float
    lockstep_seconds: float
    limited_by: str
    losses: dict[str, float]


class Forecaster:
    """Makes the forecasts for one problem on one network."""

    def __init__(self, outline: Outline, network: Network, memory: int = MEMORY) -> None:
        self._outline, self._network = outline, network
        self._sampler, self._efficiencies = RankSampler(outline, memory), {1: 1.0}

    def forecast(self, ranks: int, rounds: int = _ROUNDS, spaced: int = _SPACED) -> Forecast:
        """Time so many evenly `spaced` ranks and the busiest, and add the network."""
        partition, counts = self._outline.partition(ranks), self._sampler.counts
        if ranks == 1 or not counts:
            alone = self._sampler.time(partition, [], rounds).alone
            return Forecast(1.0, 1.0, alone, alone, "nothing", {})
        prices = self._prices(partition)
        usual = np.unique(np.linspace(0, ranks - 1, spaced).round().astype(int)).tolist()
        chosen = [*dict.fromkeys(usual + self._busiest(partition, prices))]
        takes, alone = self._sampler.time(partition, chosen, rounds)
        costs = {}
        for rank, own in takes.items():
            each = [costs_of(own[task], rank, prices[task]) for task in counts]
            costs[rank] = Costs(*np.dot([*counts.values()], each).tolist())
        slowest, ideal = max(costs.values(), key=sum), alone / ranks
        typical = min(float(np.mean([costs[rank].work for rank in usual])), slowest.work)
        losses = {
            "overhead": typical - ideal,
            "imbalance": slowest.work - typical,
            "latency": slowest.latency,
            "bandwidth": slowest.bandwidth,
        }
        lockstep = sum(
            count * lockstep_seconds({rank: takes[rank][task] for rank in takes}, prices[task])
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
        """The power of two past which twice the ranks save less than a quarter of the time.

        It climbs from a guess, with quick forecasts. One node is tried too, since a slow network
        may spoil all counts just above it.
        """
        dofs = self._outline.space.dofs * len(self._outline.problem.species)

        def merit(power: int) -> float:
            ranks = 1 << power
            if ranks not in self._efficiencies:
                if not self._sampler.fits(ranks) or ranks > len(self._outline.space):
                    return 0.0
                self.forecast(ranks, rounds=3, spaced=3)
            return self._efficiencies.get(ranks, 0.0) * (2 * _WORTHWHILE) ** power

        def climb(power: int) -> int:
            best = max([power, max(power - 1, 0), power + 1], key=merit)
            return power if best == power else climb(best)

        guess = climb(int(math.log2(min(max(dofs / _FIRST_GUESS, 1), len(self._outline.space)))))
        node = min(int(math.log2(self._network.ranks_per_node)), guess)
        return 1 << max([0, guess, climb(node) if merit(node) > merit(guess) else guess], key=merit)

    def _prices(self, partition: Partition) -> dict[str, list[MessageCost]]:
        """By chore, the price of each of its talks, which are the same on every rank."""
        timer = RankTimer(self._outline.problem, partition, 0, self._sampler.counts)
        timer.play()
        price = cache(partial(self._network.price, ranks=partition.ranks))
        return {
            task: [price(take.talks[start]) for start, _ in spans(take)]
            for task, take in timer.takes.items()
        }

    def _busiest(self, partition: Partition, prices: dict[str, list[MessageCost]]) -> list[int]:
        """The ranks that lead in counted work, in elements, in messages, or in any one exchange.

        A rank with much of a field to solve or to prepare leads in the exchange that brings it.
        """
        every = [price for each in prices.values() for price in each]
        loads = [self._outline.equations.work(partition.space).loads(partition), partition.sizes]
        loads.append(np.sum([price.messages for price in every], axis=0))
        loads += [price.copies for price in every]
        return [int(np.argmax(load)) for load in loads]
