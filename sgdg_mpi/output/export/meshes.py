"""Samples the views of a snapshot on uniform grids, as every export format takes them.

A *view* is one quantity of one species, after the user's cuts and integrals. `export.writer` calls
`choose_counts` once for the whole series, and then `meshes` for each snapshot.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import psutil

from sgdg_mpi.arrays import Floats
from sgdg_mpi.errors import InputError
from sgdg_mpi.output.counts import Counts, raised, warn_of_aliasing
from sgdg_mpi.output.quantity import MAX_DEFAULT_VALUES, default_count, sample
from sgdg_mpi.output.solution import Solution
from sgdg_mpi.output.views import Selection, View, moment_keys, select

WORKING_COPIES = 6  # of an array, alive at once while it is evaluated and written


@dataclass(frozen=True)
class Mesh:
    """A view sampled at the centres of equal cells: a mesh, in openPMD's sense.

    Attributes:
        name: The name of the variable in the file, in ASCII.
        view: What was sampled.
        coordinates: The centres of the cells along each axis, by the axis's name in the file.
        values: The samples, with the axes in the reverse order of `coordinates`, so that the first
            axis varies fastest. ParaView requires that order, and xarray then draws the first axis
            from left to right.
    """

    name: str
    view: View
    coordinates: dict[str, Floats]
    values: Floats


def choose_counts(solutions: Iterable[Solution], selection: Selection) -> dict[str, int]:
    """Return the number of points along each axis, for a whole series of snapshots.

    A count that the user has not fixed is raised, within a limit, until it aliases no snapshot. A
    warning is issued for each axis whose count is still too low.
    """
    counts: dict[str, int] = {}
    needs: dict[str, tuple[int, str]] = {}  # by axis: the most points, and the view that needs them
    views: list[View] = []
    for solution in solutions:
        views = _views(solution, selection)
        default = default_count(max(len(view.quantity.axes) for view in views))
        for view in views:
            for axis, count in selection.counts(view.quantity.axes, default).items():
                counts[axis] = count
                needed = count * view.quantity._shortfall(axis, count)
                if needed > needs.get(axis, (count, ""))[0]:
                    needs[axis] = needed, view.name
    wanted = {axis: needs[axis][0] for axis in needs if not selection.fixes_points(axis)}
    counts = raised(counts, wanted, [view.quantity.axes for view in views], MAX_DEFAULT_VALUES)
    for axis, (needed, name) in needs.items():
        if counts[axis] < needed:
            warn_of_aliasing(name, axis, counts[axis], f"ask for --points {axis}={needed}")
    return counts


def meshes(solution: Solution, selection: Selection, counts: Counts) -> list[Mesh]:
    """Sample the views that `selection` asks for, at `counts` points along each axis."""
    views = _views(solution, selection)
    shapes = [{axis: counts[axis] for axis in view.quantity.axes} for view in views]
    _require_memory(sum(prod(shape.values()) for shape in shapes))
    return [_mesh(view, shape) for view, shape in zip(views, shapes, strict=True)]


def _views(solution: Solution, selection: Selection) -> list[View]:
    """Return the views that `selection` asks for, or by default the solution and its moments.

    By default, a solution of more than three axes is replaced by 2D cuts and marginals.
    """
    views = select(solution, selection)
    if selection.is_default:
        if len(solution.axes) > 3:
            views = [
                view.on(plane, marginal)
                for view in views
                for marginal in (False, True)
                for plane in view.planes
            ]
        keys = moment_keys(solution)
        if keys:
            views += select(solution, replace(selection, quantities=keys))
    return views


def _mesh(view: View, counts: dict[str, int]) -> Mesh:
    """Sample one view, and name the result and its axes for the file."""
    coordinates, values = sample(view.quantity, counts)
    renamed = {}
    for axis, points in coordinates.items():
        # Each species has its own velocity range, and so its own coordinates.
        is_shared = axis in view.positions or not view.species
        renamed[in_ascii(axis if is_shared else f"{axis}_{view.species}")] = points
    if len(renamed) < len(coordinates):
        raise InputError(f"two of the axes {', '.join(coordinates)} have the same name in ASCII")
    # A variable cannot share its name with an axis, as the solution u would with an axis u.
    name = "solution" if view.name in renamed else in_ascii(view.name)
    return Mesh(name, view, renamed, np.ascontiguousarray(values.T))


def in_ascii(text: str) -> str:
    """Spell a name in ASCII, such as θ as theta.

    openPMD forbids other characters in names, and they crash VTK's XDMF reader.
    """

    def spelt(match: re.Match[str]) -> str:
        words = unicodedata.name(match[0], "").split()
        if words[:1] == ["GREEK"] and len(words) == 4:  # as in GREEK SMALL LETTER THETA
            return words[3].title() if match[0].isupper() else words[3].lower()
        return f"u{ord(match[0]):04x}"

    return re.sub(r"[^\x00-\x7f]", spelt, text)


def _require_memory(values: int) -> None:
    """Raise an `InputError` unless the free memory suffices to export so many values at once."""
    needed = 8 * WORKING_COPIES * values
    available = psutil.virtual_memory().available
    if needed > available:
        raise InputError(
            f"{values:,} values per snapshot need about {needed >> 30:,} GB of memory, and "
            f"{available / 2**30:.1f} GB is free: ask for fewer points, or cut or integrate an axis"
        )
