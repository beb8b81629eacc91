"""Reads fields.h5 as functions of one position and the time, and takes their spectra."""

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
    """The quantity `key` along one `axis`, with `values` of shape (points, times).

    It `is_aliased` if the run found, by its last time, that the points are too few along that axis.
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
        """Each k, each omega from 0 up, and the amplitude of exp(i k x - i omega t) at them.

        The mean is taken out, and Hann's window hides the ends of the time, and any walls.
        """
        (points, count), values = self.values.shape, np.nan_to_num(self.values)
        window = np.outer(
            np.ones(points) if self.is_periodic else np.hanning(points), np.hanning(count)
        )
        waves = np.fft.rfft((values - values.mean()) * window, axis=1).conj()
        amplitudes = 2 * abs(np.fft.fftshift(np.fft.fft(waves, axis=0), axes=0)) / window.sum()
        k = np.fft.fftshift(np.fft.fftfreq(points, (self.ends[1] - self.ends[0]) / points))
        omega = np.fft.rfftfreq(count, self.times[1] - self.times[0])
        return 2 * np.pi * k, 2 * np.pi * omega, amplitudes


def read_strips(path: Path, selection: Selection, during: tuple[float, float]) -> list[Strip]:
    """Those that `selection` asks for, along each axis that it leaves.

    The other axes are held at the point nearest to their cut, or to their middle.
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
    clock, *scales = (dimension[0] for dimension in variable.dims)
    axes, times = {scale.name[1:]: scale for scale in scales}, clock[:]
    rows = slice(*times.searchsorted([during[0], np.nextafter(during[1], np.inf)]))
    if not {*selection.cut, *selection.integrate} <= {*axes} or len(times[rows]) < 4:
        return
    if not np.allclose(np.diff(times[rows]), times[rows][1] - times[rows][0], rtol=1e-6, atol=0):
        raise InputError(
            "output.fields_every changed during the run: choose a part with --range t="
        )
    over = tuple(name for name in reversed(axes) if name in selection.integrate)
    for along in (name for name in reversed(axes) if name not in (*selection.cut, *over)):
        held = {n: selection.cut.get(n, s.attrs["range"].mean()) for n, s in axes.items()}
        places = {n: int(abs(axes[n][:] - x).argmin()) for n, x in held.items()}
        places = {n: place for n, place in places.items() if n not in (along, *over)}
        values = variable[(rows, *(places.get(name, slice(None)) for name in axes))]
        for k, name in reversed([*enumerate(n for n in axes if n not in places)]):
            if name in over:
                values = values.mean(axis=1 + k) * np.ptp(axes[name].attrs["range"])
        lower, upper = axes[along].attrs["range"].tolist()
        yield Strip(
            key=variable.attrs["quantity"],
            species=variable.attrs["species"],
            axis=along,
            ends=(lower, upper),
            is_periodic=bool(axes[along].attrs["periodic"]),
            times=times[rows],
            values=values.T,
            cut={name: float(axes[name][place]) for name, place in reversed(places.items())},
            integrated=over,
            is_aliased=aliased_since(variable).get(along, np.inf) <= times[rows][-1],
        )
