"""Draws the README's picture from a run of inputs/two_stream.yaml.

python docs/images/two_stream.py out/two_stream
"""

import io
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import sgdg_mpi

x, v = np.linspace(0, 4 * np.pi, 500), np.linspace(-4.2, 4.2, 400)
figure = Figure((12, 3.2), dpi=125, facecolor="black")
panels = figure.subplots(1, 3)
figure.subplots_adjust(0, 0, 1, 1, wspace=0.012)
for axes, time in zip(panels, (10, 15, 20), strict=True):
    f = sgdg_mpi.load(sys.argv[1], time)
    values = f.evaluate(x=x, v=v[:, None])
    axes.imshow(values, "magma", vmin=0, vmax=0.33, origin="lower", aspect="auto")
    axes.text(
        0.03, 0.91, f"$f(x, v)$ at $t$ = {f.time:g}", c="w", size=13, transform=axes.transAxes
    )
    axes.set_axis_off()

buffer = io.BytesIO()
figure.savefig(buffer)
picture = Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
picture.save(Path(__file__).with_suffix(".png"), optimize=True)
