"""Runs the commands of docs/gallery.md, renews its pictures, and prints what each run costs.

python docs/images/gallery.py [NAME...]
"""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from sgdg_mpi.output.diagnostics_file import read_diagnostics

DOCS = Path(__file__).resolve().parents[1]
CASE = r"gallery/(\w+)\.png.*?```sh\n(.*?)# (\S+)\n```"

for name, commands, picture in re.findall(CASE, (DOCS / "gallery.md").read_text("utf-8"), re.S):
    if sys.argv[1:] and name not in sys.argv[1:]:
        continue
    with TemporaryDirectory() as folder:
        Path(folder, "inputs").symlink_to(DOCS.parent / "inputs")
        for line in commands.splitlines():
            words = [sys.executable, "-m", "sgdg_mpi", *shlex.split(line)[1:]]
            subprocess.run(words, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        run = Path(folder, "out", name)
        with Image.open(run / "plots" / picture) as image:
            small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
            small.save(DOCS / "images" / "gallery" / f"{name}.png", optimize=True)
        spent = json.loads((run / "summary.json").read_text())["seconds"]
        seconds = spent["setup"] + spent["stepping"] + spent["output"]
        print(f"{name}: {read_diagnostics(run)['dofs'].max():,} coefficients, {seconds:.0f} s")
