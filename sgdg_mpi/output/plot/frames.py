"""The figures of each snapshot in a series, as files or as an animation."""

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

Series = Iterable[tuple[int, Solution]]


def stills(
    series: Series, selection: Selection, directory: Path, suffix: str, style: Style, elements: bool
) -> Iterator[Path]:
    """Writes each snapshot's figures, each on a scale of its own."""
    for number, solution in series:
        for stem, panels in _pages(solution, selection, style).items():
            figure = panel_figure(panels, _title(solution), log=style.log)
            yield save(figure, directory / f"{stem}_{number:06d}.{suffix}")
        if _shows_elements(solution, selection, elements):
            yield save(element_figure(solution), directory / f"elements_{number:06d}.{suffix}")


def animations(
    series: Series, selection: Selection, directory: Path, style: Style, elements: bool
) -> Iterator[Path]:
    """Writes one GIF in place of each series of stills, on one scale for all times."""
    titles, pages, grids = [], defaultdict(list), []
    for _, solution in series:
        titles.append(_title(solution))
        for stem, panels in _pages(solution, selection, style).items():
            pages[stem].append(panels)
        if _shows_elements(solution, selection, elements):
            grids.append(_picture(element_figure(solution)))
    for stem, frames in pages.items():
        ranges = [limits(history) for history in zip(*frames, strict=True)]
        pictures = [
            _picture(panel_figure(panels, title, ranges, style.log))
            for panels, title in zip(frames, titles, strict=True)
        ]
        yield _save_gif(pictures, directory / f"{stem}.gif")
    if grids:
        yield _save_gif(grids, directory / "elements.gif")


def _pages(solution: Solution, selection: Selection, style: Style) -> dict[str, list[Panel]]:
    """The panels of each figure, by the stem of its file's name."""
    if (most := max(selection.points.values(), default=0)) > MAX_POINTS:
        raise InputError(f"a plot takes at most {MAX_POINTS} points along an axis, not {most}")
    views = [view.on(plane) for view in select(solution, selection) for plane in view.planes]
    if selection.is_default and solution._state.electric_field is not None:
        # A wave in the linear regime cannot be seen in f itself.
        waves = select(solution, replace(selection, quantities=["delta_f"]))
        views += [view.on(view.planes[0]) for view in waves]
    pages = {selection.stem(solution_key(solution)): views}
    if selection.is_default and (keys := moment_keys(solution)):
        moments = select(solution, replace(selection, quantities=keys))
        pages[selection.stem("moments")] = [view.on(view.planes[0]) for view in moments]
    drawn = {stem: [Panel.of(v, selection, style) for v in page] for stem, page in pages.items()}
    return {
        stem + "_log" * style.log: overlaid(panels) if style.overlay else panels
        for stem, panels in drawn.items()
    }


def _shows_elements(solution: Solution, selection: Selection, asked: bool) -> bool:
    return asked or (selection.is_default and solution._problem.grid.adapt is not None)


def _title(solution: Solution) -> str:
    return f"$t$ = {solution.time:.6g}"


def _picture(figure: Figure) -> Image.Image:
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
