"""Draws the picture of docs/glossary.md, from a real space and its partition.

python docs/images/vocabulary.py
"""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.sweeps import slabs

LEVEL = 4
GAP = 0.45  # between level-blocks
GREY, BLUE, ORANGE = "#e4e4e4", "#9cc7e8", "#fbc98a"
GREEN, RED, PINK = "#a9d9a4", "#b2182b", "#f3c4c9"
slabs.TILE = 1  # so small a grid would otherwise be a single tile


def corners(nodes):
    """Where each node's square begins."""
    return nodes + GAP * np.frexp(nodes)[1]


def squares(axes, nodes, colours, left=0):
    for (x, v), colour in zip(corners(nodes), colours, strict=True):
        axes.add_patch(Rectangle((left + x, v), 1, 1, fc=colour, ec="0.35", lw=0.6))


def outline(axes, nodes, colour="k"):
    low, high = corners(nodes).min(axis=0) - 0.08, corners(nodes).max(axis=0) + 1.08
    axes.add_patch(Rectangle(low, *(high - low), fill=False, ec=colour, lw=2))


def point(axes, text, tip, place, colour="k"):
    arrow = {"arrowstyle": "->", "color": colour, "relpos": (0, 0.5)}
    axes.annotate(text, tip, place, arrowprops=arrow, c=colour, va="center")


def label_levels(axes):
    levels = np.arange(LEVEL + 1)
    middles = (corners((1 << levels) >> 1) + corners((1 << levels) - 1) + 1) / 2
    axes.set(xlim=(-0.3, 18.2), ylim=(-0.3, 18.2), aspect=1)
    axes.set(xlabel="level along x", ylabel="level along v")
    axes.set_xticks(middles, levels)
    axes.set_yticks(middles, levels)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def draw_elements(axes, space):
    nodes = space.nodes
    element, root = space.find(np.array([[0, 13], [0, 1]]))
    colours = np.full(len(space), GREY)
    colours[space.roots[0] == root] = GREEN
    colours[element] = RED
    squares(axes, nodes, colours)
    outline(axes, nodes[(space.levels == 2).all(axis=1)])
    point(axes, "an element", (1, 15.3), (4, 15.3))
    point(axes, "the level-block (2, 2)", (5, 5), (7, 8.5))
    point(axes, "a fibre along x", (9.4, 2), (11.3, 4))
    label_levels(axes)


def draw_cut(axes, space):
    partition = Partition.even(space, 2)
    squares(axes, space.nodes, np.array([BLUE, ORANGE])[partition.owners])
    for axis, is_cut in enumerate(partition.is_cut):
        for root in np.unique(space.roots[axis][is_cut]):
            ends = corners(space.nodes[space.roots[axis] == root]) + 0.5
            axes.plot(*ends.T, c=RED, lw=1.6)
    point(axes, "rank 0", (1, 15.3), (4, 15.3))
    point(axes, "rank 1", (15.3, 1), (14.5, 3.5))
    point(axes, "cut fibres", (4.5, 4.4), (7, 7.5), RED)
    label_levels(axes)


def draw_tiles(axes):
    space = regular_space(1, [3] * 3, 3)
    tiles, left = slabs.tiles(space, np.arange(len(space)), (0, 1)), 0
    for y in np.unique(space.nodes[:, 2]):
        (tile,) = np.unique(tiles[space.nodes[:, 2] == y])
        nodes = space.nodes[tiles == tile, :2]
        squares(axes, nodes, [GREEN if y == 1 else GREY] * len(nodes), left)
        width = corners(nodes).max() + 1
        axes.add_patch(Rectangle((left - 0.3, -0.3), *[width + 0.6] * 2, fill=False, lw=1))
        axes.text(left + width / 2, -0.8, str(y), ha="center", va="top")
        left += width + 1.2
    axes.text(left / 2, -2.5, "the element's place along a third axis, y", ha="center", va="top")
    point(axes, "a tile: no sweep along\nx or v leaves it", (13.5, 5.2), (16.5, 8))
    axes.set(xlim=(-0.5, left), ylim=(-4, 10), aspect=1)
    axes.set_axis_off()


def draw_phase(axes):
    boxes = [
        (0, 1, 3, PINK, "sum up the\ncut fibres"),
        (3, 1, 4, GREY, "sweep the\nwhole fibres"),
        (7, 1, 3, PINK, "finish the\ncut fibres"),
        (3, 0, 4, PINK, "exchange\nthe sums"),
    ]
    for x, y, width, colour, text in boxes:
        axes.add_patch(Rectangle((x, y), width, 0.9, fc=colour, ec="0.35", lw=0.6))
        axes.text(x + width / 2, y + 0.45, text, ha="center", va="center")
    axes.text(-0.2, 1.45, "kernels", ha="right", va="center")
    axes.text(-0.2, 0.45, "MPI", ha="right", va="center")
    axes.annotate("time", (10, -0.3), (0, -0.3), arrowprops={"arrowstyle": "->"}, va="center")
    axes.set(xlim=(-1.7, 10.1), ylim=(-0.6, 2.1))
    axes.set_axis_off()


figure = Figure((9.6, 6.6), dpi=110, layout="constrained")
panels = figure.subplots(2, 2, height_ratios=(2.2, 1), gridspec_kw={"hspace": 0.08}).ravel()
plane = regular_space(1, [LEVEL] * 2, LEVEL)
draw_elements(panels[0], plane)
draw_cut(panels[1], plane)
draw_tiles(panels[2])
draw_phase(panels[3])
titles = [
    f"A sparse grid of level {LEVEL}",
    "The same grid on two ranks",
    "The slab (x, v) of a 3D grid of level 3",
    "A phase, on one rank",
]
for axes, title in zip(panels, titles, strict=True):
    axes.set_title(title, weight="bold", size=11)

buffer = io.BytesIO()
figure.savefig(buffer)
picture = Image.open(buffer).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE)
picture.save(Path(__file__).with_suffix(".png"), optimize=True)
