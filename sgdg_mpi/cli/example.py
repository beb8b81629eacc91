"""`sgdg-mpi example`: list the inputs that ship with the package, or print one."""

from __future__ import annotations

import argparse
import difflib
import re
import sys
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path


def main(argv: Sequence[str]) -> int:
    """List the examples, or print the one that `argv` names. Return the exit status."""
    parser = argparse.ArgumentParser(
        prog="sgdg-mpi example",
        description="List the shipped inputs, or print one: sgdg-mpi example landau > landau.yaml",
    )
    parser.add_argument("name", metavar="NAME", nargs="?", help="the input to print")
    name = parser.parse_args(argv).name
    examples = _examples()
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
    """Return the paths of the shipped inputs, by name.

    A wheel has the folder `inputs/` inside the package, and a checkout has it beside the package.
    """
    package = Path(__file__).parent.parent
    folder = package / "inputs" if (package / "inputs").is_dir() else package.parent / "inputs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def _title(path: Path) -> str:
    """Return the comment that opens an input, up to its first full stop or colon."""
    lines = path.read_text(encoding="utf-8").splitlines()
    opening = takewhile(lambda line: line.startswith("# "), lines)
    comment = " ".join(line.lstrip("# ") for line in opening)
    return re.split(r"[.:](?: |$)", comment)[0]
