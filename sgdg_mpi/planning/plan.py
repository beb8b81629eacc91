"""The figures of a run that can be counted: its size, balance, traffic and memory.

The `plan` command prints them. One process builds the real partition and lists the messages of all
ranks. Nothing is timed: see `planning.forecast` for that.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.runner.memory import INTERPRETER_BYTES, index_bytes
from sgdg_mpi.shifts.tiles import ShiftTiles
from sgdg_mpi.solver.split.kick import FEWEST_STAGES
from sgdg_mpi.solver.split.shifter import interactions, streams
from sgdg_mpi.sweeps.census import Census
from sgdg_mpi.terms.equations import Equations


@dataclass(frozen=True)
class Plan:
    """The counted figures of a run. For an adaptive run they describe the initial grid.

    Attributes:
        dofs: The number of coefficients of all species.
        steps: The estimated number of time steps.
        imbalance: The largest load of a rank divided by the mean load.
        sent_per_state: The values that all ranks send in one stage, divided by `dofs`. For split
            steps the values are those of one stream and one kick.
        memory_bytes_per_rank: The memory of the rank that needs most.
    """

    ranks: int
    dofs: int
    steps: int
    imbalance: float
    sent_per_state: float
    memory_bytes_per_rank: int


def plan(outline: Outline, ranks: int) -> Plan:
    """Work out a run's needs on `ranks` ranks, from a real run's partition and messages."""
    problem = outline.problem
    equations = outline.equations
    space = outline.space
    partition = outline.partition(ranks)
    dofs = space.dofs * len(problem.species)
    sent, buffers = _traffic(equations, partition)
    if problem.time.is_split:
        sent = _split_traffic(equations, partition, sent)
    state = int((outline.element_bytes * partition.sizes + 8 * buffers).max())
    memory = INTERPRETER_BYTES + state + index_bytes(problem, len(space), ranks)
    steps = sum(count for _, count in outline.steps())
    imbalance = equations.work(space).imbalance(partition)
    return Plan(ranks, dofs, steps, imbalance, sent / dofs, memory)


def _traffic(equations: Equations, partition: Partition) -> tuple[int, Floats]:
    """Return the values that all ranks send in one stage, and the values in each rank's buffers."""
    census = Census(partition)
    ranks = partition.ranks
    total = 0
    buffers = np.zeros(ranks)
    for schedule in equations.schedules:
        largest = np.zeros((2, ranks))  # the most that each rank sends, and receives, in a phase
        for phase in schedule.phases(partition.cut_shares):
            *ends, values = census.flows(phase)  # each message's sender, receiver and length
            total += int(values.sum())
            largest = np.maximum(largest, [np.bincount(end, values, ranks) for end in ends])
        buffers += largest.sum(axis=0)
    return total, buffers


def _split_traffic(equations: Equations, partition: Partition, per_stage: int) -> int:
    """Return the values that all ranks send in one stream and one kick.

    The kick's sweeps are counted as `FEWEST_STAGES` Runge-Kutta stages of `per_stage` values each.
    """
    # The number of shifts for each pair (axis of the shift, axis that its distance depends on).
    shifts = streams(equations) + interactions(equations)
    ghosts = sum(
        count * len(ShiftTiles(partition, *pair).ghosts[0]) for pair, count in shifts.items()
    )
    # Each ghost element travels twice: out from its owner, and back.
    return FEWEST_STAGES * per_stage + 2 * ghosts * partition.space.element_size
