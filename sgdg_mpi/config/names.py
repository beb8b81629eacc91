"""Checks the user's own names, and evaluates the constants, which may use each other."""

from __future__ import annotations

import graphlib
import re
from typing import Any

from sgdg_mpi.config.faults import Faults, Key
from sgdg_mpi.config.sections import read
from sgdg_mpi.config.values import Number
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.hints import shorten
from sgdg_mpi.formulas.parser import RESERVED
from sgdg_mpi.formulas.tokens import tokenize

MAX_NAME = 64  # characters
MAX_CONSTANTS = 1000


def check_name(key: Key, faults: Faults, in_formulas: bool = True) -> None:
    """Add a fault unless the last part of `key` is a valid name.

    A name that can appear `in_formulas` must not be one that formulas reserve, such as pi or sin.
    """
    name = key[-1]
    if not (name.isidentifier() and re.fullmatch(r"\w+", name)):
        faults.add(key, "a name takes letters, digits and _, and does not start with a digit")
    elif len(name) > MAX_NAME:
        faults.add(key, f"the name is longer than the limit of {MAX_NAME} characters")
    elif in_formulas and name.lower() in RESERVED and name != "T":
        faults.add(key, f'"{name}" has its own meaning in formulas: choose another name')


def words(value: Any) -> set[str]:
    """Return the names that occur in a formula's text, or in all the texts of a section or list."""
    if isinstance(value, dict | list):
        return set().union(*map(words, value.values() if isinstance(value, dict) else value))
    try:
        tokens = tokenize(value)[1] if isinstance(value, str) else []
    except InputError:
        return set()
    return {token.text for token in tokens if token.kind == "name"}


def read_constants(written: Any, faults: Faults) -> dict[str, Formula]:
    """Return the value of each constant, evaluated in the order of their dependencies.

    An invalid constant stays a symbolic variable, so that the formulas which use it still parse and
    the fault is reported only once.
    """
    if not isinstance(written, dict):
        return {}
    if len(written) > MAX_CONSTANTS:
        faults.add(("constants",), f"there are more than the limit of {MAX_CONSTANTS}")
        raise faults.error()
    for name in sorted(written):
        check_name(("constants", name), faults)
    scope = {name: Formula.variable(name) for name in sorted(written) if name not in RESERVED}
    dependencies = {name: sorted(words(written[name]) & scope.keys()) for name in scope}
    sorter = graphlib.TopologicalSorter(dependencies)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        cause = f"is defined by itself: {shorten(' uses '.join(cycle), 200)}"
        faults.add(("constants", cycle[0]), cause)
    while ready := sorter.get_ready():
        for name in ready:
            number = read(Number(), written[name], ("constants", name), scope, faults)
            if number is not None:
                scope[name] = Formula.constant(number)
        sorter.done(*ready)
    return scope
