"""What a run would take on any number of ranks, found without its state."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.grid.regular import count_elements, level_sum
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.communicator import Communicator
from sgdg_mpi.parallel.links import Cuts, Links
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.runner.stops import Stops
from sgdg_mpi.shifts.tiles import Tiles
from sgdg_mpi.solver import start
from sgdg_mpi.solver.adaptivity import first_space
from sgdg_mpi.solver.driving import Driving
from sgdg_mpi.solver.selection import adapter_of, time_scheme
from sgdg_mpi.solver.split.kick import FEWEST_STAGES
from sgdg_mpi.solver.split.stepper import shifted_axes
from sgdg_mpi.sweeps.factors import Sweep
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.split import Kick

INTERPRETER_BYTES = 200 << 20  # Python with NumPy, Numba, h5py and MPI


@dataclass(frozen=True)
class Plan:
    """The figures of `plan`. For an adaptive run they are those of the initial grid."""

    ranks: int
    dofs: int
    steps: int
    imbalance: float
    sent_per_state: float
    memory_bytes_per_rank: int


def _index_bytes(problem: Problem, elements: int, ranks: int) -> int:
    """The bytes of a rank's indices and tables.

    Every rank lists all elements and their fibres, and holds the traversals of its own.
    """
    dimensions = len(problem.axes)
    tables = (problem.grid.degree + 1) ** 2 * 200 * dimensions << max(problem.grid.max_levels)
    return elements * (48 + 18 * dimensions) + elements * 80 * dimensions // ranks + tables


def memory_estimate(problem: Problem, ranks: int) -> int:
    """Roughly the bytes that each rank needs. This is quick for a grid of any size."""
    grid = problem.grid
    size = int((grid.degree + 1) ** len(problem.axes))
    elements = count_elements(grid.max_levels, level_sum(grid))
    if grid.adapt:
        elements = len(first_space(problem))
    vectors = time_scheme(problem).registers * len(problem.species)
    is_given = problem.time.scheme == "split" and (problem.external_field or problem.potential)
    if (problem.field != "none" or is_given) and problem.positions > 1:
        vectors += 2**problem.positions + problem.positions
    elif problem.model == "vlasov" or any(a.names for a in problem.velocity.values()):
        vectors += 2
    state = 8 * vectors * size * -(-elements // ranks)
    return INTERPRETER_BYTES + state + (0 if grid.adapt else _index_bytes(problem, elements, ranks))


def plan(problem: Problem, ranks: int) -> Plan:
    """Work out a run's needs on `ranks` ranks, with a real run's partition, schedule and links."""
    equations = Equations(problem)
    space = start.initial_space(problem, Communicator(), adapter_of(equations))
    partition = equations.partition(space, ranks)
    dofs = space.dofs * len(problem.species)
    sent, buffers = _traffic(equations, partition)
    stored = sum(term.stored_vectors for term in equations.all_terms)
    vectors = time_scheme(problem).registers * len(problem.species) + equations.temporaries + stored
    values = vectors * space.element_size * np.diff(partition.bounds) + buffers
    if problem.time.scheme == "split":
        sent = _split_traffic(equations, partition, sent)
    memory = INTERPRETER_BYTES + 8 * int(values.max()) + _index_bytes(problem, len(space), ranks)
    imbalance = partition.imbalance(equations.work(space))
    return Plan(ranks, dofs, _steps(equations, space), imbalance, sent / dofs, memory)


def _traffic(equations: Equations, partition: Partition) -> tuple[int, Floats]:
    """The values that all ranks send in one stage, and the size of each rank's two buffers."""
    space, ranks = partition.space, partition.ranks
    row = space.element_size // (space.degree + 1)
    cuts = cache(lambda axis: Cuts(partition, axis))

    @cache
    def links(axis: int, is_trace: bool, periodic: bool) -> Links:
        return cuts(axis).trace_links(periodic) if is_trace else cuts(axis).tree_links

    total, buffers = 0, np.zeros(ranks)
    for schedule in equations.schedules:
        largest = np.zeros((2, ranks))
        for phase in schedule.phases(partition.cut_shares):
            volumes = np.zeros((2, ranks))  # sent, and received
            for step in (task.step for task in phase):
                if isinstance(sweep := step.action, Sweep):
                    found = links(step.axis, sweep.kernel == "trace", sweep.periodic)
                    width = sweep.carried * row * space.refined_along(step.refined)[found.fibre]
                    down = np.array(
                        [np.bincount(r, width, ranks) for r in (found.coarse, found.fine)]
                    )
                    volumes += down * (sweep.kernel != "ascend")
                    volumes += down[::-1] * (sweep.kernel != "descend")
            total += int(volumes[0].sum())
            largest = np.maximum(largest, volumes)
        buffers += largest.sum(axis=0)
    return total, buffers


def _split_traffic(equations: Equations, partition: Partition, per_sweep: int) -> int:
    """The values that all ranks send for one streaming and one kick, of the fewest sweeps."""
    kicked = sum(isinstance(term, Kick) for term in equations.all_terms)
    total = FEWEST_STAGES * per_sweep
    for along, across in shifted_axes(equations):
        species = len(equations.terms) if along < across else kicked
        total += (
            2
            * species
            * len(Tiles(partition, along, across).loans[0])
            * partition.space.element_size
        )
    return total


def _steps(equations: Equations, space: Space) -> int:
    """The number of steps, if the self-consistent field, not known yet, never limits them.

    Split steps have no other limit, so they take the initial state on a coarse grid.
    """
    problem, scheme = equations.problem, time_scheme(equations.problem)
    stops, rule, driving = (
        Stops(problem),
        scheme.rule(equations, space),
        Driving(equations.all_terms),
    )
    if equations.total_force:
        subdomain = Subdomain.alone(first_space(problem))
        f = np.empty((len(problem.species), len(subdomain.part), subdomain.part.element_size))
        start.project_initial(problem, subdomain, f)
        equations.field.bind(subdomain, 1)
        equations.field.start(f)
        equations.total_force.bind(subdomain)
        rule.observe(subdomain, f, 0.0)
    count, now, since = 0, 0.0, 0.0
    while now < problem.time.end:
        stop = stops.after(since).time
        stretch = driving.stretch(now, since, stop)
        count, now = count + rule.count(now, stretch, driving), stretch.until
        since = stop if now >= stop else since
    return count
