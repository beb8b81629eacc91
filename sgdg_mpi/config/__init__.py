"""Reads an input, from YAML or a dict, into a typed and checked `Problem`.

A *fault* is one mistake in the input. `reader` drives these stages, which collect all the faults in
one `Faults`:

1. `text` and `document` decode a file and parse its YAML.
2. `tree` makes plain data of it, and applies the `--set` options.
3. `names` evaluates the constants, and `sections` reads the data against `schema` and `values`.
4. `left_out` completes the grid and the scheme. `rules` and the `*_rules` modules check the keys
   against each other.
5. `formula_reader` parses each formula with the `vocabulary`, and tests it at sample points.
6. `assemble` builds the `Problem` of `problem`, on which `divergence` and `output_rules` make the
last checks.

`compatibility` compares two problems, for a run that resumes from a snapshot.
"""

from sgdg_mpi.config.compatibility import incompatible_keys
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.config.reader import dump_problem, read_problem, read_stored
from sgdg_mpi.config.schema import json_schema

__all__ = [
    "Problem",
    "dump_problem",
    "incompatible_keys",
    "json_schema",
    "read_problem",
    "read_stored",
]
