"""From YAML and formulas to a typed, checked problem."""

from sgdg_mpi.config.errors import InputError
from sgdg_mpi.config.formula import Formula, parse
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.config.separate import Product, separate

__all__ = ["Formula", "InputError", "Problem", "Product", "parse", "separate"]
