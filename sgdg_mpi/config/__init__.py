"""From YAML and formulas to a typed, checked problem."""

from sgdg_mpi.config.errors import InputError
from sgdg_mpi.config.formula import Formula, parse
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.config.reader import dump_problem, read_problem, read_stored
from sgdg_mpi.config.resume import incompatible_keys
from sgdg_mpi.config.schema import json_schema
from sgdg_mpi.config.separate import Product, separate

__all__ = [
    "Formula",
    "InputError",
    "Problem",
    "Product",
    "dump_problem",
    "incompatible_keys",
    "json_schema",
    "parse",
    "read_problem",
    "read_stored",
    "separate",
]
