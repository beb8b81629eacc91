"""The figures of a run that can be counted: its size, balance, traffic and memory."""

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
    """The figures of `plan`. For an adaptive run they are those of the initial grid."""

    ranks: int
    dofs: int
    steps: int
    imbalance: float
    sent_per_state: float
    memory_bytes_per_rank: int


def plan(outline: Outline, ranks: int) -> Plan:
    """Work out a run's needs on `ranks` ranks, with a real run's partition, schedule and links."""
    problem, equations, space = outline.problem, outline.equations, outline.space
    partition, dofs = outline.partition(ranks), space.dofs * len(problem.species)
    sent, buffers = _traffic(equations, partition)
    if problem.time.scheme == "split":
        sent = _split_traffic(equations, partition, sent)
    state = int((outline.element_bytes * partition.sizes + 8 * buffers).max())
    memory = INTERPRETER_BYTES + state + index_bytes(problem, len(space), ranks)
    steps = sum(count for _, count in outline.steps())
    return Plan(ranks, dofs, steps, equations.work(space).imbalance(partition), sent / dofs, memory)


def _traffic(equations: Equations, partition: Partition) -> tuple[int, Floats]:
    """The values that all ranks send in one stage, and the size of each rank's two buffers."""
    census, ranks = Census(partition), partition.ranks
    total, buffers = 0, np.zeros(ranks)
    for schedule in equations.schedules:
        largest = np.zeros((2, ranks))  # sent, and received
        for phase in schedule.phases(partition.cut_shares):
            *ends, values = census.flows(phase)
            total += int(values.sum())
            largest = np.maximum(largest, [np.bincount(end, values, ranks) for end in ends])
        buffers += largest.sum(axis=0)
    return total, buffers


def _split_traffic(equations: Equations, partition: Partition, per_sweep: int) -> int:
    """The values that all ranks send for one streaming and one kick, of the fewest sweeps."""
    shifts = streams(equations) + interactions(equations)
    loans = sum(
        count * len(ShiftTiles(partition, *pair).loans[0]) for pair, count in shifts.items()
    )
    return FEWEST_STAGES * per_sweep + 2 * loans * partition.space.element_size
