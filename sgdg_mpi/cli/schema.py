"""`sgdg-mpi schema`: the input's JSON Schema."""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence

from sgdg_mpi.config import json_schema


def main(argv: Sequence[str]) -> int:
    """Print the schema, and return the exit status."""
    argparse.ArgumentParser(
        prog="sgdg-mpi schema",
        description="Print the JSON Schema of the input, with which an editor can complete and "
        "check keys. Save it as schema.json, and open an input with the line "
        "'# yaml-language-server: $schema=schema.json'.",
    ).parse_args(argv)
    print(json.dumps(json_schema(), indent=2))
    return 0
