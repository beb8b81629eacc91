"""`sgdg_mpi.scan`: a scan from Python, which prints nothing."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sgdg_mpi.errors import InputError
from sgdg_mpi.output.subject import Subject, window
from sgdg_mpi.runner.api import QuietListener, from_python
from sgdg_mpi.runner.recipe import Recipe
from sgdg_mpi.scanning import points
from sgdg_mpi.scanning.survey import Survey
from sgdg_mpi.scanning.table import Measure, Scan


def scan(
    source: str | os.PathLike[str] | Mapping[str, Any],
    vary: Mapping[str, Iterable[Any]],
    *,
    fit: bool | tuple[float, float] = False,
    column: str | None = None,
    quantity: str | None = None,
    mode: int | Sequence[int] | None = None,
    ranks_per_run: int | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    start_from: str | os.PathLike[str] | None = None,
    extra_terms: Iterable[Any] = (),
    comm: Any = None,
) -> Scan:
    """Run an input for each combination of the values of some keys, and gather the results.

    This is the Python form of `sgdg-mpi scan`. Under MPI, every rank of `comm` must make the same
    call, and the ranks are divided among the runs. The same call again finishes what is missing.

    Args:
        source: The path of a YAML input file, or a dict with the same keys.
        vary: The values of each dotted key, as in `{"constants.k": [0.3, 0.4, 0.5]}`.
        fit: The start and the end of a fit of each run's rate and frequency, or `True` to have
            those times chosen for each run.
        column: The column of the diagnostics to fit, or without `fit` to report at the end.
        quantity: The quantity whose Fourier mode is fitted, as for `sgdg_mpi.fit`.
        mode: That Fourier mode.
        ranks_per_run: By default 1, or more if there are more ranks than runs.
        output: The scan's directory. The default is the run's, with `_scan` appended.
        overwrite: Whether to replace the runs that are already in that directory.
        start_from: The snapshot or the run that every run starts from, as for `run`.
        extra_terms: Terms to add to the equation, as for `run`.
        comm: The mpi4py communicator to run on. The default is all ranks.

    Raises:
        InputError: No run's input is good, or the directory holds the scan of another input.

    Warns:
        TrustWarning: A run failed or warned, or its fit is poor.

    Examples:
        >>> curve = sgdg_mpi.scan("landau.yaml", {"constants.k": [0.3, 0.4, 0.5]}, fit=(5, 15))
        >>> curve.columns["constants.k"], curve.columns["rate"]
    """
    subject = Subject.of(column, quantity, mode)
    if not isinstance(fit, bool | None) and (isinstance(fit, str) or len(fit) != 2):
        raise InputError(f"fit must be (start, end), True or False, not {fit!r}")
    during = None if isinstance(fit, bool | None) else window(*fit)
    measure = Measure(subject, bool(during or fit), during)
    recipe = Recipe(source, (), tuple(extra_terms), Path(start_from) if start_from else None)
    directory = None if output is None else Path(output)
    varied = points.from_python(vary)
    with from_python(comm) as (ranks, signals):
        return Survey(
            recipe, varied, measure, ranks, QuietListener, signals, ranks_per_run, directory,
            overwrite,
        ).run()  # fmt: skip
