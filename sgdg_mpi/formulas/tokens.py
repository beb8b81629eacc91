"""Splits a formula into numbers, names and signs, as people type or paste them.

A *sign* is an operator or a punctuation mark, such as +, <=, `and`, a bracket or a comma.
"""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from sgdg_mpi.errors import FormulaError

MAX_LENGTH = 50_000  # characters in one formula

# Typographic characters and their plain forms: dashes, multiplication signs, division signs,
# invisible characters, and then the comparisons, the circumflex and pi.
_PLAIN_FORMS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217\u2219", "*")
    | dict.fromkeys("\u00f7\u2044\u2215", "/")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
    | {"\u2264": "<=", "\u2265": ">=", "\u2260": "!=", "\u02c6": "^", "\u03c0": " pi "}
)
_SUPERSCRIPT = re.compile("[\u207a\u207b]?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_FRACTION = re.compile("[\u00bc-\u00be\u2150-\u215e]")
_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER})|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>=!]=|&&|\|\||\S)"
)
_SPELLINGS = {"**": "^", "&": "and", "&&": "and", "|": "or", "||": "or"}


class Token(NamedTuple):
    """A number, a name or a sign, and where it starts in the plain text."""

    kind: str  # "number", "name", "sign" or "end"
    text: str
    start: int


def plain(text: str) -> str:
    """Return the text with typographic signs, superscripts and full-width forms made plain."""
    text = _SUPERSCRIPT.sub(lambda match: f"^({match[0]})", text)
    text = _FRACTION.sub(lambda match: f"({match[0]})", text)
    return unicodedata.normalize("NFKC", text).translate(_PLAIN_FORMS).strip()


def tokenize(text: str) -> tuple[str, list[Token]]:
    """Return the plain text and its tokens. The last token marks the end."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"the formula is longer than the limit of {MAX_LENGTH} characters")
    pasted_pi = "\u03c0" in text
    text = plain(text)
    tokens: list[Token] = []
    for match in _TOKEN.finditer(text):
        word = _SPELLINGS.get(match[0], match[0])
        kind = "sign" if word in ("and", "or", "not") else str(match.lastgroup)
        # A pasted "4π" is a product, but "1/4π" could mean two things and is left to be refused.
        if pasted_pi and word == "pi" and tokens and tokens[-1].kind == "number":
            before = [token.text for token in tokens[-3:-1] if token.text not in ("+", "-")]
            if not before or before[-1] not in ("/", "^"):
                tokens.append(Token("sign", "*", match.start()))
        tokens.append(Token(kind, word, match.start()))
    return text, [*tokens, Token("end", "", len(text))]


def words(value: object) -> set[str]:
    """Return the names that occur in a formula's text, or in all the texts of a section or list."""
    if isinstance(value, dict | list):
        return set().union(*map(words, value.values() if isinstance(value, dict) else value))
    try:
        tokens = tokenize(value)[1] if isinstance(value, str) else []
    except FormulaError:
        return set()
    return {token.text for token in tokens if token.kind == "name"}
