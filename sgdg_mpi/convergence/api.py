"""`sgdg_mpi.converge`: a convergence study from Python, which prints nothing."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sgdg_mpi.convergence import report
from sgdg_mpi.convergence.report import Convergence
from sgdg_mpi.convergence.study import Interrupted, Study
from sgdg_mpi.errors import InputError, RunError
from sgdg_mpi.runner.api import QuietListener, from_python
from sgdg_mpi.runner.recipe import Recipe


def converge(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    refine: bool = False,
    column: str | None = None,
    within: float = 0.01,
    budget: float = report.DEFAULT_BUDGET,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    start_from: str | os.PathLike[str] | None = None,
    extra_terms: Iterable[Any] = (),
    comm: Any = None,
) -> Convergence:
    """Find out how long a result holds, or refine the input until it holds to the end.

    This is the Python form of `sgdg-mpi converge`. Under MPI, every rank of `comm` must make the
    same call. If the study is interrupted, the same call goes on from the runs on the disk.

    Args:
        source: The path of a YAML input file, or a dict with the same keys.
        refine: Whether to refine the grid, the step and the velocity ranges as far as needed.
        column: The column of the diagnostics to judge. The default is `field_energy`, or
            `enstrophy` if there is no field.
        within: The relative difference that is allowed.
        budget: With `refine`, the seconds that all runs together may take.
        output: The study's directory. The default is the run's, with `_converge` appended.
        overwrite: Whether to replace a study that is already in that directory.
        start_from: The snapshot or the run that every run starts from, as for `run`.
        extra_terms: Terms to add to the equation, as for `run`.
        comm: The mpi4py communicator to run on. The default is all ranks.

    Raises:
        InputError: The input or these arguments cannot be run.
        RunError: A run failed, or SIGUSR1 or the wall limit stopped the study.

    Warns:
        TrustWarning: The judged run warned, or the refinement ended before the column held.

    Examples:
        >>> study = sgdg_mpi.converge("input.yaml", refine=True, within=0.01)
        >>> print(study)
        >>> sgdg_mpi.fit(study.run, 5, 20).rate
    """
    if not 0 < within < 1:
        raise InputError(f"within must be a share between 0 and 1, such as 0.01, not {within!r}")
    if not budget > 0:
        raise InputError(f"budget must be a number of seconds above 0, not {budget!r}")
    recipe = Recipe(source, (), tuple(extra_terms), Path(start_from) if start_from else None)
    directory = None if output is None else Path(output)
    with from_python(comm) as (ranks, signals):
        listener = QuietListener(ranks.rank)
        study = Study(recipe, ranks, listener, signals, column or "", directory, overwrite)
        try:
            return report.refine(study, within, budget) if refine else report.judge(study, within)
        except Interrupted as interruption:
            message = str(interruption)
    raise RunError(message)
