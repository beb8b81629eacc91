"""Reads an input into a checked `Problem`, and writes a `Problem` back as YAML.

`read_problem` reads what a user gives: a file or a dict. `dump_problem` makes the *resolved* input,
with the defaults filled in, which every snapshot stores. `read_stored` reads that text again.

Each mistake in an input is a *fault*. The stages of reading collect the faults in a `Faults` and go
on where they can, so that one `InputError` lists many faults, each with its file and line.
"""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from sgdg_mpi.config import extra_terms, rules, schema, sections
from sgdg_mpi.config.assemble import assemble, observables_of, read_formulas
from sgdg_mpi.config.callables import placeholder_initial
from sgdg_mpi.config.divergence import check_divergences
from sgdg_mpi.config.document import parse_yaml
from sgdg_mpi.config.faults import Faults, Key, Place
from sgdg_mpi.config.formula_reader import FormulaReader
from sgdg_mpi.config.left_out import fill_in
from sgdg_mpi.config.names import read_constants
from sgdg_mpi.config.observables import spelt
from sgdg_mpi.config.output_rules import check_outputs, check_quantities
from sgdg_mpi.config.problem import SIDES, Problem, entry
from sgdg_mpi.config.text import read_text
from sgdg_mpi.config.tree import Flattener, override
from sgdg_mpi.config.values import NOT_IN_PATHS, Directory, describe
from sgdg_mpi.config.vocabulary import Vocabulary
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.hints import suggest
from sgdg_mpi.formulas.tokens import words

Source = str | os.PathLike[str] | Mapping[str, Any]  # the name of a YAML file, or a dict


