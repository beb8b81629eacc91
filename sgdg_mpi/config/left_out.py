"""Notes which numerical settings an input leaves to the solver, and fills in provisional ones.

An input may leave out `grid`, or its `degree` or `level`, and may say `time.scheme: auto`. The
reader then makes a valid `Problem` with the provisional settings of this module, and lists their
keys in `Problem.left_out`. `runner.choices` replaces them, from the problem and the machine.
"""

from __future__ import annotations

from collections.abc import Iterator

from sgdg_mpi.config import rules
from sgdg_mpi.config.faults import Faults
from sgdg_mpi.config.kinds import is_kinetic
from sgdg_mpi.config.schema import Adapt, Grid, Input

DEGREE = "grid.degree"
LEVEL = "grid.level"
TOLERANCE = "grid.adapt.tolerance"
BUDGET = "grid.adapt.max_coefficients"
SCHEME = "time.scheme"

_DEGREE = 3  # no other degree needs clearly fewer coefficients for a given error
_LEVEL = 5
_TOLERANCE = 1e-3


def fill_in(given: Input, is_gridless: bool, faults: Faults) -> frozenset[str]:
    """Complete `grid` and `time.scheme` in place, and return the keys that were left out.

    `is_gridless` says that the input had no `grid` before any `--set`. Options then adjust the
    adaptive grid and keep the automatic scheme, unless they give both a degree and a level.
    """
    grid = given.grid = given.grid or Grid.model_construct()
    is_gridless = is_gridless and (grid.degree is None or grid.level is None)
    keys = [*_fill_in_grid(grid, is_gridless, faults)]
    if time := given.time:
        time.scheme = time.scheme or ("auto" if is_gridless else "rk3")
        if time.scheme == "auto":
            keys.append(SCHEME)
            time.scheme = _provisional_scheme(given)
    return frozenset(keys)


def _fill_in_grid(grid: Grid, is_gridless: bool, faults: Faults) -> Iterator[str]:
    """Complete the grid in place, and yield the keys that were left out."""
    if grid.degree is None:
        grid.degree = _DEGREE
        yield DEGREE
    # A kind of grid asks for a fixed one, and only its user can say how large that should be.
    if grid.kind and not grid.adapt:
        if grid.level is None:
            remedy = "give one, or leave out grid.kind for a grid that adapts"
            faults.add_once(("grid", "level"), f"is missing, and a fixed grid needs it: {remedy}")
    elif grid.level is None or is_gridless or grid.adapt:
        adapt = grid.adapt = grid.adapt or Adapt.model_construct()
        if adapt.max_coefficients is None and (grid.level is None or is_gridless):
            yield BUDGET
        if adapt.tolerance is None:
            adapt.tolerance = _TOLERANCE
            yield TOLERANCE
        if grid.level is None:
            grid.level = max([_LEVEL, *filter(None, grid.max_level.values())])
            yield LEVEL
    grid.kind = grid.kind or "sparse"


def _provisional_scheme(given: Input) -> str:
    """Return `split` if the input's keys allow it, and otherwise a Runge-Kutta scheme."""
    assert given.grid
    if is_kinetic(given.model) and (given.time.order or rules.allows_split(given)):
        return "split"
    return runge_kutta_for(given.grid.degree or _DEGREE, has_cfl=bool(given.time.cfl))


def runge_kutta_for(degree: int, has_cfl: bool) -> str:
    """Return the Runge-Kutta scheme for a degree. The rule of `time.cfl` was made for `rk3`."""
    return "rk4" if degree >= 3 and not has_cfl else "rk3"
