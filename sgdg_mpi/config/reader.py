"""Reads an input into a checked `Problem`, and writes a `Problem` back as YAML.

`read_problem` reads what a user gives: a file or a dict. `dump_problem` makes the *resolved* input,
with the defaults filled in, which every snapshot stores. `read_stored` reads that text again.

Each mistake in an input is a *fault*. The stages of reading collect the faults in a `Faults` and go
on where they can, so that one `InputError` lists many faults, each with its file and line.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from sgdg_mpi.config import extra_terms, rules, schema, sections
from sgdg_mpi.config.assemble import assemble, read_formulas
from sgdg_mpi.config.callables import placeholder_initial
from sgdg_mpi.config.divergence import check_divergences
from sgdg_mpi.config.document import parse_yaml
from sgdg_mpi.config.faults import Faults, Place
from sgdg_mpi.config.formula_reader import FormulaReader
from sgdg_mpi.config.names import read_constants, words
from sgdg_mpi.config.output_rules import check_outputs, check_quantities
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.config.text import read_text
from sgdg_mpi.config.tree import Flattener, override
from sgdg_mpi.config.values import NOT_IN_PATHS, Directory, describe
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.hints import suggest


def read_problem(
    source: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Iterable[str] = (),
    output: str | os.PathLike[str] | None = None,
    needs_initial: bool = True,
) -> Problem:
    """Read a YAML file or a dict, or raise an `InputError` that lists all its faults.

    Args:
        source: The name of a file, or the input as a dict.
        overrides: `KEY=VALUE` settings, as given to `--set`.
        output: A directory that replaces `output.directory`.
        needs_initial: False for a run that starts from a snapshot, and so may leave out `initial`.
    """
    if isinstance(source, Mapping):
        faults = Faults()
        tree = source
        stem = "run"
        text = ""
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        if "\n" in str(path):
            raise InputError("an input is a file's name or a dict, not YAML text")
        faults = Faults({(): Place(str(path), line=1)})
        stem = NOT_IN_PATHS.sub("_", path.stem)
        text = read_text(path)
        tree = parse_yaml(text, str(path), faults)
    else:
        raise InputError(f"an input is a file's name or a dict, not {describe(source)}")
    data = _plain_data(tree, [overrides] if isinstance(overrides, str) else overrides, faults)
    if not needs_initial:
        _fill_missing_initial(data)
    if output is not None:
        faults.places["output", "directory"] = Place("--output")
        output = sections.read(
            Directory(), output, ("output", "directory"), constants={}, faults=faults
        )
    problem = _build_problem(data, faults, output, default_directory=f"out/{stem}")
    return replace(problem, extra_terms=extra_terms.from_comment(text))


def read_stored(text: str) -> Problem:
    """Read the text of `dump_problem`.

    The text cannot hold a Python function, so a formula that was one raises if it is evaluated.
    """
    faults = Faults({(): Place("stored input", line=1)})
    data = _plain_data(parse_yaml(text, "stored input", faults), overrides=(), faults=faults)
    problem = _build_problem(data, faults, directory=None, default_directory="out/run", stored=True)
    return replace(problem, extra_terms=extra_terms.from_comment(text))


def dump_problem(problem: Problem) -> str:
    """Return the resolved input, as YAML that reads back to the same problem."""
    return extra_terms.as_comment(problem.extra_terms) + yaml.dump(
        dict(problem.resolved),
        Dumper=_Dumper,
        sort_keys=False,
        default_flow_style=None,
        width=sys.maxsize,
    )


class _Dumper(yaml.SafeDumper):
    """Writes a repeated value out in full, with no YAML anchors or aliases."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


def _plain_data(tree: Any, overrides: Iterable[str], faults: Faults) -> dict[str, Any]:
    """Return the input as plain dicts and lists, with the `--set` overrides applied."""
    flattener = Flattener(faults)
    data = flattener.flatten(tree)
    if not isinstance(data, dict):
        form = f'must be lines of "key: value", not {describe(data)}'
        faults.add((), "the input is empty" if data is None else f"the input {form}")
        raise faults.error()
    original_constants = _constant_names(data)
    for setting in overrides:
        override(data, setting, flattener)
    # A misspelt constant would otherwise leave a whole parameter scan at one value.
    for name in sorted(_constant_names(data) - original_constants):
        if name not in words(data):
            faults.add(
                ("constants", name), f"is not used by the input{suggest(name, original_constants)}"
            )
    if data.get("field", "") is None:
        faults.add(("field",), "has no value (for no field, write none)")
    return data


def _fill_missing_initial(data: dict[str, Any]) -> None:
    """Put a placeholder function in place of each absent `initial`.

    The resolved input then has the note of a Python function (see `callables`) as its `initial`.
    `read_problem` refuses such a note, so the run cannot be repeated from the placeholder's zeros.
    """
    species = data.get("species")
    for section in species.values() if isinstance(species, dict) and species else [data]:
        if isinstance(section, dict) and section.get("initial") is None:
            section["initial"] = placeholder_initial


def _constant_names(data: Mapping[str, Any]) -> set[str]:
    return set(data["constants"]) if isinstance(data.get("constants"), dict) else set()


def _build_problem(
    data: dict[str, Any],
    faults: Faults,
    directory: str | os.PathLike[str] | None,
    default_directory: str,
    stored: bool = False,
) -> Problem:
    """Check plain data and return its problem, or raise an `InputError` with all the faults.

    Args:
        data: The input, from `_plain_data`.
        faults: The places of the keys, and the faults found so far.
        directory: An output directory that replaces the input's.
        default_directory: The output directory if neither gives one.
        stored: Whether the input comes from a snapshot. The checks of the output, of the formulas'
            values and of the divergences are then skipped.
    """
    constants = read_constants(data.get("constants"), faults)
    given: schema.Input = sections.read(schema.Input, data, (), constants, faults)
    given.output = given.output or schema.Output.model_construct()
    given.output.directory = str(directory or given.output.directory or default_directory)
    rules.complete(given)
    rules.check(given, faults)
    if not stored:
        check_outputs(given, faults)
    reader = FormulaReader(constants, given.time.end if given.time else None, faults, stored)
    formulas = read_formulas(given, reader)
    if faults.found:
        raise faults.error()
    problem = assemble(given, formulas, reader)
    if not stored:
        check_divergences(problem, faults)
        check_quantities(problem, faults)
    if faults.found:
        raise faults.error()
    return problem
