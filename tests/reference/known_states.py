"""Run directories whose snapshots hold known formulas, to test all that reads them."""

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.config import dump_problem, read_problem
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.grid.regular import level_sum, regular_space
from sgdg_mpi.grid.state import Expansion, State
from sgdg_mpi.output.snapshots.writer import write_snapshot
from sgdg_mpi.parallel.mpi.communicator import Communicator

TIMES = (0.0, 0.5, 2.0)


def box(**ranges):
    return {name: {"range": list(ends)} for name, ends in ranges.items()}


def write_run(directory, given, formulas, fields=(), times=TIMES, space=None):
    """`formulas`, one per species, and `fields`, one per position axis, may hold the time T."""
    defaults = {"grid": {"degree": 2, "level": 2}, "time": {"end": 2}}
    problem = read_problem(defaults | ({} if "species" in given else {"initial": 1}) | given)
    grid, positions = problem.grid, problem.axes[: problem.positions]
    space = space or regular_space(grid.degree, grid.max_levels, level_sum(grid)).tiled(
        grid.patches
    )
    position_grid = space.restrict_to_axes(range(problem.positions))

    def projected(text, axes, onto, time):
        return project(parse(text, [axis.name for axis in axes], {"T": time}), axes, onto)

    (directory / "snapshots").mkdir(parents=True)
    for number, time in enumerate(times):
        pairs = zip(formulas, problem.species, strict=True)
        values = np.array([projected(text, species.axes, space, time) for text, species in pairs])
        field = np.array([projected(text, positions, position_grid, time) for text in fields])
        expansion = Expansion(position_grid, field) if fields else None
        state = State(time, 10 * number, space, np.arange(len(space)), values, expansion)
        path = directory / "snapshots" / f"{number:06d}.h5"
        write_snapshot(Communicator(), path, dump_problem(problem), state)
    return directory


def plasma_1d1v(directory, **given):
    """f = (1 + t) (1 + x) (9 + v - v^2) and E = t + x^2, which degree 2 holds exactly."""
    given = {"model": "vlasov", "domain": box(x=(1, 5), v=(-1, 2))} | given
    return write_run(directory, given, ["(1 + T) * (1 + x) * (9 + v - v^2)"], ["T + x^2"])


def plasma_2d2v(directory, **given):
    """Electrons and ions on different velocity ranges, also polynomials."""
    given = {
        "model": "vlasov",
        "domain": box(x=(0, 2), y=(1, 5), vx=(-1, 1), vy=(-2, 4)),
        "species": {
            "electrons": {"charge": -1, "mass": 1, "initial": 1},
            "ions": {"charge": 2, "mass": 9, "initial": 1, "domain": box(vx=(0, 1), vy=(-1, 1))},
        },
    } | given
    formulas = ["(1 + T) * (1 + x*y) * (2 + vx) * (3 + vy)", "(1 + T) * (x + y^2) * (1 + vy^2)"]
    return write_run(directory, given, formulas, ["T + x*y", "x - y"])


def transport(directory, formula, **ranges):
    return write_run(directory, {"model": "transport", "domain": box(**ranges)}, [formula])
