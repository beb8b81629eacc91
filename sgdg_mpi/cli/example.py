"""`sgdg-mpi example`: the shipped inputs."""

from __future__ import annotations

import argparse
import difflib
import re
import sys
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path


def main(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="sgdg-mpi example",
        description="List the shipped inputs, or print one: sgdg-mpi example landau > landau.yaml",
    )
    parser.add_argument("name", metavar="NAME", nargs="?", help="the input to print")
    name, examples = parser.parse_args(argv).name, _examples()
    if name is None:
        width = max(map(len, examples), default=0)
        for stem, path in examples.items():
            print(f"{stem:{width}}  {_title(path)}")
        return 0
    stem = Path(name).name.lower().removesuffix(".yaml").replace("-", "_")
    if stem not in examples:
        close = difflib.get_close_matches(stem, examples, n=1)
        hint = f'did you mean "{close[0]}"?' if close else "sgdg-mpi example lists them"
        print(f'error: there is no example "{name}" ({hint})', file=sys.stderr)
        return 2
    sys.stdout.buffer.write(examples[stem].read_bytes())
    return 0


def _examples() -> dict[str, Path]:
    """The shipped inputs by name. A wheel holds them inside the package, a checkout beside it."""
    package = Path(__file__).parent.parent
    folder = package / "inputs" if (package / "inputs").is_dir() else package.parent / "inputs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def _title(path: Path) -> str:
    """The comment that an input opens with, up to the first full stop or colon."""
    lines = path.read_text(encoding="utf-8").splitlines()
    comment = " ".join(line.lstrip("# ") for line in takewhile(lambda s: s[:2] == "# ", lines))
    return re.split(r"[.:](?: |$)", comment)[0]
