"""What a fit is made to: the field as a whole, a column of diagnostics, or a Fourier mode.

`sgdg_mpi.fit`, `plot --fit` and `scan --fit` each describe the user's choice by a `Subject`.
"""

from __future__ import annotations

import math
import operator
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.errors import InputError, TrustWarning
from sgdg_mpi.output import diagnostics_file, fitting, modes
from sgdg_mpi.output.fitting import Columns, Fit, Window
from sgdg_mpi.output.views import require


@dataclass(frozen=True)
class Subject:
    """The Fourier `mode` of a `quantity` in fields.h5, or else a `column`, or else the field."""

    column: str = ""
    quantity: str = ""
    mode: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, column: str | None, quantity: str | None, mode: int | Sequence[int] | None
    ) -> Subject:
        """Return the subject that a user names. The default mode is 1, and its quantity E_x."""
        if quantity is None and mode is None:
            return cls(column or "")
        if column:
            raise InputError("a fit takes a column, or a quantity and its mode, but not both")
        numbers = mode if isinstance(mode, Sequence) else [1 if mode is None else mode]
        try:
            return cls("", quantity or "E_x", tuple(map(operator.index, numbers)))
        except TypeError:
            raise InputError(f"a mode is whole numbers, as 2 or (1, -1), not {mode!r}") from None

    def __str__(self) -> str:
        if self.quantity:
            return f"mode {','.join(map(str, self.mode))} of {self.quantity}"
        return self.column or "the field"

    def amplitude(self, run: Path) -> tuple[Floats, Floats]:
        """Return the times, and the subject's amplitude at each."""
        if self.quantity:
            times, coefficients = modes.read_mode(run, self.quantity, self.mode)
            return times, np.abs(coefficients)
        columns = self._columns(run)
        name = self.column or fitting.larger_energy(columns)
        return columns["time"], fitting.amplitude_of(columns, name)

    def fit(self, run: Path, during: Window) -> Fit:
        """Fit the subject between two times, which are chosen if `during` is None."""
        if self.quantity:
            return modes.fit_mode(*modes.read_mode(run, self.quantity, self.mode), during)
        if self.column:
            return fitting.fit_column(self._columns(run), self.column, during)
        return fitting.fit_field(run, self._columns(run), during)

    def _columns(self, run: Path) -> Columns:
        has_rows = (run / diagnostics_file.NAME).is_file()
        columns = diagnostics_file.read_diagnostics(run) if has_rows else {}
        if not len(columns.get("time", ())):
            raise InputError(f"{run} holds no diagnostics: is it the output directory of a run?")
        require(filter(None, [self.column]), columns, "this run has no column")
        return fitting.without_guide_field(run, columns)


def window(start: float | None, end: float | None) -> Window:
    """Return the times of a fit. With only one, the other is the run's own start or end."""
    if start is None and end is None:
        return None
    try:
        since = -math.inf if start is None else float(start)
        until = math.inf if end is None else float(end)
    except (TypeError, ValueError):
        raise InputError(
            f"a fit's start and end are a number each, not {start!r} and {end!r}"
        ) from None
    if not since < until:
        raise InputError(f"a fit must start before it ends, and {since:g} is not before {until:g}")
    return since, until


def fit(
    run: str | os.PathLike[str],
    start: float | None = None,
    end: float | None = None,
    column: str | None = None,
    *,
    quantity: str | None = None,
    mode: int | Sequence[int] | None = None,
) -> Fit:
    """Fit the growth rate and the frequency of a wave, as `sgdg-mpi plot --fit` does.

    By default the wave is the field's amplitude. This needs no MPI.

    Args:
        run: A run's output directory, or the `Result` of `run`.
        start: The first time to fit. If neither time is given, both are chosen from the data.
        end: The last time to fit.
        column: A column of the diagnostics to fit instead, such as a probe.
        quantity: A quantity of `fields.h5` whose Fourier mode is to be fitted instead, such as
            `"B_z"` or `"density_ions"`. The default is `"E_x"`, if `mode` is given.
        mode: The number of wavelengths in the box along x, or a tuple with a number for each
            position axis. The default is 1, if `quantity` is given.

    Returns:
        The fit, whose `rate` is negative for damping.

    Raises:
        InputError: The run lacks what is to be fitted, or has too few rows between the times.

    Warns:
        TrustWarning: The data do not look like one wave.

    Examples:
        >>> wave = sgdg_mpi.fit("out/landau_linear", 5, 20)
        >>> wave.rate, wave.frequency
        >>> sgdg_mpi.fit("out/light_wave", quantity="E_y", mode=1).frequency
    """
    fitted = Subject.of(column, quantity, mode).fit(Path(run), window(start, end))
    if fitted.doubt:
        warnings.warn(fitted.doubt, TrustWarning, stacklevel=2)
    return fitted
