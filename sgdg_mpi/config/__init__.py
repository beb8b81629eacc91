"""Reads an input, from YAML or a dict, into a typed and checked problem."""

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
