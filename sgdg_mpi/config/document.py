"""Parses YAML into a tree of strings, in which each key knows its line.

`parse_yaml` serves for an input file and for the value of a `--set` option. The module `tree` then
turns the result into dicts. A `Place` is the file and the line that an error message cites.

Only PyYAML's parser is used, and this module builds the tree from its events. PyYAML's constructors
would make a number of `12:00:00`, a boolean of `no`, and text of `1e-3`; here the schema alone says
what a value means.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import yaml

from sgdg_mpi.config.faults import Faults, Place
from sgdg_mpi.config.text import tidy
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.hints import shorten
from sgdg_mpi.formulas.tokens import MAX_LENGTH

MAX_NESTING = 20  # levels of sections and lists
MAX_VALUES = 20_000  # keys and values in one input

_NULLS = ("", "~", "null", "Null", "NULL")
_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{name}"
    for name in ("str", "int", "float", "bool", "null", "seq", "map", "merge", "python/tuple")
}
_CURLY_QUOTES = re.compile("[\u2018\u201c\u201e](.*)[\u2019\u201c\u201d]", re.DOTALL)
# Advice for the user, by a phrase of PyYAML's error message.
_HINTS = {
    "mapping values are not": "check the indentation and the colons of this line and the one above",
    "sequence entries are not": 'write a minus with no space after it, or "quote" the value',
    "could not find expected ':'": "a key needs a colon and a space after it",
    "expected <block end>": "check the indentation, the brackets and the quotes",
    "expected ',' or": "check the brackets and the commas",
    "unknown escape": "use 'single quotes' around a backslash",
    "escape sequence": "use 'single quotes' around a backslash",
    "unexpected end of stream": "a quote is never closed",
    "alphabetic or numeric": 'put a value that starts with * or & in "quotes"',
}


class Entry(NamedTuple):
    """One key of a mapping, with the place where it was written and its value."""

    name: str
    place: Place
    value: Any


@dataclass
class Table:
    """A mapping as it was written: in order, with any duplicates, and with `<<` unmerged."""

    entries: list[Entry]


def parse_yaml(text: str, source: str, faults: Faults, numbered: bool = True) -> Any:
    """Return the document as a tree of `Table`, list, str and None, or raise an `InputError`.

    An alias is the same object as its anchor.

    Args:
        text: The YAML text.
        source: The name of the file or option that holds the text, for messages.
        faults: Collects what is wrong.
        numbered: Whether messages give line numbers.
    """
    text = tidy(text, source, faults)
    composer = _Composer(text, source, faults, numbered)
    try:
        return composer.document()
    except yaml.MarkedYAMLError as error:
        problem = str(error.problem)
        # PyYAML notices an unclosed bracket or quote only further on, so cite where it opened.
        left_open = re.search("flow (seq|map)|quoted scalar|simple key", str(error.context))
        place = composer.place(error.context_mark if left_open else error.problem_mark)
        hint = next((f": {hint}" for words, hint in _HINTS.items() if words in problem), "")
        # If `tidy` has reported a tab that indents a line, that tab is the likely cause.
        if not any(key == () for _, key, _ in faults.found):
            faults.add((), f"not valid YAML ({shorten(problem, 80)}){hint}", place)
    except (ValueError, OverflowError) as error:
        cause = str(error) if isinstance(error, InputError) else "not valid YAML"
        faults.add((), cause, composer.place(composer.event.start_mark))
    raise faults.error()


class _Composer:
    """Builds the tree from PyYAML's events, by recursive descent. `event` is the next event."""

    def __init__(self, text: str, source: str, faults: Faults, numbered: bool) -> None:
        self.events: Iterator[Any] = yaml.parse(text, Loader=yaml.BaseLoader)
        self.text = text
        self.source = source
        self.faults = faults
        self.numbered = numbered
        self.anchors: dict[str, Any] = {}
        self.count = 0  # events consumed
        self.event: Any = next(self.events)

    def place(self, mark: Any) -> Place:
        """Return the place of one of PyYAML's marks, whose lines count from 0."""
        return Place(self.source, mark.line + 1 if self.numbered and mark else 0)

    def advance(self) -> Any:
        """Consume the next event and return it."""
        self.count += 1
        if self.count > 3 * MAX_VALUES:
            raise InputError(f"the input has more than the limit of {MAX_VALUES} values")
        event, self.event = self.event, next(self.events)
        return event

    def document(self) -> Any:
        """Read the whole stream, in which only one document may have content."""
        self.advance()
        tree = None
        while not isinstance(self.event, yaml.StreamEndEvent):
            start = self.advance()
            value = self.value(depth=0)
            if tree is not None and value is not None:
                cause = 'a second document starts here: remove the "---", or split the file'
                self.faults.add((), cause, self.place(start.start_mark))
            tree = value if tree is None else tree
            self.advance()
        return tree

    def value(self, depth: int, flow: bool = False) -> Any:
        """Read one scalar, list, mapping or alias. `flow` is true inside [] or {}."""
        if depth > MAX_NESTING:
            raise InputError(f"the input is nested deeper than the limit of {MAX_NESTING}")
        if isinstance(self.event, yaml.AliasEvent):
            if self.event.anchor not in self.anchors:
                name = shorten(str(self.event.anchor))
                raise InputError(f'"*{name}" has no finished anchor "&{name}" before it')
            return self.anchors[self.advance().anchor]
        tag = getattr(self.event, "tag", None)
        if tag not in _TAGS:
            tag = shorten(str(tag).replace("tag:yaml.org,2002:", "!!"))
            raise InputError(f'the tag "{tag}" is not allowed: write plain numbers and text')
        event = self.advance()
        result: Any
        if isinstance(event, yaml.ScalarEvent):
            result = self.scalar(event, flow)
        elif isinstance(event, yaml.SequenceStartEvent):
            result = []
            while not isinstance(self.event, yaml.SequenceEndEvent):
                result.append(self.value(depth + 1, bool(event.flow_style)))
            self.advance()
        else:
            result = self.table(depth + 1, event.flow_style)
        if event.anchor:
            self.anchors[event.anchor] = result
        return result

    def table(self, depth: int, flow: bool) -> Table:
        """Read the entries of a mapping whose start has been consumed."""
        table = Table([])
        while not isinstance(self.event, yaml.MappingEndEvent):
            start = self.event
            name = self.value(depth)
            if name is None:  # a key such as `null` is a word like any other
                name = getattr(start, "value", None)
            value = self.value(depth, flow)
            place = self.place(start.start_mark)
            if isinstance(name, str):
                table.entries.append(Entry(name, place, value))
            else:
                self.faults.add((), "a key must be a word, not a list or a section", place)
        self.advance()
        return table

    def scalar(self, event: Any, flow: bool) -> str | None:
        """Return the text of a scalar, or None if it is an unquoted null."""
        text: str = event.value
        if event.style:  # quoted, or a block
            return text
        # Inside [] or {}, YAML cuts `max(a, b)` at the comma, so the pieces are joined again.
        end = event.end_mark.index
        while flow and text.count("(") > text.count(")") and self.continues(text):
            part = self.advance()
            text += ("," if part.start_mark.index == end + 1 else ", ") + part.value
            end = part.end_mark.index
            if isinstance(self.event, yaml.ScalarEvent) and not self.event.value:
                self.advance()  # in {}, YAML read `part` as a key: skip that key's empty value
        if quoted := _CURLY_QUOTES.fullmatch(text):
            return quoted[1]
        return None if text in _NULLS else text

    def continues(self, text: str) -> bool:
        """Return whether the next scalar is the rest of a formula, and not a key with a value."""
        event = self.event
        is_key = self.text.startswith(":", event.end_mark.index)
        bare = isinstance(event, yaml.ScalarEvent) and not event.style
        return bare and not is_key and len(text) <= MAX_LENGTH
