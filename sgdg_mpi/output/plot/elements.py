"""The figure that shows where the elements of a grid are."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.output.plot.figures import grid
from sgdg_mpi.output.plot.labels import axis_label
from sgdg_mpi.output.plot.panels import colour_bar, frame_plane
from sgdg_mpi.output.solution import Solution
from sgdg_mpi.output.views import Selection, View, select


def centres(nodes: Integers) -> Floats:
    """Return the centre in [0, 1] of the support of each node, an index in the 1D hierarchy."""
    supports = 1 << np.maximum(level_of(nodes) - 1, 0)
    return (nodes % supports + 0.5) / supports


def element_figure(solution: Solution) -> Figure:
    """Draw a dot at the centre of each element, projected onto each of the solution's planes."""
    space = solution._state.space
    view = select(solution, Selection())[0]  # all species share the elements
    title = f"{len(space):,} elements at $t$ = {solution.time:.6g}"
    figure, panels = grid(len(view.planes), title, colour_bars=space.dimensions > 1)
    for axes, plane in zip(panels, view.planes, strict=True):
        nodes = space.restrict_to_axes([list(solution.axes).index(axis) for axis in plane]).nodes
        _draw_elements(axes, view, plane, nodes, solution._problem.grid.level)
    return figure


def _draw_elements(
    axes: Axes, view: View, plane: tuple[str, ...], nodes: Integers, finest: int
) -> None:
    """Draw the elements `nodes`, of shape (elements, axes of the plane), in one panel.

    A dot's colour shows its finest level in the plane. With only one axis, its height shows the
    level.
    """
    box = {axis: view.quantity.axes[axis] for axis in plane}
    lower, upper = np.array(list(box.values())).T
    points = lower + (upper - lower) * centres(nodes)
    levels = level_of(nodes).max(axis=1)
    if len(plane) == 1:
        axes.plot(points[:, 0], levels, ".")
        axes.set(xlabel=axis_label(plane[0]), ylabel="level", xlim=box[plane[0]])
        axes.set(yticks=range(finest + 1), ylim=(-0.5, finest + 0.5))
        return
    order = np.argsort(-levels, kind="stable")  # coarse elements are drawn last, on top
    dots = axes.scatter(
        points[order, 0],
        points[order, 1],
        s=np.clip(6000 / len(nodes), 1, 14),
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
