"""The figure that shows where the elements of a grid are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis.mesh import Mesh, supports_of
from sgdg_mpi.grid.space import Space
from sgdg_mpi.output.plot.figures import grid
from sgdg_mpi.output.plot.labels import axis_label
from sgdg_mpi.output.plot.panels import colour_bar, frame_plane
from sgdg_mpi.output.plot.style import Limits
from sgdg_mpi.output.solution import Solution
from sgdg_mpi.output.views import Selection, View, select


def centres(space: Space) -> Floats:
    """Return the centre in the unit cube of each element's support: (elements, dimensions)."""
    index, count = supports_of(space.nodes, space.patches)
    return (index + 0.5) / count


def element_figure(solution: Solution) -> Figure:
    """Draw a dot at the centre of each element, projected onto each of the solution's planes.

    Grey lines mark the faces between patches.
    """
    space = solution._state.space
    view = select(solution, Selection())[0]  # all species share the elements
    in_patches = f" in {space.patch_count:,} patches" if space.patch_count > 1 else ""
    title = f"{len(space):,} elements{in_patches} at $t$ = {solution.time:.6g}"
    figure, panels = grid(len(view.planes), title, colour_bars=space.dimensions > 1)
    for axes, plane in zip(panels, view.planes, strict=True):
        projected = space.restrict_to_axes([list(solution.axes).index(axis) for axis in plane])
        _draw_elements(axes, view, plane, projected, solution._problem.grid.level)
        _draw_faces(axes, [view.quantity.axes[axis] for axis in plane], projected.patches)
    return figure


def _draw_faces(axes: Axes, ranges: Sequence[Limits], patches: Sequence[int]) -> None:
    """Draw a line across the panel at each face between two patches, along one or two axes."""
    width = min(0.8, 25 / max(patches))  # in points: many faces must not hide the dots
    lines = axes.axvline, axes.axhline
    for line, (lower, upper), count in zip(lines, ranges, patches, strict=False):
        for face in Mesh(0, count).faces[1:-1]:
            line(lower + (upper - lower) * face, color="0.6", linewidth=width, zorder=0)


def _draw_elements(
    axes: Axes, view: View, plane: tuple[str, ...], space: Space, finest: int
) -> None:
    """Draw the elements of a `space` on the axes of the `plane`, in one panel.

    A dot's colour shows its finest level in the plane. With only one axis, its height shows the
    level.
    """
    box = {axis: view.quantity.axes[axis] for axis in plane}
    lower, upper = np.array(list(box.values())).T
    points = lower + (upper - lower) * centres(space)
    levels = space.levels.max(axis=1)
    if len(plane) == 1:
        axes.plot(points[:, 0], levels, ".")
        axes.set(xlabel=axis_label(plane[0]), ylabel="level", xlim=box[plane[0]])
        axes.set(yticks=range(finest + 1), ylim=(-0.5, finest + 0.5))
        return
    order = np.argsort(-levels, kind="stable")  # coarse elements are drawn last, on top
    dots = axes.scatter(
        points[order, 0],
        points[order, 1],
        s=np.clip(6000 / len(space), 1, 14),
        c=levels[order],
        cmap=colormaps["viridis_r"].resampled(finest + 3),
        norm=Normalize(-2.5, finest + 0.5),  # the palest colours would not show on white
        linewidths=0,
        rasterized=True,
    )
    same_units = len({axis in view.positions for axis in plane}) == 1
    frame_plane(axes, box, same_units)
    colour_bar(axes, dots, range(finest + 1))
    axes.child_axes[0].set(ylim=(-0.5, finest + 0.5), ylabel="finest level in this plane")