def read_problem(
    source: Source,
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
    written = _Written.of(source, overrides)
    faults = written.faults
    if not needs_initial:
        _fill_missing_initial(written.data)
    if output is not None:
        faults.places["output", "directory"] = Place("--output")
        output = sections.read(
            Directory(), output, ("output", "directory"), constants={}, faults=faults
        )
    problem = _build_problem(written, output)
    return replace(problem, extra_terms=extra_terms.from_comment(written.text))


def rewrite_input(source: Source, overrides: Iterable[str], problem: Problem) -> str:
    """Return an input with its `overrides` applied, as YAML. `problem` is what the two read as.

    Unlike `dump_problem`, this leaves each number as it was written, so that a range such as
    2*pi/k still follows its constant. A Python function becomes its note.
    """

    def rewritten(value: Any, key: Key) -> Any:
        if isinstance(value, dict):
            section = {n: rewritten(v, (*key, n)) for n, v in value.items() if v is not None}
            return {name: item for name, item in section.items() if item != {}}
        if isinstance(value, list):
            pairs = zip(SIDES, value, strict=False) if len(value) == 2 else (("", v) for v in value)
            return [rewritten(item, (*key, side)) for side, item in pairs]
        if isinstance(value, str):
            return _unquoted(value)
        if isinstance(value, int | float):
            return value
        return entry(problem.resolved, key)  # a function, a path, or another kind of number

    return _as_yaml(rewritten(_Written.of(source, overrides).data, key=()))


def _unquoted(text: str) -> int | float | str:
    """Return the number or the truth that `text` spells, which YAML would quote, or the text."""
    if text in ("true", "false"):
        return text == "true"
    if re.fullmatch(r"-?(0|[1-9][0-9]{0,15})", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?[0-9]+\.[0-9]+", text) else text


def read_stored(text: str) -> Problem:
    """Read the text of `dump_problem`.

    The text cannot hold a Python function, so a formula that was one raises if it is evaluated.
    """
    faults = Faults({(): Place("stored input", line=1)})
    written = _Written(parse_yaml(text, "stored input", faults), (), faults)
    problem = _build_problem(written, directory=None, stored=True)
    return replace(problem, extra_terms=extra_terms.from_comment(text))


def dump_problem(problem: Problem) -> str:
    """Return the resolved input, as YAML that reads back to the same problem."""
    return extra_terms.as_comment(problem.extra_terms) + _as_yaml(dict(problem.resolved))


def _as_yaml(data: dict[str, Any]) -> str:
    return yaml.dump(
        data, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=sys.maxsize
    )


class _Dumper(yaml.SafeDumper):
    """Writes a repeated value out in full, with no YAML anchors or aliases."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


class _Written:
    """An input as plain dicts and lists, with the `--set` overrides applied but nothing checked.

    Attributes:
        faults: The places of the keys, and the faults found so far.
        stem: The name from which the default output directory is made.
        text: The content of the file, if there is one.
        is_gridless: Whether `grid` is absent, before the overrides or because of one.
    """

    def __init__(
        self, tree: Any, overrides: Iterable[str], faults: Faults, stem: str = "run", text: str = ""
    ) -> None:
        self.faults = faults
        self.stem = stem
        self.text = text
        flattener = Flattener(faults)
        data = flattener.flatten(tree)
        if not isinstance(data, dict):
            form = f'must be lines of "key: value", not {describe(data)}'
            faults.add((), "the input is empty" if data is None else f"the input {form}")
            raise faults.error()
        self.data: dict[str, Any] = data
        self.is_gridless = not data.get("grid")
        original = {section: self._names(section) for section in ("constants", "profiles")}
        for setting in [overrides] if isinstance(overrides, str) else overrides:
            override(data, setting, flattener)
            self.is_gridless |= not data.get("grid")
        # A misspelt constant would otherwise leave a whole parameter scan at one value.
        for section, names in original.items():
            for name in sorted(self._names(section) - names):
                if name not in words(data):
                    faults.add((section, name), f"is not used by the input{suggest(name, names)}")
        if data.get("field", "") is None:
            faults.add(("field",), "has no value (for no field, write none)")

    @classmethod
    def of(cls, source: Source, overrides: Iterable[str]) -> _Written:
        """Read a YAML file or a dict."""
        if isinstance(source, Mapping):
            return cls(source, overrides, Faults())
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"an input is a file's name or a dict, not {describe(source)}")
        path = Path(source)
        if "\n" in str(path):
            raise InputError("an input is a file's name or a dict, not YAML text")
        faults = Faults({(): Place(str(path), line=1)})
        text = read_text(path)
        tree = parse_yaml(text, str(path), faults)
        return cls(tree, overrides, faults, NOT_IN_PATHS.sub("_", path.stem), text)

    def _names(self, section: str) -> set[str]:
        return set(self.data[section]) if isinstance(self.data.get(section), dict) else set()


def _fill_missing_initial(data: dict[str, Any]) -> None:
    """Put a placeholder function in place of each absent `initial`.

    The resolved input then has the note of a Python function (see `callables`) as its `initial`.
    `read_problem` refuses such a note, so the run cannot be repeated from the placeholder's zeros.
    """
    species = data.get("species")
    for section in species.values() if isinstance(species, dict) and species else [data]:
        if isinstance(section, dict) and section.get("initial") is None:
            section["initial"] = placeholder_initial


def _build_problem(
    written: _Written, directory: str | os.PathLike[str] | None, stored: bool = False
) -> Problem:
    """Check an input and return its problem, or raise an `InputError` with all the faults.

    Args:
        written: The input.
        directory: An output directory that replaces the input's.
        stored: Whether the input comes from a snapshot. The checks of the output, of the formulas'
            values and of the divergences are then skipped.
    """
    data = written.data
    faults = written.faults
    constants = read_constants(data.get("constants"), faults)
    given: schema.Input = sections.read(schema.Input, data, (), constants, faults)
    given.output = given.output or schema.Output.model_construct()
    given.output.directory = str(directory or given.output.directory or f"out/{written.stem}")
    rules.complete(given)
    left_out = fill_in(given, written.is_gridless, faults)
    rules.check(given, faults)
    if not stored:
        check_outputs(given, faults)
    axes = list(given.domain)
    velocities = axes[len(rules.positions(given)) :]
    vocabulary = Vocabulary(constants, {}, axes, velocities, spelt(observables_of(given)))
    reader = FormulaReader(vocabulary, given.time.end if given.time else None, faults, stored)
    formulas = read_formulas(given, reader)
    if faults.found:
        raise faults.error()
    problem = assemble(given, formulas, reader, left_out)
    if not stored:
        check_divergences(problem, faults)
        check_quantities(problem, faults)
        if problem.electrons and not problem.electrons.response:
            faults.add(("boltzmann_electrons", "density"), "is 0 everywhere: leave the section out")
    if faults.found:
        raise faults.error()
    return problem
