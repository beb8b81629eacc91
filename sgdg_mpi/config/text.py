"""Turns a file, as any editor may have saved it, into text that the YAML scanner takes."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from sgdg_mpi.config.faults import Faults, Place
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.hints import suggest

MAX_BYTES = 1_000_000  # the largest input file
UNREADABLE = "\ufffd"  # stands for a byte that is no UTF-8; harmless in a comment

# The UTF-32 marks come first, since the little-endian one starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SPACES = re.compile("[\t\f\v\x85\xa0\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_MARKDOWN_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # comes along with a pasted example
_TAB_INDENT = re.compile(r" *\t[ \t]*[^\s#]")


def read_text(path: Path) -> str:
    """Return the decoded content of an input file, or raise an `InputError` that says why not."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        near = (other.name for other in path.parent.glob("*.y*ml"))
        cause = f"no such file{suggest(path.name, near)}"
    except IsADirectoryError:
        cause = "this is a directory, not an input file"
    except (OSError, ValueError) as error:
        cause = f"cannot be read: {getattr(error, 'strerror', error)}"
    else:
        text = decode(data)
        if data.startswith(b"\x89HDF"):
            cause = "this is an HDF5 file, not an input (to continue a run, use --resume)"
        elif len(data) > MAX_BYTES:
            cause = f"the file is larger than the limit of {MAX_BYTES} bytes"
        elif "\0" in text.rstrip("\0") or text.startswith("{\\rtf"):
            cause = "this is not a plain text file: save it as text, in UTF-8"
        else:
            return text
    raise InputError(Place(str(path)).describe((), cause))


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None
    )
    # Without a mark, the zero bytes of the first character give the encoding, as YAML specifies.
    match encoding, *data[:4]:
        case None, 0, 0, 0, _:
            encoding = "utf-32-be"
        case None, _, 0, 0, 0:
            encoding = "utf-32-le"
        case None, 0, *_:
            encoding = "utf-16-be"
        case None, _, 0, *_:
            encoding = "utf-16-le"
    return data.decode(encoding or "utf-8", errors="replace")


def tidy(text: str, source: str, faults: Faults) -> str:
    """Return the text with plain line ends and spaces, and without invisible characters.

    A tab that indents a line is a fault, since its width is unknown.
    """
    lines = re.split(r"\r*\n|\r", _INVISIBLE.sub("", text).rstrip("\0\x1a"))
    for number, line in enumerate(lines, start=1):
        if _TAB_INDENT.match(line) and not text.lstrip().startswith("{"):
            faults.add((), "a tab indents this line: use spaces", Place(source, number))
    text = _MARKDOWN_FENCE.sub("", _SPACES.sub(" ", "\n".join(lines)))
    return _CONTROL.sub(UNREADABLE, text)
