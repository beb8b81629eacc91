"""One figure of a run by name, for `Result.plot`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from sgdg_mpi.errors import InputError
from sgdg_mpi.output.fitting import ENERGIES, Columns
from sgdg_mpi.output.plot import histories
from sgdg_mpi.output.plot.frames import snapshot_figure
from sgdg_mpi.output.solution import load
from sgdg_mpi.output.views import Selection, require


def figure_of(
    run: Path, columns: Columns, names: Sequence[str], time: float | None, log: bool | None
) -> Figure:
    """Draw some columns against time, or some quantities of the snapshot nearest to `time`.

    With no names, draw the solution. By default only the fields' energies get a logarithmic scale.
    """
    if names and all(name in columns for name in names):
        if log is None:  # gravity's energy is negative
            log = all(name in ENERGIES and columns[name].max() > 0 for name in names)
        return histories.chosen(columns, names, log)
    solution = load(run, time)
    quantities = [*solution._problem.species_quantities, *solution._problem.field_quantities]
    require(names, [*quantities, *columns], "this run has no quantity or column")
    if not all(name in quantities for name in names):
        raise InputError("a figure shows columns of the diagnostics or quantities, but not both")
    return snapshot_figure(solution, Selection(names), bool(log))
