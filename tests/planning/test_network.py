"""The model of the network, against costs worked out in each test."""

import numpy as np
import pytest

from sgdg_mpi.parallel.mpi.dry_run import MessageEvent, Timing
from sgdg_mpi.parallel.mpi.patterns import MessageSizes
from sgdg_mpi.planning.network import MessageCost, Network
from sgdg_mpi.planning.replay import costs_of, lockstep_seconds

NETWORK = Network(ranks_per_node=2, latency=1e-3, bandwidth=8e3)


def exchange(*messages):
    return MessageEvent(lambda: MessageSizes(*np.array(messages).T))


def wire(latency, transit, ranks=2):
    return MessageCost(latency, transit, np.zeros(ranks), np.zeros(ranks))


def test_the_busiest_direction_of_the_busiest_node_sets_the_transit():
    """Node 2 takes in 30 + 20 values. What stays in a node is not counted."""
    event = exchange((0, 1, 999), (0, 4, 10), (1, 5, 20), (2, 4, 20), (4, 3, 40), (3, 0, 0))
    cost = NETWORK.cost(event, 6)
    assert (cost.latency, cost.transit) == (1e-3, pytest.approx(50e-3))
    assert cost.messages / 5e-7 == pytest.approx([2, 2, 1, 1, 3, 1])
    assert cost.copies * 1e10 / 8 == pytest.approx([1009, 1019, 20, 40, 70, 20])


def test_one_node_does_not_feel_the_network():
    for event in exchange((0, 1, 999), (0, 1, 1)), MessageEvent(values=1000), exchange((0, 1, 0)):
        assert NETWORK.cost(event, 2)[:2] == (5e-7, 0)


def test_a_reduction_takes_a_round_for_each_doubling_of_the_nodes():
    cost = NETWORK.cost(MessageEvent(values=10), 10)
    assert cost[:2] == pytest.approx((3e-3 + 5e-7, 3 * 10e-3))


def test_work_during_an_exchange_hides_it():
    early, late = MessageEvent(), MessageEvent()
    timing = Timing(np.array([1.0, 3, 0, 0, 1]), [early, early, late, late])
    assert costs_of(timing, 0, [wire(1, 2), wire(1, 2)]) == (5, 1, 2)
    assert costs_of(timing, 0, [wire(2, 4), wire(0, 0)]) == (5, 1, 2)


def test_ranks_that_are_slow_by_turns_wait_only_in_lockstep():
    events = [MessageEvent()] * 2
    timings = {0: Timing(np.array([3.0, 0, 1]), events), 1: Timing(np.array([1.0, 0, 3]), events)}
    assert lockstep_seconds(timings, [wire(0, 0)]) == 6
    timings[1] = Timing(np.array([1.0, 2, 1]), events)  # now it has work to do meanwhile
    assert lockstep_seconds(timings, [wire(0, 0)]) == 4
    assert lockstep_seconds(timings, [wire(0.25, 0.25)]) == 4.5
