"""The figures of a run that can be counted: its size, balance, traffic and memory.

The `plan` command prints them. One process builds the real partition and lists the messages of all
ranks, or on a very large grid those of a sample. Nothing is timed: see `planning.forecast` for
that.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.balancing.dealing import imbalance
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.mpi.dry_run import DryRunCommunicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.planning.samples import elements_by_rank, listed_ranks
from sgdg_mpi.runner.memory import INTERPRETER_BYTES, index_bytes
from sgdg_mpi.shifts.semi_lagrangian import shift_messages
from sgdg_mpi.solver.split.composition import StreamSubstep
from sgdg_mpi.solver.split.kick import FEWEST_STAGES
from sgdg_mpi.solver.split.shifter import drift_of, interactions, streams
from sgdg_mpi.sweeps.census import Census
from sgdg_mpi.terms.equations import Equations

_MOST_LISTED = 500_000  # elements, up to which the traffic of a patched grid is counted in full
_SAMPLED_RANKS = 64  # in each sample of a larger grid


@dataclass(frozen=True)
class Plan:
    """The counted figures of a run. For an adaptive run they describe the initial grid.

    Attributes:
        dofs: The number of coefficients of all species.
        steps: The estimated number of time steps.
        imbalance: The largest load of a rank divided by the mean load.
        sent_per_state: The values that all ranks send in one stage, divided by `dofs`. For split
            steps the values are those of the longest stream, and of a kick of the fewest stages.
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
    grid = outline.dealt(ranks)
    dofs = grid.dofs * len(problem.species)
    steps = [*outline.steps()]
    substeps = [substep for step, _ in steps for substep in step.substeps]
    stream = max((each.duration for each in substeps if isinstance(each, StreamSubstep)), default=0)
    samples = listed_ranks(grid, _MOST_LISTED, _SAMPLED_RANKS)
    vectors = outline.element_bytes * elements_by_rank(grid)
    sent = state = 0.0
    for listed in samples:
        subdomain = Subdomain(grid, DryRunCommunicator(listed.start, ranks, listed))
        by_rank, buffers = _traffic(equations, subdomain)
        if problem.time.is_split:
            by_rank = FEWEST_STAGES * by_rank + _shift_traffic(equations, subdomain, stream)
        sent += by_rank[listed].sum()
        state = max(state, (vectors + 8 * buffers).max())
    sent *= ranks / sum(map(len, samples))
    memory = INTERPRETER_BYTES + int(state) + index_bytes(problem, grid.elements, ranks)
    balance = imbalance(grid, equations.work, Communicator())
    return Plan(ranks, dofs, sum(count for _, count in steps), balance, sent / dofs, memory)


def _traffic(equations: Equations, subdomain: Subdomain) -> tuple[Floats, Floats]:
    """Return the values that each listed rank sends in one stage, and those in its buffers."""
    census = Census(subdomain.surroundings)
    ranks = subdomain.comm.size
    sent, buffers = np.zeros((2, ranks))
    for schedule in equations.schedules:
        largest = np.zeros((2, ranks))  # the most that each rank sends, and receives, in a phase
        for phase in schedule.phases(subdomain.atlas.cut_shares):
            *ends, values = census.flows(phase)  # each message's sender, receiver and length
            both_ways = np.array([np.bincount(end, values, ranks) for end in ends])
            sent += both_ways[0]
            largest = np.maximum(largest, both_ways)
        buffers += largest.sum(axis=0)
    return sent, buffers


def _shift_traffic(equations: Equations, subdomain: Subdomain, duration: float) -> Floats:
    """Return the values that each listed rank sends in the shifts of one stream and one kick."""
    axes = equations.problem.axes
    sent = np.zeros(subdomain.comm.size)
    # The number of shifts for each pair (axis of the shift, axis that its distance depends on).
    for (along, across), count in (streams(equations) + interactions(equations)).items():
        drift = drift_of(subdomain.atlas.teams, along, axes[along], axes[across], duration)
        sender, _, values = shift_messages(subdomain, along, across, axes[along].ends, drift)
        sent += count * np.bincount(sender, values, len(sent))
    return sent
