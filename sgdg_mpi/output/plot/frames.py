"""The figures of each snapshot in a series, as files or as an animation.

`sgdg-mpi plot` calls `stills` or `animations`. A `Selection` says what to draw, and a `Style` how.
By default a snapshot gets a figure of the solution, one of any moments and fields, and on an
adaptive grid one of the elements.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from sgdg_mpi.errors import InputError
from sgdg_mpi.output.drafts import replacing
from sgdg_mpi.output.plot.elements import element_figure
from sgdg_mpi.output.plot.figures import save
from sgdg_mpi.output.plot.panels import MAX_POINTS, Panel, limits, overlaid, panel_figure
from sgdg_mpi.output.plot.style import Style
from sgdg_mpi.output.solution import Solution
from sgdg_mpi.output.views import Selection, moment_keys, select, solution_key

FRAME_MILLISECONDS = 120

Series = Iterable[tuple[int, Solution]]  # each snapshot's number and solution


def stills(
    series: Series, selection: Selection, directory: Path, suffix: str, style: Style, elements: bool
) -> Iterator[Path]:
    """Write each snapshot's figures, each on a scale of its own, and yield their paths.

    `suffix` names the format. `elements` asks for the figure of the elements on any grid.
    """
    for number, solution in series:
        for stem, panels in _pages(solution, selection, style).items():
            figure = panel_figure(panels, _title(solution), log=style.log)
            yield save(figure, directory / f"{stem}_{number:06d}.{suffix}")
        if _shows_elements(solution, selection, elements):
            yield save(element_figure(solution), directory / f"elements_{number:06d}.{suffix}")


def animations(
    series: Series, selection: Selection, directory: Path, style: Style, elements: bool
) -> Iterator[Path]:
    """Write one GIF for each kind of figure, on one scale for all times, and yield the paths."""
    titles = []
    pages = defaultdict(list)  # by the stem of a file's name: the panels of each frame
    element_pictures = []
    for _, solution in series:
        titles.append(_title(solution))
        for stem, panels in _pages(solution, selection, style).items():
            pages[stem].append(panels)
        if _shows_elements(solution, selection, elements):
            element_pictures.append(_rasterise(element_figure(solution)))
    for stem, frames in pages.items():
        ranges = [limits(history) for history in zip(*frames, strict=True)]
        pictures = [
            _rasterise(panel_figure(panels, title, ranges, style.log))
            for panels, title in zip(frames, titles, strict=True)
        ]
        yield _save_gif(pictures, directory / f"{stem}.gif")
    if element_pictures:
        yield _save_gif(element_pictures, directory / "elements.gif")


def snapshot_figure(solution: Solution, selection: Selection, log: bool) -> Figure:
    """Return the first of a snapshot's figures: that of the selection, or of the solution."""
    panels = next(iter(_pages(solution, selection, Style(log)).values()))
    return panel_figure(panels, _title(solution), log=log)


def _pages(solution: Solution, selection: Selection, style: Style) -> dict[str, list[Panel]]:
    """Return the panels of each figure of a snapshot, by the stem of the figure's file name."""
    most = max(selection.points.values(), default=0)
    if most > MAX_POINTS:
        raise InputError(f"a plot takes at most {MAX_POINTS} points along an axis, not {most}")
    views = [view.on(plane) for view in select(solution, selection) for plane in view.planes]
    has_field = solution._state.electric_field is not None
    if selection.is_default and has_field and solution._problem.velocities:
        # A wave in the linear regime cannot be seen in f itself.
        waves = select(solution, replace(selection, quantities=["delta_f"]))
        views += [view.on(view.planes[0]) for view in waves]
    pages = {selection.stem(solution_key(solution)): views}
    keys = moment_keys(solution) if selection.is_default else []
    if keys:
        moments = select(solution, replace(selection, quantities=keys))
        pages[selection.stem("moments")] = [view.on(view.planes[0]) for view in moments]
    drawn = {stem: [Panel.of(v, selection, style) for v in page] for stem, page in pages.items()}
    return {
        stem + style.suffix: overlaid(panels) if style.overlay else panels
        for stem, panels in drawn.items()
    }


def _shows_elements(solution: Solution, selection: Selection, asked: bool) -> bool:
    """Return whether to draw the elements: if `asked`, and by default on an adaptive grid."""
    return asked or (selection.is_default and solution._problem.grid.adapt is not None)


def _title(solution: Solution) -> str:
    return f"$t$ = {solution.time:.6g}"


def _rasterise(figure: Figure) -> Image.Image:
    """Render a figure as an image with a palette, for a frame of a GIF."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    pixels = np.asarray(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
    return Image.fromarray(pixels[..., :3]).quantize(method=Image.Quantize.MAXCOVERAGE)


def _save_gif(pictures: Sequence[Image.Image], path: Path) -> Path:
    first, *rest = pictures
    with replacing(path) as draft:
        first.save(
            draft, "GIF", save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0
        )
    return path
