"""Reads fields.h5 as *strips*, functions of one position and the time, and takes their spectra.

`plot.diagrams` draws a strip as an x-t and an omega-k diagram, and `fitting` takes a travelling
wave's frequency from one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.errors import InputError, SnapshotError
from sgdg_mpi.output.fields_file import aliased_since, opened
from sgdg_mpi.output.views import Selection


@dataclass(frozen=True)
class Strip:
    """One variable of fields.h5 as a function of one position and the time.

    Attributes:
        key: The name of the quantity, such as `E_x`.
        species: The name of the species. It is empty for a field, or if there is only one species.
        axis: The name of the position axis.
        ends: The range of that axis.
        is_periodic: Whether that axis is periodic.
        times: The evenly spaced times of the records.
        values: The samples at the centres of equal cells, of shape (points, times).
        cut: The coordinate of each other axis that is held fixed.
        integrated: The other axes that are integrated out.
        is_aliased: Whether the run found, by the last of the times, too few points along `axis`.
    """

    key: str
    species: str
    axis: str
    ends: tuple[float, float]
    is_periodic: bool
    times: Floats
    values: Floats
    cut: dict[str, float]
    integrated: tuple[str, ...]
    is_aliased: bool = False

    def spectrum(self) -> tuple[Floats, Floats, Floats]:
        """Return k, omega >= 0, and the amplitudes (k, omega) of the waves exp(i k x - i omega t).

        The mean is taken out first. A Hann window is applied in time, and between walls in space.
        """
        points, count = self.values.shape
        values = np.nan_to_num(self.values)
        space_window = np.ones(points) if self.is_periodic else np.hanning(points)
        window = np.outer(space_window, np.hanning(count))
        # The conjugate turns the transform's exp(+i omega t) into exp(-i omega t).
        waves = np.fft.rfft((values - values.mean()) * window, axis=1).conj()
        amplitudes = 2 * abs(np.fft.fftshift(np.fft.fft(waves, axis=0), axes=0)) / window.sum()
        k = np.fft.fftshift(np.fft.fftfreq(points, (self.ends[1] - self.ends[0]) / points))
        omega = np.fft.rfftfreq(count, self.times[1] - self.times[0])
        return 2 * np.pi * k, 2 * np.pi * omega, amplitudes


def read_strips(path: Path, selection: Selection, during: tuple[float, float]) -> list[Strip]:
    """Return a strip for each selected variable and each axis that is not cut or integrated.

    The other axes are integrated out if `selection` says so. Otherwise they are held at the point
    nearest to their cut, or to their middle. Only the records between the two times in `during` are
    read.
    """
    try:
        with opened(path) as file:
            variables = [each for each in file.values() if "quantity" in each.attrs]
            return [
                strip
                for each in variables
                if each.attrs["quantity"] in selection.quantities or not selection.quantities
                if each.attrs["species"] in ("", *selection.species) or not selection.species
                for strip in _strips(each, selection, during)
            ]
    except OSError as error:
        raise SnapshotError(f"cannot read {path}: {error}") from error


def _strips(variable: Any, selection: Selection, during: tuple[float, float]) -> Iterator[Strip]:
    """Yield the strips of one dataset of the dimensions (time, ..., y, x).

    There are none if the dataset lacks an axis that `selection` names, or has fewer than four
    records between the times in `during`.
    """
    time_scale, *scales = (dimension[0] for dimension in variable.dims)
    axes = {scale.name[1:]: scale for scale in scales}  # HDF5's names start with "/"
    times = time_scale[:]
    since, until = during
    rows = slice(*times.searchsorted([since, np.nextafter(until, np.inf)]))  # includes both ends
    times = times[rows]
    named_axes = {*selection.cut, *selection.integrate}
    if not named_axes <= set(axes) or len(times) < 4:
        return
    is_evenly_spaced = np.allclose(np.diff(times), times[1] - times[0], rtol=1e-6, atol=0)
    if not is_evenly_spaced:
        raise InputError(
            "output.fields_every changed during the run: choose a part with --range t="
        )
    integrated = tuple(name for name in reversed(axes) if name in selection.integrate)
    free_axes = [name for name in reversed(axes) if name not in named_axes]
    for along in free_axes:
        indices = {}  # the index of the point at which each other axis is held
        for name, scale in axes.items():
            if name not in (along, *integrated):
                coordinate = selection.cut.get(name, scale.attrs["range"].mean())
                indices[name] = int(abs(scale[:] - coordinate).argmin())
        values = variable[(rows, *(indices.get(name, slice(None)) for name in axes))]
        # `values` has the dimensions (time, *unheld_axes). Going from the last to the first keeps
        # the numbers of the dimensions that are still to be integrated.
        unheld_axes = [name for name in axes if name not in indices]
        for k, name in reversed(list(enumerate(unheld_axes))):
            if name in integrated:  # integrate by the midpoint rule
                values = values.mean(axis=1 + k) * np.ptp(axes[name].attrs["range"])
        lower, upper = axes[along].attrs["range"].tolist()
        yield Strip(
            key=variable.attrs["quantity"],
            species=variable.attrs["species"],
            axis=along,
            ends=(lower, upper),
            is_periodic=bool(axes[along].attrs["periodic"]),
            times=times,
            values=values.T,
            cut={name: float(axes[name][index]) for name, index in reversed(indices.items())},
            integrated=integrated,
            is_aliased=aliased_since(variable).get(along, np.inf) <= times[-1],
        )
