"""Checks the user's own names, and evaluates the constants, which may use each other."""

from __future__ import annotations

import graphlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from sgdg_mpi.config.faults import Faults, Key
from sgdg_mpi.config.sections import read
from sgdg_mpi.config.values import Number
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.hints import shorten
from sgdg_mpi.formulas.parser import RESERVED
from sgdg_mpi.formulas.tokens import words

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
    for name in in_order_of_use("constants", {name: written[name] for name in scope}, faults):
        number = read(Number(), written[name], ("constants", name), scope, faults)
        if number is not None:
            scope[name] = Formula.constant(number)
    return scope


def in_order_of_use(section: str, written: Mapping[str, Any], faults: Faults) -> Iterator[str]:
    """Yield the names of a section's definitions, each after the names that its text uses.

    A name that is defined by itself is a fault. It is left out, with all that depend on it.
    """
    uses = {name: sorted(words(text) & written.keys()) for name, text in written.items()}
    sorter = graphlib.TopologicalSorter(uses)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        cause = f"is defined by itself: {shorten(' uses '.join(cycle), 200)}"
        faults.add((section, cycle[0]), cause)
    while ready := sorter.get_ready():
        yield from ready
        sorter.done(*ready)
