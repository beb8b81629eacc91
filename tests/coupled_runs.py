"""Small problems whose formulas use the solution, or whose species collide."""

import numpy as np

from drivers.validation.checks import columns_of
from sgdg_mpi.config import read_problem

GAS = {
    "model": "vlasov",
    "field": "none",
    "domain": {"x": {"range": [0, "4*pi"]}, "v": {"range": [-6, 6]}},
    "initial": "maxwellian(1 + 0.3*cos(x/2), 1)",
    "grid": {"degree": 2, "level": 4, "max_level": {"x": 2}, "kind": "full"},
    "time": {"end": 0.5},
}
PLANE = {
    "x": {"range": [0, 6], "boundary": ["reflecting", "inflow"]},
    "y": {"range": [0, "2*pi"]},
    "vx": {"range": [-6, 6]},
    "vy": {"range": [-6, 6]},
}


def with_wall(problem, upper="zero"):
    x = {"range": [0, 6], "boundary": ["reflecting", upper]}
    return problem | {"domain": problem["domain"] | {"x": x}}


def of_species(problem, **species):
    """The problem with these species, whose `initial` is by default the problem's."""
    rest = {key: value for key, value in problem.items() if key != "initial"}
    return rest | {"species": {n: {"initial": problem["initial"]} | s for n, s in species.items()}}


def rows_of(problem, scheme="rk3", **keys):
    """The diagnostics at five times."""
    problem = problem | keys
    checked = read_problem(problem | {"time": problem["time"] | {"scheme": scheme}})
    return columns_of(checked, checked.time.end / 4)


def relative_change(column):
    return np.ptp(column) / abs(column).max()
