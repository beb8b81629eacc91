"""States of seeded random numbers, for the tests of snapshots. No solver is involved."""

import numpy as np

from sgdg_mpi.config import dump_problem, read_problem
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.grid.space import Space
from sgdg_mpi.grid.state import Expansion, State
from sgdg_mpi.output.snapshots.writer import write_snapshot
from sgdg_mpi.parallel.mpi.communicator import Communicator

SPECIES = {
    "electrons": {"charge": -1, "mass": 1, "initial": "exp(-v^2)"},
    "ions": {"charge": 1, "mass": 4, "initial": "exp(-v^2)"},
}


def made_up(part=range(19)):
    """An input, and some elements of a state with two species and an incomplete level-block."""
    problem = {
        "model": "vlasov",
        "domain": {"x": {"range": [0, 1]}, "v": {"range": [-5, 5]}},
        "grid": {"degree": 2, "level": 3},
        "species": SPECIES,
        "time": {"end": 1},
        "output": {"directory": "résultats"},
    }
    random = np.random.default_rng(1)
    space = Space(2, 2, regular_space(2, (3, 3), 3).keys[:-1])
    coefficients = random.normal(size=(2, len(space), 9))[:, part]
    field = Expansion(regular_space(2, (3,), 3), random.normal(size=(1, 8, 3)))
    memory = {"number": np.array(0.1), "table": random.normal(size=(2, 3)), "none": np.zeros(0)}
    state = State(0.3, 17, space, np.array(part, dtype=int), coefficients, field, memory)
    return dump_problem(read_problem(problem)), state


def write_made_up(path):
    text, state = made_up()
    write_snapshot(Communicator(), path, text, state)
    return path
